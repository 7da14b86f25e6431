"""Do the Hallett model's interventions have the published effects?

Each shipped scenario is read ten years after it starts, as the fall from its baseline.
"""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

import jaxsim
from experiments.common import parser, save

YEAR = 50
# Falls in women's and men's lifetime risk, in %, from summaries of Hallett et al. 2007. For later first sex
# it is an upper limit.
PUBLISHED = {
    "replace": (10, 5),
    "block": (25, 22),
    "block-literal": (25, 22),
    "condoms-older-men": (20, 20),
    "condoms-doubled": (None, None),
    "later-sex": (8, None),
    "later-sex-recouped": (8, None),
    "young-susceptible-later-sex": (8, None),
    "peers-only": (None, None),
    "near-peers": (None, None),
}
MARRIAGE = {"marriage-shorter-wait": 9, "marriage-same-wait": 6, "marriage-longer-wait": 0}
MEASURES = {
    "lifetime risk": ("hiv.lifetime_risk", "all"),
    "printed risk": ("hiv.lifetime_risk_printed", "all"),
    "incidence 15-49": ("hiv.incidence", "15-49"),
}


def fall(base: xr.Dataset, other: xr.Dataset, output: str, age: str, group: str) -> float:
    before, after = (run[output].sel(year=YEAR, age=age, group=group).item() for run in (base, other))
    return 100 * (1 - after / before)


def effects(base: xr.Dataset) -> pd.DataFrame:
    rows = []
    for name, published in PUBLISHED.items():
        before = jaxsim.run("hallett-young-susceptible") if name.startswith("young") else base
        after = jaxsim.run(f"hallett-{name}")
        for group, figure in zip(("female", "male"), published, strict=True):
            falls = {label: fall(before, after, *where, group) for label, where in MEASURES.items()}
            rows.append({"scenario": name, "group": group, "published": figure} | falls)
    for name, figure in MARRIAGE.items():
        value = fall(base, jaxsim.run(f"hallett-{name}"), "marriage.lifetime_risk", "all", "female")
        rows.append({"scenario": name, "group": "female", "published": figure, "lifetime risk": value})
    return pd.DataFrame(rows)


def main() -> None:
    options = parser(__doc__).parse_args()
    base, peers = jaxsim.run("hallett", years=120), jaxsim.load("hallett-peers-only")
    table = effects(base)
    figure = Figure(figsize=(14, 5), layout="constrained")
    *by_sex, course = figure.subplots(1, 3)
    for axes, (group, rows) in zip(by_sex, table.groupby("group"), strict=True):
        rows.set_index("scenario")[["published", "lifetime risk", "incidence 15-49"]].plot.barh(
            ax=axes, legend=False
        )
        axes.set(title=group, xlabel="fall after ten years (%)", ylabel="")
        axes.invert_yaxis()
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower left", ncols=3)

    runs = {
        "default": base,
        "as printed": jaxsim.run("hallett-printed", years=120),
        "peers only": jaxsim.run(peers, years=120),
        "peers only, children survive": jaxsim.run(peers.set({"hiv.children_survive": True}), years=120),
        "near peers": jaxsim.run("hallett-near-peers", years=120),
    }
    rows = []
    for label, run in runs.items():
        adults = run["hiv.prevalence"].sel(replicate=0, age="15-49", group="all")
        course.plot(adults.year, 100 * adults, label=label)
        risks = run["hiv.lifetime_risk"].sel(replicate=0, year=YEAR, age="all")
        rows.append(
            {"run": label, "peak prevalence": adults.max().item(), "in year": int(np.argmax(adults.data)) + 1}
            | {f"year {year}": adults.sel(year=year).item() for year in (15, 40, 80, 120)}
            | {f"{sex} lifetime risk": risks.sel(group=sex).item() for sex in ("female", "male")}
        )
    course.set(xlabel="years since seeding", ylabel="HIV prevalence at 15-49 (%)")
    figure.legend(*course.get_legend_handles_labels(), loc="outside lower right", ncols=2)
    save(options.out, "hallett_interventions", table, figure)
    save(options.out, "hallett_epidemics", pd.DataFrame(rows))


if __name__ == "__main__":
    main()
