"""Targets matched to a scenario's results, and their likelihoods."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from jaxsim.engine.declarations.outputs import Output
from jaxsim.engine.errors import InputError, unknown
from jaxsim.engine.scenario import Scenario

Z95 = float(special.ndtri(0.975))
LIKELIHOODS = ("normal", "binomial", "poisson")
_GROUPS = {"women": "female", "f": "female", "men": "male", "m": "male", "both": "all", "total": "all"}


class _Matched(NamedTuple):
    output: str
    year: int
    age: str
    group: str
    value: float
    se: float
    n: float
    likelihood: str
    logarithmic: bool
    assumed: bool
    origin: str


def _output(scenario: Scenario, name: str) -> tuple[str, Output]:
    known = scenario.model.outputs()
    name = name if name in known else name.lower()
    if "(" not in name and name not in known:
        raise unknown(f"output of {scenario.model.name}", name, known)
    return next(iter(scenario.model.select([name]).items()))


def _cell(scenario: Scenario, row: Any) -> tuple[int, str, str]:
    years, strata = scenario.year_labels, scenario.model.strata
    year = years[-1] if math.isnan(row.year) else int(row.year)
    if year not in years:
        raise InputError(
            f"the year {year} is outside the run, which reports {years[0]} to {years[-1]}. "
            "Set start_year and years, or remove the row."
        )
    # Where nobody is older, "50+" and "50-59" are the same people.
    age = row.age if row.age in strata.age_labels else row.age.replace("+", f"-{strata.edges[-1] - 1:g}")
    if age not in strata.age_labels:
        raise InputError(
            f"{scenario.model.name} has no age band {row.age}. It has: {', '.join(strata.age_labels)}."
        )
    group = row.group if row.group in strata.group_labels else _GROUPS.get(row.group, row.group)
    if group not in strata.group_labels:
        raise unknown(f"group of {scenario.model.name}", row.group, strata.group_labels)
    return year, age, group


def _check_numbers(row: Any, output: Output) -> None:
    for column in ("value", "se", "lower", "upper", "n"):
        number = getattr(row, column)
        if (
            math.isinf(number)
            or (number < 0 and column != "lower")
            or (number == 0 and column in ("se", "n"))
        ):
            raise InputError(f"{column} = {number:g} must be a finite, positive number.")
        if output.unit == "share" and number > 1 and column != "n":
            raise InputError(
                f"{column} = {number:g}, but a share is at most 1. Write {number / 100:g} or {number:g}%."
            )
    if math.isnan(row.lower) != math.isnan(row.upper):
        raise InputError("give both lower and upper, or neither.")
    if row.lower > row.value or row.value > row.upper or row.lower == row.upper:
        raise InputError(f"{row.lower:g} to {row.upper:g} is not an interval around the value {row.value:g}.")


def _likelihood(row: Any, output: Output, logarithmic: bool) -> str:
    """A stated error beats `n`, as it may allow for a survey's design."""
    if row.likelihood and row.likelihood not in LIKELIHOODS:
        raise unknown("likelihood", row.likelihood, LIKELIHOODS)
    counted = not math.isnan(row.n) and math.isnan(row.se) and math.isnan(row.lower)
    chosen = row.likelihood or (
        "normal" if not counted else "binomial" if output.unit == "share" else "poisson"
    )
    if logarithmic and (chosen != "normal" or row.value <= 0 or row.lower <= 0):
        raise InputError("a ratio needs a positive value, with se or with a positive lower and upper.")
    if chosen == "binomial" and (math.isnan(row.n) or output.unit != "share"):
        raise InputError("a binomial target needs an output that is a share, and n.")
    if chosen == "poisson" and math.isnan(row.n) and output.unit != "people":
        raise InputError(
            "a Poisson target needs n, the person-years or people observed, unless it counts people."
        )
    if chosen == "normal" and counted:
        raise InputError("a normal target needs se, or lower and upper, in place of n.")
    return chosen


def _match(scenario: Scenario, row: Any, relative_se: float, typical: float) -> _Matched:
    name, output = _output(scenario, row.output)
    logarithmic = "(" in name
    _check_numbers(row, output)
    likelihood = _likelihood(row, output, logarithmic)
    se, n, assumed = row.se, row.n, False
    if likelihood != "normal":
        se, n = math.nan, 1.0 if math.isnan(n) else n
    elif math.isnan(se) and not math.isnan(row.lower):
        width = row.value * math.log(row.upper / row.lower) if logarithmic else row.upper - row.lower
        se = width / (2 * Z95)
    elif math.isnan(se):
        se, assumed = relative_se * (row.value or typical), True
        if not se:
            raise InputError("a value of 0 needs its own se, interval or n.")
    return _Matched(
        name, *_cell(scenario, row), row.value, se, n, likelihood, logarithmic, assumed, row.origin
    )


def _repeats(table: pd.DataFrame) -> list[str]:
    """Two studies may well measure one thing, but a row that was pasted twice doubles its weight."""
    cell = ["output", "year", "age", "group"]
    repeated = [rows for _, rows in table[table.duplicated(cell, keep=False)].groupby(cell, sort=False)]
    if not repeated:
        return []
    first, second = repeated[0].iloc[0], repeated[0].iloc[1]
    return [
        f"REPEATED TARGETS: {first['output']} in year {first['year']}, at age {first['age']} and in group "
        f"{first['group']}, is given in {first['origin']} and again in {second['origin']}"
        + f", and {len(repeated) - 1} more are repeated" * (len(repeated) > 1)
        + ". Each counts as an independent study, which narrows the intervals. Remove any that is a copy."
    ]


class Targets:
    """All arithmetic is on a working scale: the logarithm for odds and prevalence ratios, else the value."""

    def __init__(self, table: pd.DataFrame, scenario: Scenario, relative_se: float) -> None:
        if not 0 < relative_se < math.inf:
            raise InputError(f"relative_se = {relative_se} is outside its valid range (0, inf).")
        typical, matched = table.groupby("output")["value"].mean(), []
        for row in table.itertuples():
            try:
                matched.append(_match(scenario, row, relative_se, typical[row.output]))
            except InputError as error:
                wide = ", column '" in row.origin and "Unknown output" in str(error)
                advice = " Map the column with --column OLD=OUTPUT, or skip it with --column OLD=." * wide
                raise InputError(f"{row.origin}: {error}{advice}") from None
        self.table = found = pd.DataFrame(matched)
        self.repeats = _repeats(found)
        self.outputs = tuple(dict.fromkeys(found["output"]))
        strata = scenario.model.strata
        labels = (self.outputs, scenario.year_labels, strata.age_labels, strata.group_labels)
        self.index = tuple(
            pd.Index(each).get_indexer(found[name])
            for name, each in zip(("output", "year", "age", "group"), labels, strict=True)
        )
        self.logarithmic, self.n = found["logarithmic"].to_numpy(), found["n"].to_numpy()
        self.binomial, self.normal = (
            found["likelihood"].to_numpy() == each for each in ("binomial", "normal")
        )
        self.observed = self.working(found["value"].to_numpy())
        self.se = (found["se"] / found["value"].where(found["logarithmic"], 1)).to_numpy()

    def pick(self, values: np.ndarray) -> np.ndarray:
        """From the last axes, output, year, age and group, to an axis of targets."""
        return values[(..., *self.index)].astype(float)

    def working(self, values: np.ndarray) -> np.ndarray:
        return np.where(
            self.logarithmic, np.log(np.where(self.logarithmic, np.clip(values, 1e-3, 1e3), 1)), values
        )

    def natural(self, working: np.ndarray) -> np.ndarray:
        return np.where(self.logarithmic, np.exp(np.where(self.logarithmic, working, 0)), working)

    def _inside(self, mean: np.ndarray) -> np.ndarray:
        """A simulation can give exactly 0 or 1, which would make one observed case impossible."""
        return np.clip(mean, 0.1 / self.n, np.where(self.binomial, 1 - 0.1 / self.n, np.inf))

    def variance(self, mean: np.ndarray) -> np.ndarray:
        """Of each observation, if the truth is `mean`."""
        inside = self._inside(mean)
        return np.where(self.normal, self.se**2, inside * np.where(self.binomial, 1 - inside, 1) / self.n)

    def deviance(self, mean: np.ndarray) -> np.ndarray:
        """Twice each target's log-likelihood below its greatest."""
        inside, observed = self._inside(mean), self.observed
        counted = special.kl_div(observed, inside) + np.where(
            self.binomial, special.kl_div(1 - observed, 1 - inside), 0
        )
        return np.where(self.normal, ((mean - observed) / self.se) ** 2, 2 * self.n * counted)
