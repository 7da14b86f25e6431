"""How a survey's odds ratio between drinking and depression relates to the rate ratios behind it."""

from matplotlib.figure import Figure

import jaxsim
from experiments.common import parser, save

ODDS = "odds_ratio(drinking.current ~ depression.current)"
ONSET, RECOVERY = "drinking.onset.depressed.rr", "drinking.recovery.depressed.rr"


def main() -> None:
    options = parser(__doc__).parse_args()
    grid = {RECOVERY: [1, 1 / 3], ONSET: [1, 2, 3, 5, 8]}
    results = jaxsim.sweep("shift", grid=grid, years=1, replicates=32, outputs=[ODDS])
    table = jaxsim.summarise(results).query("age in ('all', '20-29', '40-49')")
    table = table.pivot(index=[RECOVERY, ONSET], columns="age", values="mean").reset_index()
    figure = Figure(figsize=(6, 4), layout="constrained")
    panel = figure.subplots()
    for recovery, rows in table.groupby(RECOVERY):
        panel.plot(rows[ONSET], rows["all"], "o-", label=f"recovery rate ratio {recovery:.2g}")
    panel.axline((1, 1), slope=1, color="0.6", label="odds ratio = onset rate ratio")
    panel.set(xlabel="Rate ratio of drinking onset while depressed", ylabel="Crude odds ratio in a survey")
    panel.legend()
    save(options.out, "odds_ratio", table, figure)


if __name__ == "__main__":
    main()
