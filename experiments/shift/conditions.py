"""What the two sweeps of the authors' questions share: a model of conditions alone, and its design."""

import argparse
import time
from collections import OrderedDict
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import qmc

import jaxsim
from experiments.common import parser
from jaxsim.engine import Defaults
from jaxsim.parts import Assembly, Population


class Conditions(Assembly):
    """SHIFT's population without deaths, as its authors now have it, and whatever is added."""

    population: Population
    parts: OrderedDict

    name: ClassVar[str] = "conditions"
    description: ClassVar[str] = "Conditions that come and go"
    defaults: ClassVar[Defaults] = Defaults(size=10_000, burn_in=49, years=1, replicates=1)

    def __init__(self) -> None:
        self.interventions, self.population, self.parts = (), Population(), OrderedDict()


def options(description: str | None) -> argparse.Namespace:
    found = parser(description)
    found.add_argument("--points", type=int, default=5000)
    return found.parse_args()


def design(ranges: Mapping[str, tuple[float, float]], points: int) -> pd.DataFrame:
    """A Latin hypercube, even in the logarithms."""
    unit = qmc.LatinHypercube(len(ranges), rng=0).random(points)
    return pd.DataFrame(np.exp(qmc.scale(unit, *np.log(list(ranges.values())).T)), columns=list(ranges))


def timed_sweep(model: Conditions, points: pd.DataFrame, **settings: Any) -> xr.Dataset:
    started, used = time.perf_counter(), time.process_time()
    found = jaxsim.sweep(model.set({"population.mortality.values": 0}), design=points, **settings)
    seconds, used = time.perf_counter() - started, time.process_time() - used
    print(f"{len(points):,} points in {seconds:.0f} s, compiling included; {used:.0f} s of processor time.")
    return found.isel(replicate=0, group=0)
