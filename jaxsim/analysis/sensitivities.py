"""Local sensitivity: how fast each output changes with each parameter."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from jaxsim.analysis import derivatives, summary
from jaxsim.analysis.derivatives import DIFFERENCE, Differentiator
from jaxsim.analysis.ranking import ranked
from jaxsim.analysis.running import require_room
from jaxsim.engine.errors import ResultWarning
from jaxsim.execution.progress import bar
from jaxsim.io import folders, results, scenarios
from jaxsim.io.scenarios import Source
from jaxsim.io.text import PathLike

_FILES = ("results.nc", "scenario.toml", "sensitivity.csv")


def sensitivity(
    source: Source,
    wrt: Iterable[str],
    *,
    method: str = "auto",
    step: float | None = None,
    temperature: float = 0.1,
    rank: bool = False,
    out: PathLike | None = None,
    force: bool = False,
    batch_size: int | None = None,
    progress: bool = False,
    **settings: Any,
) -> pd.DataFrame:
    """∂output/∂parameter in natural units, with its standard error over replicates, as in sensitivity.csv.

    `method` is "score", "relaxed" (at `temperature`), "finite-difference" (with a relative `step`), or
    "auto", which takes whichever has passed the check for that parameter and output. With `rank`, there is
    only the last year for everybody, which takes one backward pass however many the parameters. The table
    then has elasticities, and is in their order. Other arguments are as in `run`.
    """
    scenario = scenarios.resolve(source, **settings)
    model, names = scenario.model, derivatives.scalars(scenario.model, wrt)
    outputs = model.select(scenario.outputs)
    methods = np.array(
        [[derivatives.choose(model, name, each, method) for each in outputs] for name in names]
    )
    with folders.held(out, source):
        folder = None if out is None else folders.claim(out, force, _FILES)
        require_room(scenario, 3 * len(names))
        differentiate = Differentiator(scenario, batch_size, step=step, temperature=temperature, last=rank)
        total = differentiate.runs_needed(methods) * scenario.replicates * (scenario.burn_in + scenario.years)
        with bar(progress, "Differentiating", total) as tick:
            differentiate.tick = differentiate.runner.tick = tick
            slopes = differentiate([model], names, range(scenario.replicates), methods)[0]

        mean, deviation, count = summary.moments(slopes, model.deterministic)
        labels = results.labels(scenario)
        labels = {"parameter": names, "output": list(outputs)} | {name: labels[name] for name in summary.CELL}
        if rank:
            labels |= {"year": labels["year"][-1:], "age": ["all"], "group": ["all"]}
        used = np.broadcast_to(methods[..., None, None, None], mean.shape)
        table = summary.tidy(labels, {"derivative": mean, "se": deviation / np.sqrt(count), "method": used})
        if rank:
            table = ranked(differentiate, names, slopes[..., 0, 0, 0], table)
        sound = np.array([[derivatives.sound(model, name, each) for each in outputs] for name in names])
        if (unchecked := ~sound & (methods != DIFFERENCE)).any():
            row, column = np.argwhere(unchecked)[0]
            warnings.warn(
                f"'{method}' has not passed the check for {unchecked.sum()} derivatives, such as that of "
                f"{list(outputs)[column]} by {names[row]}. "
                "They may be biased or noisy: compare with 'auto'.",
                ResultWarning,
                2,
            )
        if rank and scenario.replicates == 1 and not model.deterministic:
            advice = "One replicate can't show its error, and noise may head the ranking. Ask for more."
            warnings.warn(advice, ResultWarning, 2)
        if folder is not None:
            every = np.broadcast_to(slopes.swapaxes(0, 1), (len(names), *results.shape(scenario)))
            found = results.dataset(scenario, every, "sensitivity", {"parameter": names})
            found = found.isel(year=[-1], age=[0], group=[0]) if rank else found
            for each in found.data_vars.values():
                each.attrs |= {
                    "units": f"{each.units}, per unit of the parameter",
                    "long_name": f"derivative of: {each.long_name}",
                }
            files = {
                "results.nc": found,
                "scenario.toml": scenarios.to_toml(scenario),
                "sensitivity.csv": table,
            }
            folders.publish(folder, files, force)
    return table
