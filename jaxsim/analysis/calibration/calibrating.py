"""Calibration from start to finish, resumable after any iteration."""

import dataclasses
import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxsim.analysis.calibration import findings, screening
from jaxsim.analysis.calibration.fitting import Fit
from jaxsim.analysis.calibration.problem import Problem
from jaxsim.analysis.calibration.space import Bounds, Space
from jaxsim.analysis.calibration.targets import Targets
from jaxsim.analysis.derivatives import Differentiator
from jaxsim.analysis.running import standard_files
from jaxsim.engine.checks import refusals, review
from jaxsim.engine.errors import require_whole
from jaxsim.engine.scenario import Scenario
from jaxsim.execution.progress import bar
from jaxsim.io import folders, results, scenarios
from jaxsim.io.scenarios import Source
from jaxsim.io.targets import Sources, listed, read_targets
from jaxsim.io.text import PathLike
from jaxsim.io.unfinished import Store

# Residuals are exact, so a few per cent of bias in a derivative costs less than noise would.
_WIDE_STEP = 0.35
_USUAL_ITERATIONS = 10  # for the progress bar, until the fit shows that it needs more
_FILES = (*folders.STANDARD, "fit.csv", "residuals.csv", "draws.csv", "fitted.toml")


@dataclasses.dataclass(frozen=True, eq=False)
class Calibration:
    """A fit. Read `warnings` before anything else.

    `estimates`, `targets` and `draws` are fit.csv, residuals.csv and draws.csv. `scenario` holds the
    estimates, and `results` are its runs on the fresh seeds that judged it. `history` has the best point of
    each iteration.
    """

    estimates: pd.DataFrame
    scenario: Scenario
    targets: pd.DataFrame
    draws: pd.DataFrame
    results: xr.Dataset
    history: pd.DataFrame
    converged: bool
    warnings: tuple[str, ...]


def calibrate(
    source: Source,
    targets: Sources,
    fit: Iterable[str] | Mapping[str, Bounds],
    *,
    priors: Mapping[str, Sequence[float]] | None = None,
    columns: Mapping[str, str | None] | None = None,
    rows: Mapping[str, Any] | None = None,
    sheet: str | Iterable[str] | None = None,
    relative_se: float = 0.1,
    starts: int = 1,
    iterations: int = 40,
    draws: int = 200,
    method: str = "auto",
    out: PathLike | None = None,
    force: bool = False,
    batch_size: int | None = None,
    progress: bool = False,
    **settings: Any,
) -> Calibration:
    """Fit parameters to targets, starting from the scenario's values.

    `fit` names them, or maps each to its bounds or `None`. `priors` are 95 % intervals. `targets`,
    `columns`, `rows` and `sheet` go to `read_targets`, and `progress` prints how they were read. A target
    that states no uncertainty gets `relative_se` times its value. `method` is as in `sensitivity`. With
    `out`, the same call resumes an interrupted fit. Other arguments are as in `run`.
    """
    scenario = scenarios.resolve(source, **settings)
    for name, value in {"starts": starts, "iterations": iterations, "draws": draws}.items():
        require_whole(name, value, 1, 1_000_000 if name == "draws" else 1_000)
    table = read_targets(targets, columns=columns, rows=rows, sheet=sheet, model=scenario.model)
    matched, before = Targets(table, scenario, relative_se), review.cautions(scenario)
    scenario, fitting = matched.scenario, dataclasses.replace(matched.scenario, outputs=matched.outputs)
    if progress:
        print(screening.reading(matched), flush=True)
    review.warn([*matched.repeats, *(text for text in review.cautions(fitting) if text not in before)])
    bounds = fit if isinstance(fit, Mapping) else dict.fromkeys([fit] if isinstance(fit, str) else fit)
    space = Space(scenario.model, bounds, priors or {})
    for point in (space.start, np.where(space.prior_precision > 0, space.prior_mean, space.start)):
        refusals.refuse_calendar_years(
            dict(zip(space.names, space.values(point), strict=True)), scenario.start_year
        )
    step = None if scenario.model.deterministic else _WIDE_STEP
    problem = Problem(space, matched, Differentiator(fitting, batch_size, step=step), method)
    problem.methods(space.start)
    review.warn(screening.screened(matched, screening.at_the_start(problem.differentiate.runner)))
    with folders.held(out, source, [each for each, _ in listed(targets)]):
        store = None
        if out is not None:
            experiment = _experiment(scenario, problem, starts, iterations)
            store = Store(out, experiment, _FILES, force, False, scenario.model.deterministic)
        calibration = _fit(scenario, problem, store, starts, iterations, draws, relative_se, progress)
    already_said = [*matched.repeats, *(store.warnings if store else [])]
    review.warn([text for text in calibration.warnings if text not in already_said])
    before = review.cautions(scenario)
    review.warn([f"At the estimates: {t}" for t in review.cautions(calibration.scenario) if t not in before])
    return calibration


def _fit(
    scenario: Scenario,
    problem: Problem,
    store: Store | None,
    starts: int,
    iterations: int,
    draws: int,
    relative_se: float,
    progress: bool,
) -> Calibration:
    space, matched = problem.space, problem.targets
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
    if assumed := int(matched.table["assumed"].sum()):
        said.append(
            f"ASSUMED ERRORS: {assumed} targets state no uncertainty, so each has {100 * relative_se:g} % of "
            "its value as its standard error."
        )
    if not converged:
        advice = "Allow more iterations, start nearer, or raise the size or replicates."
        said.insert(
            0, f"NOT CONVERGED: fresh seeds still ask for a move, so don't use these estimates. {advice}"
        )
    said += matched.repeats + (store.warnings if store else [])
    fitted = dataclasses.replace(scenario, model=space.model_at(point))
    judged = dataclasses.replace(fitted, outputs=matched.outputs, replicates=count)
    runs = results.dataset(judged, sample.everything, "calibrate").assign_coords(replicate=sample.replicates)
    runs.attrs |= store.attributes if store else {}
    runs.attrs |= {"converged": int(converged), "warnings": json.dumps(said)}
    history = pd.DataFrame(
        state.history, pd.RangeIndex(1, len(state.history) + 1, name="iteration"), ["loss", *space.names]
    )
    estimates, sampled = (
        findings.estimates(space, point, found, count),
        findings.draws(space, point, found, draws, scenario.seed),
    )
    calibration = Calibration(estimates, fitted, table, sampled, runs, history, converged, tuple(said))
    if store:
        notes = "".join(f"# {' '.join(text.split())}\n" for text in said)
        tables = {"fit.csv": estimates, "residuals.csv": table, "draws.csv": sampled}
        store.publish(
            standard_files(scenario, runs) | tables | {"fitted.toml": notes + scenarios.to_toml(fitted)}
        )
    return calibration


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
