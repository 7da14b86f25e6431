"""What share of ten years' new HIV infections is attributable to violence, and by which pathway?

After a shared burn-in, effects of violence are switched off. The share is 1 − infections without them / with
them, so it is negative where violence prevents infections. Its sign depends on what violence and depression
do to partnership formation, so those three ratios are also swept from one shipped scenario to the other.
"""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import jaxsim
from experiments.common import parser, save
from experiments.paired import averted, overall
from jaxsim.engine import Model

SCENARIOS = {"shift-hiv": 0.5, "shift-hiv-risk": 1.0}
RISK = "hiv.transmission.per_act"
FORMATION = [
    f"partnerships.formation.{cause}.rr" for cause in ("recent_violence", "total_violence", "depressed")
]
PATHWAYS = {
    "all": [""],
    "direct": ["partnerships.", "condoms.", "hiv."],
    "through depression": ["depression."],
    "through drinking": ["drinking."],
}
OUTPUTS = ["hiv.new_infections", "hiv.prevalence", "sex.condomless_acts"]


def attribute(model: Model, pathways: list[str], replicates: int) -> list[dict]:
    without = {
        name: model.intervene(0, set={f"{part}*_violence.rr": 1 for part in PATHWAYS[name]})
        for name in pathways
    }
    results = jaxsim.compare(model, without, replicates=replicates, outputs=OUTPUTS)
    infections, prevalence, acts = (overall(results, name) for name in OUTPUTS)
    return [
        {"pathway": name, "prevalence": prevalence[0].mean()}
        | averted(infections[0].sum(1), infections[k].sum(1))
        | {f"acts {key}": value for key, value in averted(acts[0].sum(1), acts[k].sum(1)).items()}
        for k, name in enumerate(pathways, 1)
    ]


def between(ratio: float) -> Model:
    """The risk per act is interpolated between the two calibrations, which keeps the prevalence near 10 %."""
    risks = [np.log(jaxsim.load(name).model.get(RISK)) for name in SCENARIOS]
    risk = np.exp(np.interp(np.log(ratio), np.log(list(SCENARIOS.values())), risks))
    return jaxsim.model("shift-hiv").set(dict.fromkeys(FORMATION, ratio) | {RISK: risk})


def crossing(swept: pd.DataFrame) -> pd.DataFrame:
    """Where a weighted quadratic through the sweep is zero, with an interval from resampling its points."""
    errors = ((swept["upper"] - swept["lower"]) / 4).to_numpy()
    resampled = swept["share"].to_numpy() + errors * np.random.default_rng(0).normal(size=(2000, len(swept)))
    grid = np.linspace(0.5, 1, 1001)
    curves = np.vander(grid, 3) @ np.polyfit(swept["ratio"], resampled.T, 2, w=1 / errors)
    flips = np.quantile(grid[np.abs(curves).argmin(0)], [0.5, 0.025, 0.975])
    return pd.DataFrame([flips], columns=["ratio at which the sign flips", "lower", "upper"])


def plot(split: pd.DataFrame, swept: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(10, 3.5), layout="constrained")
    left, right = figure.subplots(1, 2)
    for shift, (name, own) in zip((-0.1, 0.1), split.groupby("scenario"), strict=True):
        left.errorbar(
            own["share"], np.arange(len(own)) + shift, xerr=own["upper"] - own["share"], fmt="o", label=name
        )
    left.set_yticks(range(len(PATHWAYS)), list(PATHWAYS))
    left.axvline(0, color="0.5")
    left.set_xlabel("share of infections attributable to violence")
    left.legend()
    right.errorbar(swept["ratio"], swept["share"], yerr=swept["upper"] - swept["share"], fmt="o-")
    right.axhline(0, color="0.5")
    right.set(xlabel="ratio of formation after violence and in depression", ylabel="share, all pathways")
    return figure


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--replicates", type=int, default=24)
    options.add_argument("--sweep-replicates", type=int, default=6)
    chosen = options.parse_args()
    split = pd.DataFrame(
        {"scenario": name, "ratio": ratio} | row
        for name, ratio in SCENARIOS.items()
        for row in attribute(jaxsim.load(name).model, list(PATHWAYS), chosen.replicates)
    )
    inner = [
        {"ratio": ratio} | attribute(between(ratio), ["all"], chosen.sweep_replicates)[0]
        for ratio in (0.6, 0.7, 0.8, 0.9)
    ]
    swept = pd.concat([split.query("pathway == 'all'"), pd.DataFrame(inner)]).sort_values("ratio")
    swept = swept.drop(columns=["scenario", "pathway"])
    save(chosen.out, "hiv_attribution", split, plot(split, swept))
    save(chosen.out, "hiv_attribution_sweep", swept)
    save(chosen.out, "hiv_attribution_flip", crossing(swept))


if __name__ == "__main__":
    main()
