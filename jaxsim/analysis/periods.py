"""A comparison's flows over several years: counts add up, and rates are pooled by their time at risk.

That time is kept in attributes, with its labels, so that the results have a variable for each output and no
other, and a selection from them still finds its own part.
"""

import json
import re
import warnings
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from jaxsim.analysis import summary
from jaxsim.engine.errors import ResultWarning

_TIME, _LABELS = "years_at_risk", "years_at_risk_labels"
_RATE_UNIT = r"per .*\w-years?\b"  # how a rate is known where its time at risk is not


def record(results: xr.Dataset, times: Sequence[Sequence[Mapping[str, np.ndarray]]]) -> None:
    """`times` is by scenario, replicate and rate."""
    dimensions = ("scenario", "replicate", *summary.CELL)
    results.attrs[_LABELS] = json.dumps({name: results[name].values.tolist() for name in dimensions})
    for name in results.data_vars:
        if all(name in replicates[0] for replicates in times):
            results[name].attrs[_TIME] = np.ravel([[each[str(name)] for each in runs] for runs in times])


def _years_at_risk(results: xr.Dataset, name: str) -> np.ndarray | None:
    """By replicate, scenario, year, age and group, if it was recorded for these labels."""
    if _TIME not in results[name].attrs or _LABELS not in results.attrs:
        return None
    labels = json.loads(results.attrs[_LABELS])
    flat = np.asarray(results[name].attrs[_TIME], float)
    recorded = xr.DataArray(flat.reshape([len(each) for each in labels.values()]), labels, list(labels))
    try:
        own = recorded.sel({dimension: results[dimension].values for dimension in labels})
    except KeyError:
        return None
    return own.transpose("replicate", "scenario", *summary.CELL).values


def over_all_years(results: xr.Dataset, values: np.ndarray) -> np.ndarray:
    """From the `values` by replicate, scenario, output, year, age and group, the same with one year."""
    totals, unweighted = values.sum(axis=3, keepdims=True), []
    for number, (name, each) in enumerate(results.data_vars.items()):
        is_rate = _TIME in each.attrs or re.search(_RATE_UNIT, each.attrs.get("units", ""))
        if not (is_rate and each.attrs.get("flow")):
            continue
        yearly, time = values[:, :, number], _years_at_risk(results, str(name))
        if time is None:
            time = ~np.isnan(yearly)
            unweighted += [str(name)] * (yearly.shape[2] > 1)
        events = np.nan_to_num(yearly) * time
        with np.errstate(invalid="ignore"):  # nobody may ever be at risk in a stratum
            totals[:, :, number, 0] = events.sum(axis=2) / time.sum(axis=2)
    if unweighted:
        warnings.warn(
            f"These results hold no time at risk for {', '.join(unweighted)}, so the year 'total' has the "
            "plain mean of the yearly rates. compare records that time for outputs made by Output.rate.",
            ResultWarning,
            3,
        )
    return totals
