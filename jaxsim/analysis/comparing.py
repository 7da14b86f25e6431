"""Scenarios on common random numbers, and their paired differences."""

import dataclasses
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from jaxsim.analysis import periods, summary
from jaxsim.analysis.running import require_room, standard_files
from jaxsim.engine.checks import refusals, review
from jaxsim.engine.declarations import interventions
from jaxsim.engine.declarations.parameters import replaced
from jaxsim.engine.errors import InputError
from jaxsim.engine.model import Model
from jaxsim.engine.scenario import LIMITS, Scenario
from jaxsim.execution.progress import bar
from jaxsim.execution.runner import Job, Result, Runner, checked
from jaxsim.io import folders, results, scenarios
from jaxsim.io.scenarios import Source
from jaxsim.io.text import PathLike

BASE = "base"


def label_all(others: Sequence[Source]) -> dict[str, Source]:
    """A file is known by its name, or by its path where names repeat. Anything else is numbered."""
    paths = [
        Path(each) if isinstance(each, str | Path) else Path(f"scenario {k}")
        for k, each in enumerate(others, 1)
    ]
    stems = [BASE, *(path.stem for path in paths)]
    labels = [path.stem if stems.count(path.stem) == 1 else str(path) for path in paths]
    if len(set(labels)) < len(labels):
        raise InputError(f"A scenario is given twice: {', '.join(labels)}.")
    return dict(zip(labels, others, strict=True))


def _aligned(given: Mapping[str, Scenario]) -> dict[str, Scenario]:
    """The scenarios with the outputs that they all have, if they can be paired."""
    base = given[BASE]
    for label, other in given.items():
        for name in (*LIMITS, "ages", "real_population"):
            if getattr(other, name) != getattr(base, name):
                raise InputError(
                    f"Paired runs need the same {name}, but the base has {getattr(base, name)} and {label} "
                    f"has {getattr(other, name)}. Set it for all with --{name.replace('_', '-')}."
                )
        if other.model.strata != base.model.strata:
            raise InputError(
                f"{label} has other age bands or groups than the base, so they can't be compared."
            )
    chosen = [list(each.model.select(each.outputs)) for each in given.values()]
    if all(names == chosen[0] for names in chosen):
        return dict(given)
    common = tuple(name for name in chosen[0] if all(name in names for names in chosen))
    if not common:
        raise InputError("The scenarios have no output in common.")
    return {label: dataclasses.replace(each, outputs=common) for label, each in given.items()}


def _structure(tree: Any) -> Any:
    leaves, structure = jax.tree.flatten(tree)
    return structure, tuple(np.shape(leaf) for leaf in leaves)


def _one_program(models: Sequence[Model]) -> list[Model]:
    """Give each model idle copies of the others' interventions.

    They then compile once, and round alike, so that what an intervention doesn't touch is equal to the bit.
    """
    slots: list[interventions.Intervention] = []
    placed = []
    for model in models:
        own, at = {}, 0
        for each in model.interventions:  # their order matters, as each acts on what the last left
            at = next(
                (k for k in range(at, len(slots)) if _structure(slots[k]) == _structure(each)), len(slots)
            )
            slots[at : at + 1] = [each]
            own[at], at = each, at + 1
        placed.append(own)
    if sum(each.aimed for each in slots) > interventions.MOST_AIMED:
        return list(models)
    return [
        replaced(model, interventions=tuple(own.get(k, slot.idle()) for k, slot in enumerate(slots)))
        for model, own in zip(models, placed, strict=True)
    ]


def _simulate(given: Sequence[Scenario], batch_size: int | None, progress: bool) -> list[list[Result]]:
    base, done = given[0], {}
    bare = [replaced(each.model, interventions=()) for each in given]
    burn_ins = [
        (_structure(m), b"".join(np.asarray(leaf).tobytes() for leaf in jax.tree.leaves(m))) for m in bare
    ]
    families: dict[Any, list[int]] = {}
    for number, (structure, _) in enumerate(burn_ins):
        families.setdefault(structure, []).append(number)
    total = base.replicates * (len(set(burn_ins)) * base.burn_in + len(given) * base.years)
    with bar(progress, f"Comparing {len(given)} scenarios", total) as tick:
        for members in families.values():
            models = dict(zip(members, _one_program([given[k].model for k in members]), strict=True))
            runner = Runner(given[members[0]], batch_size, tick)
            for number, model in models.items():
                label = burn_ins.index(burn_ins[number]) if burn_ins.count(burn_ins[number]) > 1 else None
                prepared = model.prepare()
                jobs = (Job(prepared, replicate, label) for replicate in range(base.replicates))
                done[number] = checked(runner.map(jobs, base.replicates))
    return [done[number] for number in range(len(given))]


def _reviewed(sources: Mapping[Any, Source], settings: Mapping[str, Any]) -> dict[str, Scenario]:
    given = {str(label): scenarios.gather(each, **settings) for label, each in sources.items()}
    for label, each in given.items():
        try:
            given[label] = refusals.ready(each)
        except InputError as error:
            raise InputError(f"{label}: {error}") from None
    return _aligned(given)


def _cautions(given: Mapping[str, Scenario]) -> list[str]:
    """Each once, with the scenarios that it is about, unless it is about all."""
    about: dict[str, list[str]] = {}
    for label, each in given.items():
        for text in review.cautions(each):
            about.setdefault(text, []).append(label)
    return [f"{', '.join(labels)}: " * (len(labels) < len(given)) + text for text, labels in about.items()]


def _unchanged(given: Mapping[str, Scenario], values: np.ndarray) -> list[str]:
    """A caution for each scenario that differs from the base, and yet gave the very same numbers."""
    base = scenarios.content_of(given[BASE])
    return [
        f"{label} makes no difference to any reported output, in any replicate. What it changes may reach "
        "nobody in this run, or no output that was asked for."
        for (label, each), own in zip(given.items(), values, strict=True)
        if np.array_equal(own, values[0], equal_nan=True) and scenarios.content_of(each) != base
    ]


def compare(
    base: Source,
    others: Source | Sequence[Source] | Mapping[str, Source],
    *,
    out: PathLike | None = None,
    force: bool = False,
    batch_size: int | None = None,
    progress: bool = False,
    **settings: Any,
) -> xr.Dataset:
    """Run scenarios on the same random numbers: the results of `run`, with a `scenario` dimension.

    The first scenario is "base", and a mapping labels the others. `differences` turns the results into a
    table. Scenarios that differ only in their interventions share a burn-in. Other arguments are as in `run`.
    """
    if not isinstance(others, Mapping):
        others = label_all(others if isinstance(others, list | tuple) else [others])  # type: ignore[list-item]
    if not others or BASE in others:
        raise InputError(f"Give at least one other scenario, with a label that is not '{BASE}'.")
    given = _reviewed({BASE: base, **others}, settings)
    review.warn(cautions := _cautions(given))
    with folders.held(out, base, others.values()):
        folder = None if out is None else folders.claim(out, force, [*folders.STANDARD, "comparison.csv"])
        found = _results(given, cautions, batch_size, progress)
        if folder is not None:
            files = standard_files(given[BASE], found) | {"comparison.csv": differences(found)}
            folders.publish(folder, files, force)
    return found


def _results(
    given: Mapping[str, Scenario], cautions: list[str], batch_size: int | None, progress: bool
) -> xr.Dataset:
    require_room(given[BASE], 2 * len(given))  # rates have their time at risk too
    done = _simulate(list(given.values()), batch_size, progress)
    values = np.array([[each.values for each in replicates] for replicates in done])
    review.warn(unchanged := _unchanged(given, values))
    found = results.dataset(given[BASE], values, "compare", {"scenario": list(given)}, cautions + unchanged)
    periods.record(found, [[each.years_at_risk for each in replicates] for replicates in done])
    found.attrs["deterministic"] = int(all(each.model.deterministic for each in given.values()))
    found.attrs["scenarios_toml"] = json.dumps(
        {label: scenarios.to_toml(each) for label, each in given.items()}
    )
    return found


def differences(results: xr.Dataset) -> pd.DataFrame:
    """Each scenario less the base, from paired replicates, as in comparison.csv.

    `lower` and `upper` are Student's 95 % interval for the mean difference, and `relative` is that difference
    over the base's mean. The year "total" has a flow over all the years: a count's sum, and a rate's events
    over its time at risk.
    """
    table = _differences(results, total=True)
    flows = [name for name, each in results.data_vars.items() if each.attrs.get("flow")]
    return table[(table["year"] != "total") | table["output"].isin(flows)].reset_index(drop=True)


def yearly_differences(results: xr.Dataset) -> pd.DataFrame:
    return _differences(results, total=False)


def _differences(results: xr.Dataset, total: bool) -> pd.DataFrame:
    if results.sizes.get("scenario", 0) < 2:
        raise InputError("differences needs the results of compare, with the base and another scenario.")
    results = summary.whole(results)
    values, exact = summary.stacked(results, "scenario"), bool(results.attrs.get("deterministic"))
    if total:
        values = np.concatenate([values, periods.over_all_years(results, values)], axis=3)
    paired = values[:, 1:] - values[:, :1]
    mean, deviation, count = summary.moments(paired, exact)
    error = deviation / np.sqrt(count)
    half = error * special.stdtrit(np.maximum(count - 1, 1), 0.975)
    base = summary.moments(values[:, :1] + 0 * paired, exact)[0]
    with np.errstate(all="ignore"):
        relative = np.where(mean == 0, 0, mean / np.where(base == 0, np.nan, base))
    labels = {"scenario": results["scenario"].values.tolist()[1:]} | summary.cell_labels(results)
    labels["year"] = labels["year"] + ["total"] * total
    columns = {
        "difference": mean,
        "se": error,
        "lower": mean - half,
        "upper": mean + half,
        "relative": relative,
    }
    return summary.tidy(labels, columns)
