"""Time to the same exact-model loss: jaxsim's calibration, Optuna's TPE and CMA-ES.

All three get the same simulator, targets, start, bounds and cores. The goal is the loss of jaxsim's
finished fit, intervals and checks included. Its rivals are judged on the seeds that they optimise, which
favours them. Needs the benchmark extra.
"""

import contextlib
import time
from collections.abc import Callable

import cma
import numpy as np
import optuna
import pandas as pd
from matplotlib.figure import Figure

import jaxsim
from experiments.common import parser, save
from experiments.inference import synthetic

SETTINGS = {"size": 4_000, "burn_in": 19, "years": 1}
REPLICATES = 2  # per trial of a rival
NAMES = list(synthetic.FACTORS)
# A factor of 5 either way from the truth, within what is valid.
BOUNDS = {name: (synthetic.TRUTH.get(name) / 5, synthetic.TRUTH.get(name) * 5) for name in NAMES}
BOUNDS["condoms.probability.mean"] = (0.1, 0.9)
LOW, HIGH = np.log(list(BOUNDS.values())).T
START = (np.log([synthetic.START.get(name) for name in NAMES]) - LOW) / (HIGH - LOW)

Objective = Callable[[np.ndarray], float]


class Stop(Exception):
    pass


def tpe(objective: Objective) -> None:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=0))
    study.enqueue_trial(dict(zip(NAMES, START.tolist(), strict=True)))
    while True:
        trial = study.ask()
        study.tell(trial, objective(np.array([trial.suggest_float(name, 0, 1) for name in NAMES])))


def evolution(objective: Objective) -> None:
    strategy = cma.CMAEvolutionStrategy(START, 0.25, {"bounds": [0, 1], "seed": 1, "verbose": -9})
    while True:
        points = strategy.ask()
        strategy.tell(points, [objective(point) for point in points])


def race(rival: Callable[[Objective], None], loss: Objective, goal: float, limit: float) -> pd.Series:
    """The best loss so far, by seconds, until it reaches the goal or time runs out."""
    trace, started = {}, time.perf_counter()

    def objective(unit: np.ndarray) -> float:
        value = loss(np.exp(LOW + unit * (HIGH - LOW)))
        trace[seconds := time.perf_counter() - started] = value
        if value <= goal or seconds > limit:
            raise Stop
        return value

    with contextlib.suppress(Stop):
        rival(objective)
    return pd.Series(trace).cummin()


def main() -> None:
    options = parser(__doc__)
    options.add_argument(
        "--limit", type=float, default=12, help="rivals stop at this multiple of jaxsim's time"
    )
    chosen = options.parse_args()
    targets = synthetic.targets(64, **SETTINGS)
    variance = targets["se"].to_numpy() ** 2 * (1 + 64 / REPLICATES)

    def loss(values: np.ndarray, seed: int = 0) -> float:
        model = synthetic.TRUTH.set(dict(zip(NAMES, values, strict=True)))
        results = jaxsim.run(model, replicates=REPLICATES, seed=seed, outputs=synthetic.OUTPUTS, **SETTINGS)
        means = np.concatenate([results[name].values[:, -1, 1:, 0].mean(0) for name in synthetic.OUTPUTS])
        return float(np.sum((means - targets["value"].to_numpy()) ** 2 / variance))

    seconds = []
    for _ in ("cold", "warm"):
        started = time.perf_counter()
        fit = jaxsim.calibrate(synthetic.START, targets, BOUNDS, **SETTINGS)
        seconds.append(time.perf_counter() - started)
    goal = float(np.mean([loss(fit.estimates["estimate"].to_numpy(), seed) for seed in range(1, 9)]))

    rows = [("jaxsim, compiling its derivatives", seconds[0], goal, True), ("jaxsim", seconds[1], goal, True)]
    figure = Figure(figsize=(6, 4), layout="constrained")
    panel = figure.subplots()
    panel.plot(seconds[1], goal, "o", label="jaxsim, finished")
    for label, rival in {"TPE": tpe, "CMA-ES": evolution}.items():
        trace = race(rival, loss, goal, chosen.limit * seconds[1])
        rows.append(
            (f"{label}, {len(trace)} trials", trace.index[-1], trace.iloc[-1], trace.iloc[-1] <= goal)
        )
        panel.loglog(trace, label=label, drawstyle="steps-post")
    panel.set(xlabel="Seconds", ylabel="Best loss so far")
    panel.legend()
    table = pd.DataFrame(rows, columns=["method", "seconds", "loss", "reached"])
    save(chosen.out, "calibration_race", table.assign(ratio=table["seconds"] / seconds[1]), figure)


if __name__ == "__main__":
    main()
