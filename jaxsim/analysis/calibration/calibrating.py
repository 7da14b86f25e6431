"""Calibration from start to finish, resumable after any iteration."""

import dataclasses
import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxsim.analysis import derivatives
from jaxsim.analysis.calibration import findings, inputs, results, screening
from jaxsim.analysis.calibration.fitting import Fit
from jaxsim.analysis.calibration.problem import Problem
from jaxsim.analysis.calibration.results import Calibration
from jaxsim.analysis.calibration.space import Bounds
from jaxsim.analysis.calibration.targets import Targets
from jaxsim.analysis.derivatives import Differentiator
from jaxsim.engine.checks import review
from jaxsim.engine.errors import InputError, require_whole
from jaxsim.engine.scenario import Scenario
from jaxsim.execution.progress import bar
from jaxsim.io import folders, scenarios
from jaxsim.io.results import dataset
from jaxsim.io.scenarios import Source
from jaxsim.io.targets import Sources
from jaxsim.io.text import PathLike
from jaxsim.io.unfinished import Store, continuing

# Residuals are exact, so a few per cent of bias in a derivative costs less than noise would.
_WIDE_STEP = 0.35
_USUAL_ITERATIONS = 10  # for the progress bar, until the fit shows that it needs more


def calibrate(
    source: Source,
    targets: Sources | None = None,
    fit: Iterable[str] | Mapping[str, Bounds] | None = None,
    *,
    priors: Mapping[str, Sequence[float]] | pd.DataFrame | PathLike | None = None,
    posterior: bool = False,
    held_out: Sources | None = None,
    columns: Mapping[str, str | None] | None = None,
    rows: Mapping[str, Any] | None = None,
    sheet: str | Iterable[str] | None = None,
    relative_se: float = 0.1,
    starts: int = 1,
    iterations: int = 40,
    runs: int | None = None,
    rounds: int | None = None,
    draws: int = 200,
    method: str = "auto",
    scheduler: Any = None,
    out: PathLike | None = None,
    force: bool = False,
    batch_size: int | None = None,
    progress: bool = False,
    **settings: Any,
) -> Calibration:
    """Fit parameters to targets, starting from the scenario's values.

    `fit` names them, or maps each to its bounds or `None`; by default they are those with priors. `priors`
    are 95 % intervals, by name or in a table, and add to the scenario's. `targets`, `columns`, `rows` and
    `sheet` go to `read_targets`, and `progress` prints how they were read. A shipped scenario's name stands
    for its targets. One that states no uncertainty gets `relative_se` times its value. `method` is as in
    `sensitivity`.

    A `posterior` takes at most so many `rounds` of so many `runs`, on a Dask `scheduler` if one is given, and
    its runs are set beside any `held_out` targets too. With `out`, the same call resumes an interrupted fit.
    Other arguments are as in `run`.
    """
    scenario = review.reviewed(continuing(out, force, scenarios.gather(source, **settings), False))
    for name, value in {"starts": starts, "iterations": iterations, "draws": draws}.items():
        require_whole(name, value, 1, 1_000_000 if name == "draws" else 1_000)
    _require_suited(
        posterior, starts, iterations, held_out=held_out, runs=runs, rounds=rounds, scheduler=scheduler
    )
    sources = inputs.tables(source, targets, held_out, posterior)
    tables = inputs.read(sources, scenario, columns=columns, rows=rows, sheet=sheet)
    matched = Targets(inputs.joined(tables), scenario, relative_se, len(tables[0]))
    before = review.cautions(scenario)
    is_fitted = np.arange(len(matched.table)) < len(tables[0])
    scenario, fitting = matched.scenario, dataclasses.replace(matched.scenario, outputs=matched.outputs)
    if progress:
        print(screening.reading(matched, is_fitted), flush=True)
    review.warn([*matched.repeats, *(text for text in review.cautions(fitting) if text not in before)])
    space = inputs.space(scenario, fit, priors)
    if posterior:
        fitting = matched.least_run()
    step = None if scenario.model.deterministic else _WIDE_STEP
    problem = Problem(space, matched, Differentiator(fitting, batch_size, step=step), method)
    derivatives.choose(space.model, space.names[0], matched.outputs[0], method)
    experiment = _experiment(scenario, problem, starts, iterations)
    if posterior:
        from jaxsim.analysis.posterior import inferring  # blackjax is slow to import

        effort = inferring.effort(problem, runs, rounds, draws)
        experiment |= {"posterior": effort._asdict() | {"fitted targets": len(tables[0])}}
    review.warn(screening.screened(matched, screening.at_the_start(problem.differentiate.runner)))
    with folders.held(out, source, [priors, *(each for some in sources for each, _ in some)]):
        names, store = [*results.FILES, *results.OF_A_POSTERIOR * posterior], None
        if out is not None:
            store = Store(out, experiment, names, force, False, scenario.model.deterministic)
        if posterior:
            with jax.enable_x64(False):
                found = inferring.infer(scenario, problem, is_fitted, effort, store, scheduler, progress)
        else:
            found = _fit(scenario, problem, store, starts, iterations, draws, progress)
        said = [*found.warnings, *_assumed(matched, relative_se)]
        found = dataclasses.replace(
            found, warnings=(*said, *matched.repeats, *(store.warnings if store else []))
        )
        found.results.attrs |= store.attributes if store else {}
        found.results.attrs |= {"converged": int(found.converged), "warnings": json.dumps(found.warnings)}
        if store:
            store.publish(results.files(scenario, found))
    review.warn(said)
    before = review.cautions(scenario)
    review.warn([f"At the estimates: {t}" for t in review.cautions(found.scenario) if t not in before])
    return found


def _require_suited(posterior: bool, starts: int, iterations: int, **others: Any) -> None:
    if posterior and (starts, iterations) != (1, 40):
        raise InputError(
            "--starts and --iterations are for a fit without --posterior. Use --runs and --rounds."
        )
    for name in [name for name, each in others.items() if each is not None and not posterior]:
        raise InputError(f"--{name.replace('_', '-')} needs --posterior.")


def _assumed(matched: Targets, relative_se: float) -> list[str]:
    count = int(matched.table["assumed"].sum())
    return [
        f"ASSUMED ERRORS: {count} targets state no uncertainty, so each has {100 * relative_se:g} % of "
        "its value as its standard error."
    ] * bool(count)


def _fit(
    scenario: Scenario,
    problem: Problem,
    store: Store | None,
    starts: int,
    iterations: int,
    draws: int,
    progress: bool,
) -> Calibration:
    space = problem.space
    saved = store.read("fit.json") if store and store.begun else None
    with bar(progress, "Calibrating", _USUAL_ITERATIONS + 2, len(saved["history"]) if saved else 0) as tick:
        state = Fit.begin(problem, scenario, starts, saved)

        def keep(label: str) -> None:
            if store:
                store.write("fit.json", state.plain())
            tick(1, label, 1 if state.refinement else 2)

        point, sample, found, converged = state.run(iterations, keep)

    count = len(sample.values)
    table = findings.residuals(problem, sample)
    said = [*findings.problems(space, point, found, table, count), *state.rivals(point, found)]
    if not converged:
        advice = "Allow more iterations, start nearer, or raise the size or replicates."
        said.insert(
            0, f"NOT CONVERGED: fresh seeds still ask for a move, so don't use these estimates. {advice}"
        )
    if len(sampled := findings.draws(problem, point, found, draws, scenario.seed)) < draws:
        said.append(
            f"FEW DRAWS: only {len(sampled)} valid ones were found, as most lie beyond a joint limit."
        )
    fitted = dataclasses.replace(scenario, model=space.model_at(point))
    judged = dataclasses.replace(fitted, outputs=problem.targets.outputs, replicates=count)
    runs = dataset(judged, sample.everything, "calibrate").assign_coords(replicate=sample.replicates)
    history = pd.DataFrame(
        state.history, pd.RangeIndex(1, len(state.history) + 1, name="iteration"), ["loss", *space.names]
    )
    estimates = findings.estimates(space, point, found, count)
    return Calibration(estimates, fitted, table, sampled, runs, history, converged, tuple(said))


def _experiment(scenario: Scenario, problem: Problem, starts: int, iterations: int) -> dict[str, Any]:
    space, targets = problem.space, problem.targets.table.drop(columns=["origin", "stated_unit"])
    if (problem.targets.spans == 1).all() and not problem.targets.side.any():  # as format 1 summed them
        targets = targets.drop(columns=["last_year", "limit"])
    columns = (space.lower, space.upper, space.prior_mean, space.prior_precision)
    return scenarios.content_of(scenario) | {
        "kind": "calibrate",
        "the targets' checksum": hashlib.sha256(json.dumps(targets.to_numpy().tolist()).encode()).hexdigest()[
            :16
        ],
        "fitted": space.names,
        "bounds and priors": np.array(columns).tolist(),
        "starts": starts,
        "iterations": iterations,
        "method": problem.method,
    }
