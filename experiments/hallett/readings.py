"""Does another reading of the balancing, or of lifetime risk, give the Hallett model's published effects?

The baseline is fitted again for each balance θ. Effects are falls in %, ten years into an intervention.
"""

import pandas as pd

import jaxsim
from experiments.common import parser, save
from experiments.hallett.defaults import RHO, START, fit, last_year, replacing
from experiments.hallett.interventions import PUBLISHED

BALANCES, SEXES, POINTS = (0, 0.1, 0.25, 0.5), ("female", "male"), 5
MEASURES = {
    "lifetime risk": ("hiv.lifetime_risk", "all"),
    "printed risk": ("hiv.lifetime_risk_printed", "all"),
    "risk by 25": ("hiv.lifetime_risk", "15-24"),
    "prevalence 15-49": ("hiv.prevalence", "15-49"),
    "incidence 15-49": ("hiv.incidence", "15-49"),
}
CHANGES = {
    "block-literal": {"cross_generational.blocked": 0.95},
    "condoms-older-men": {"condoms.male_age.values": 0.3},
    "later-sex": {"partnerships.*.delay_years": 2},
}


def effects(balance: float) -> pd.DataFrame:
    model = jaxsim.model("hallett").set({"partnerships.balance": balance, "solver.steps_per_year": 25})
    model = model.set(fit(model))
    base, rows = last_year(model), []
    for name, change in ({"replace": {RHO: replacing(model)}} | CHANGES).items():
        falls = 100 * (1 - last_year(model.intervene(START, set=change)) / base)
        for sex, published in zip(SEXES, PUBLISHED[name], strict=True):
            found = {label: falls[o].sel(age=age, group=sex).item() for label, (o, age) in MEASURES.items()}
            rows.append({"θ": balance, "scenario": name, "group": sex, "published": published} | found)
    return pd.DataFrame(rows)


def main() -> None:
    options = parser(__doc__).parse_args()
    table = pd.concat([effects(balance) for balance in BALANCES], ignore_index=True)
    save(options.out, "hallett_readings", table)
    cells = table.dropna(subset="published")
    gaps = cells[list(MEASURES)].sub(cells["published"], axis=0)
    # For later first sex, the published figure is an upper limit.
    met = (gaps.abs() <= POINTS).mask(cells["scenario"] == "later-sex", gaps <= 0, axis=0)
    save(options.out, "hallett_cells_met", met.astype(int).groupby(cells["θ"]).sum().reset_index())


if __name__ == "__main__":
    main()
