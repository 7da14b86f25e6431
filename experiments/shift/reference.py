"""SHIFT against its authors' R program, in two scenarios."""

import pandas as pd
from matplotlib.figure import Figure

import jaxsim
from experiments.common import parser, save

AUTHORS = {
    "population.mortality.values": 0,
    "population.debut.ages": list(range(10, 20)),
    "population.debut.shares": 1,
    "*.age.values": 1,
    "partnerships.dissolution.recent_violence.rr": 1,
}
SLOW = AUTHORS | {
    "partnerships.formation.rate.mean": 1.5,
    "partnerships.dissolution.rate.mean": 3,
    "partnerships.max_partners.mean": 3,
    "partnerships.dissolution.depressed.rr": 1,
    "partnerships.dissolution.drinking.rr": 1,
}
# Means of 16 runs (3,000 people, 50 years) of github.com/jessexknight/shift at 0e3c850, in the two scenarios.
THEIRS = {
    "violence.lifetime": (24.44, 24.41),
    "depression.current": (0.2076, 0.2064),
    "depression.ever": (0.26, 0.2603),
    "drinking.current": (0.2471, 0.2477),
    "drinking.ever": (0.2946, 0.2954),
    "partners.current": (0.3451, 0.2652),
    "partners.lifetime": (155.8, 21.31),
}


def main() -> None:
    options, rows = parser(__doc__).parse_args(), []
    for number, (label, values) in enumerate({"authors": AUTHORS, "slow": SLOW}.items()):
        results = jaxsim.run(jaxsim.model("shift").set(values), burn_in=50, years=1, replicates=8)
        for output, theirs in THEIRS.items():
            ours = float(results[output].sel(age="all").mean())
            # Their program can overshoot the partner cap, which matters most when turnover is fast.
            tolerance = 0.08 if label == "authors" and output.startswith("partners") else 0.05
            rows.append((label, output, theirs[number], ours, ours / theirs[number] - 1, tolerance))
    table = pd.DataFrame(rows, columns=["scenario", "output", "theirs", "ours", "difference", "tolerance"])
    table["within"] = table["difference"].abs() <= table["tolerance"]
    figure = Figure(figsize=(7, 4.5), layout="constrained")
    panel, labels = figure.subplots(), table["scenario"] + ": " + table["output"]
    panel.barh(labels, 200 * table["tolerance"], left=-100 * table["tolerance"], color="0.9")
    panel.plot(100 * table["difference"], labels, "o")
    panel.set_xlabel("Difference from the authors' program, and its tolerance (%)")
    save(options.out, "shift_reference", table, figure)
    raise SystemExit(not table["within"].all())


if __name__ == "__main__":
    main()
