"""Calibration from start to finish, resumable after any iteration."""

import dataclasses
import hashlib
import json
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxsim.analysis.calibration import findings, search
from jaxsim.analysis.calibration.problem import Problem, Sample
from jaxsim.analysis.calibration.refinement import Refinement, refine
from jaxsim.analysis.calibration.search import Walker
from jaxsim.analysis.calibration.space import Bounds, Space
from jaxsim.analysis.calibration.targets import Targets
from jaxsim.analysis.calibration.uncertainty import Assessment
from jaxsim.analysis.derivatives import Differentiator
from jaxsim.analysis.progress import bar
from jaxsim.analysis.running import standard_files
from jaxsim.engine.errors import ResultWarning, require_whole
from jaxsim.engine.scenario import Scenario
from jaxsim.io import results, scenarios
from jaxsim.io.scenarios import Source
from jaxsim.io.targets import read_targets
from jaxsim.io.text import PathLike
from jaxsim.io.unfinished import Store

# Residuals are exact, so a few per cent of bias in a derivative costs less than noise would.
_WIDE_STEP = 0.35
_USUAL_ITERATIONS = 10  # for the progress bar, until the fit shows that it needs more


@dataclasses.dataclass(frozen=True, eq=False)
class Calibration:
    """A fit. Read `warnings` before anything else.

    `estimates`, `targets` and `draws` are fit.csv, residuals.csv and draws.csv. `scenario` holds the estimates,
    and `results` are its runs on the fresh seeds that judged it. `history` has the best point of each iteration.
    """

    estimates: pd.DataFrame
    scenario: Scenario
    targets: pd.DataFrame
    draws: pd.DataFrame
    results: xr.Dataset
    history: pd.DataFrame
    converged: bool
    warnings: tuple[str, ...]


def _plain(state: Any) -> dict[str, Any]:
    return {name: np.asarray(value).tolist() for name, value in vars(state).items()}


def _restored(kind: Any, plain: Mapping[str, Any]) -> Any:
    return kind(
        **{name: np.array(value) if isinstance(value, list) else value for name, value in plain.items()}
    )


@dataclasses.dataclass
class _Fit:
    """The whole state between iterations. `used` counts replicates, so that fresh seeds are never reused."""

    problem: Problem
    replicates: int
    used: int
    history: list[list[float]]
    walkers: list[Walker]
    refinement: Refinement | None = None

    def plain(self) -> dict[str, Any]:
        refinement = self.refinement and _plain(self.refinement)
        return {
            "used": self.used,
            "history": self.history,
            "walkers": list(map(_plain, self.walkers)),
            "refinement": refinement,
        }

    def fresh(self, count: int) -> range:
        count = 1 if self.problem.space.model.deterministic else count
        self.used += count
        return range(self.used - count, self.used)

    def best(self) -> tuple[Walker, float]:
        losses = search.losses(self.problem, self.walkers, self.replicates)
        return self.walkers[losses.argmin()], float(losses.min())

    def run(
        self, iterations: int, keep: Callable[[str], None]
    ) -> tuple[np.ndarray, Sample, Assessment, bool]:
        problem = self.problem
        while len(self.history) < iterations and not all(walker.done for walker in self.walkers):
            search.iterate(
                problem, self.walkers, range(self.replicates), self.fresh(max(1, self.replicates // 4))
            )
            walker, loss = self.best()
            self.history.append([loss, *problem.space.values(walker.point).tolist()])
            keep(f"Iteration {len(self.history)}, loss {loss:.4g}")
        walker, _ = self.best()
        if self.refinement is None:
            none = np.zeros((len(walker.point),) * 2)
            # A search that was cut short is only judged: the limit on iterations is the user's.
            rounds = 0 if walker.done else Refinement.LAST
            self.refinement = Refinement(walker.point, walker.spread, walker.point, np.empty(0), none, rounds)
        while True:
            seeds = self.fresh(4 * self.replicates), self.fresh(max(4, self.replicates))
            sample, found, verdict = refine(problem, self.refinement, *seeds)
            if verdict is not None:
                return self.refinement.point, sample, found, verdict
            keep("Checking on fresh seeds")

    def rivals(self, point: np.ndarray, found: Assessment) -> list[str]:
        losses = search.losses(self.problem, self.walkers, self.replicates)
        for walker, loss in zip(self.walkers, losses, strict=True):
            apart = np.abs(walker.point - point) > np.maximum(6 * np.sqrt(np.diag(found.covariance)), 0.5)
            if walker.done and loss < losses.min() + 4 and apart.any():
                values = zip(self.problem.space.names, self.problem.space.values(walker.point), strict=True)
                other = ", ".join(f"{name} = {value:.4g}" for name, value in values)
                return [
                    f"NOT IDENTIFIABLE: another start fits about as well, outside the intervals, at {other}."
                ]
        return []


def calibrate(
    source: Source,
    targets: pd.DataFrame | PathLike,
    fit: Iterable[str] | Mapping[str, Bounds],
    *,
    priors: Mapping[str, Sequence[float]] | None = None,
    columns: Mapping[str, str | None] | None = None,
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

    `fit` names them, or maps each to its bounds or `None`. `priors` are 95 % intervals. `targets` and `columns`
    go to `read_targets`; a target that states no uncertainty gets `relative_se` times its value. `method` is as
    in `sensitivity`. With `out`, the same call resumes an interrupted fit. Other arguments are as in `run`.
    """
    scenario = scenarios.resolve(source, **settings)
    for name, value in {"starts": starts, "iterations": iterations, "draws": draws}.items():
        require_whole(name, value, 1, 1_000_000 if name == "draws" else 1_000)
    matched = Targets(read_targets(targets, columns=columns), scenario, relative_se)
    bounds = fit if isinstance(fit, Mapping) else dict.fromkeys([fit] if isinstance(fit, str) else fit)
    space = Space(scenario.model, bounds, priors or {})
    fitting = dataclasses.replace(scenario, outputs=matched.outputs)
    step = None if scenario.model.deterministic else _WIDE_STEP
    problem = Problem(space, matched, Differentiator(fitting, batch_size, step=step), method)
    problem.methods(space.start)
    store = (
        None
        if out is None
        else Store(out, _experiment(scenario, problem, starts, iterations), force, reopens=False)
    )
    said = []
    if assumed := int(matched.table["assumed"].sum()):
        said.append(
            f"ASSUMED ERRORS: {assumed} targets state no uncertainty, so each has {100 * relative_se:g} % of its value as its standard error."
        )

    replicates = 1 if scenario.model.deterministic else max(scenario.replicates, 2)
    saved = store.read("fit.json") if store and store.begun else None
    with bar(progress, "Calibrating", _USUAL_ITERATIONS + 2, len(saved["history"]) if saved else 0) as tick:
        if saved:
            walkers = [_restored(Walker, each) for each in saved["walkers"]]
            refinement = saved["refinement"] and _restored(Refinement, saved["refinement"])
            state = _Fit(problem, replicates, saved["used"], saved["history"], walkers, refinement)
        else:
            walkers = search.begin(problem, space.starts(starts, scenario.seed), range(replicates))
            state = _Fit(problem, replicates, replicates, [], walkers)

        def keep(label: str) -> None:
            if store:
                store.write("fit.json", state.plain())
            tick(1, label, 1 if state.refinement else 2)

        point, sample, found, converged = state.run(iterations, keep)

    count = len(sample.values)
    table = findings.residuals(problem, sample)
    said = [*findings.problems(space, point, found, table, count), *state.rivals(point, found), *said]
    if not converged:
        advice = "Allow more iterations, start nearer, or raise the size or replicates."
        said.insert(
            0, f"NOT CONVERGED: fresh seeds still ask for a move, so don't use these estimates. {advice}"
        )
    fitted = dataclasses.replace(scenario, model=space.model_at(point))
    judged = dataclasses.replace(fitted, outputs=matched.outputs, replicates=count)
    runs = results.dataset(judged, sample.everything, "calibrate").assign_coords(replicate=sample.replicates)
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
    for text in said:
        warnings.warn(text, ResultWarning, 2)
    return calibration


def _experiment(scenario: Scenario, problem: Problem, starts: int, iterations: int) -> dict[str, Any]:
    space, targets = problem.space, problem.targets.table.drop(columns="origin")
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
