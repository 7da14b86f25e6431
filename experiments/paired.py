"""What the HIV experiments share: means over replicates, and paired shares with their intervals."""

import numpy as np
import xarray as xr
from scipy import stats


def overall(results: xr.Dataset, output: str) -> np.ndarray:
    """An output for everybody, with replicates and years as the last two axes."""
    return (
        results[output]
        .sel(age="all", group="all")
        .transpose(..., "replicate", "year")
        .to_numpy()
        .astype(float)
    )


def standard_error(samples: np.ndarray) -> float:
    return float(samples.std(ddof=1) / np.sqrt(len(samples)))


def averted(base: np.ndarray, other: np.ndarray) -> dict[str, float]:
    """1 − other / base from paired replicates, and its 95 % interval by the delta method."""
    ratio = other.mean() / base.mean()
    half = stats.t.ppf(0.975, len(base) - 1) * standard_error(other - ratio * base) / base.mean()
    return {"share": 1 - ratio, "lower": 1 - ratio - half, "upper": 1 - ratio + half}
