"""What halving violence does to depression, drinking and condomless sex, under both sets of assumptions."""

import pandas as pd
from matplotlib.figure import Figure

import jaxsim
from experiments.common import parser, save

OUTPUTS = ["depression.current", "drinking.current", "sex.condomless_acts"]
SETTINGS = {"years": 20, "replicates": 12, "outputs": OUTPUTS}


def main() -> None:
    options, tables, pairing = parser(__doc__).parse_args(), [], []
    figure = Figure(figsize=(11, 3.5), layout="constrained")
    panels = dict(zip(OUTPUTS, figure.subplots(1, 3), strict=True))
    for name in ("shift", "shift-risk"):
        base = jaxsim.load(name).model
        cuts = {
            label: base.intervene(0, scale={"violence.rate.mean": left})
            for label, left in (("half", 0.5), ("tenth", 0.9))
        }
        results = jaxsim.compare(base, cuts, **SETTINGS).sel(age="all")
        table = jaxsim.differences(results).query("scenario == 'half' and year != 'total'")
        for output, rows in table.groupby("output"):
            years = rows["year"].astype(int)
            panels[output].plot(years, rows["difference"], label=name)
            panels[output].fill_between(years, rows["lower"], rows["upper"], alpha=0.2)
            panels[output].set(title=output, xlabel="Years of halved violence", ylabel="Difference")
        tables.append(table.query("year in (10, 20)").assign(scenario=name).drop(columns=["age", "group"]))

        # On independent seeds, the variance of a difference is the sum of the two variances.
        for output in OUTPUTS:
            before, after = (
                results[output].sel(scenario=each, year=10).astype(float) for each in ("base", "tenth")
            )
            pairing.append((name, output, float((before.var() + after.var()) / (after - before).var())))
    panels[OUTPUTS[-1]].legend()
    save(options.out, "halving_violence", pd.concat(tables), figure)
    save(options.out, "pairing", pd.DataFrame(pairing, columns=["scenario", "output", "variance_shrinks_by"]))


if __name__ == "__main__":
    main()
