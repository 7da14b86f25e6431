"""An attribution or a comparison in plain words, for the terminal and the report alike."""

import json
from collections.abc import Iterator

import pandas as pd
import xarray as xr

from jaxsim.analysis.attribution.pathways import ALL, USUAL_OUTPUT
from jaxsim.analysis.attribution.shares import overall


def _percent(share: float) -> str:
    return f"{100 * share:.1f}".replace("-", "−")


def sentences(shares: pd.DataFrame, results: xr.Dataset) -> Iterator[str]:
    cause, (first, last) = results.attrs["cause"], results["year"].values[[0, -1]]
    for row in overall(shares[shares["pathway"] == ALL]).itertuples():
        world = f"ends as year {first} begins" if row.counterfactual == "ends" else "had never been"
        if pd.isna(row.share):
            yield f"If {cause} {world}: {row.output} has no share, as it is 0 or empty."
            continue
        interval = f" (95 % interval {_percent(row.lower)} to {_percent(row.upper)})" * pd.notna(row.lower)
        sign = " The sign is not settled." * (row.lower < 0 < row.upper)
        sign += " A negative share is a rise." * (row.share < 0)
        yield (
            f"If {cause} {world}, {_percent(row.share)} % of {row.output} in years {first} to {last} "
            f"goes{interval}.{sign}"
        )
    if (shares["counterfactual"] == "ends").any():
        yield f"That {cause} ends means that {results.attrs['ending']}."


def leading_flows(results: xr.Dataset) -> list[str]:
    """The outputs whose totals a comparison shows first: new infections, and the usual ones."""
    names = dict.fromkeys([USUAL_OUTPUT, *json.loads(results.attrs["headline"])])
    return [name for name in names if name in results and results[name].attrs.get("flow")]


def basis(results: xr.Dataset) -> str:
    """What the intervals hold."""
    count = results.sizes["replicate"]
    runs = f"{count} replicate{'s' * (count > 1)}"
    if results.sizes.get("point", 1) == 1:
        return f"Intervals hold only the simulation's noise, from {runs}. --design adds the parameters'."
    lacking = any(text.startswith("NO SHARE") for text in json.loads(results.attrs.get("warnings", "[]")))
    sets = f"{results.sizes['point']:,} parameter sets" + ", less those that have no share" * lacking
    return (
        f"Intervals hold the spread of {sets}, with {runs} each. The simulation's noise is taken out of that "
        "spread, and se is the noise in the mean."
    )
