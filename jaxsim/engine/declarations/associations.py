"""Odds and prevalence ratios between person-level outputs, as outputs of their own."""

import dataclasses
import math
import operator
import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from jaxsim.engine.chance.decay import Floats
from jaxsim.engine.declarations.outputs import Output, Strata, Totals, divide
from jaxsim.engine.errors import InputError, unknown

MEASURES = ("odds_ratio", "prevalence_ratio")
_COMPARISONS = {">=": operator.ge, "<=": operator.le, ">": operator.gt, "<": operator.lt}
_TERM = re.compile(r"\s*([\w.]+)\s*(?:(>=|<=|>|<)\s*(\d+(?:\.\d*)?))?\s*")
_CALL = re.compile(r"\s*(\w+)\s*\(([^~]*)~([^~]*)\)\s*")


class Census(NamedTuple):
    """Everybody at a year's end: `weight` is 1 for the living, and `columns` are the person-level outputs.

    An output that is a mean `among` some people needs that column too.
    """

    identity: Array
    age: Floats
    weight: Floats
    columns: dict[str, Floats]
    group: Any = 0


def census_columns(outputs: Mapping[str, Output], columns: Mapping[str, Floats]) -> dict[str, Floats]:
    """Of these columns, each person-level output's and its denominator's."""
    needed = [(name, each.among) for name, each in outputs.items() if each.person_level]
    return {name: columns[name] for both in needed for name in both if name}


def as_asked(census: Census, outputs: Mapping[str, Output]) -> Census:
    """With NaN for a question that doesn't apply to a person, such as suppression to somebody without HIV."""
    masked = {
        name: jnp.where(census.columns[each.among] > 0, census.columns[name], jnp.nan)
        for name, each in outputs.items()
        if each.person_level and each.among in census.columns
    }
    return census._replace(columns=census.columns | masked)


@dataclasses.dataclass(frozen=True)
class Term:
    """A yes-or-no question about a person: `partners.lifetime >= 10`. A bare count asks for one or more."""

    column: str
    comparison: str = ""
    threshold: float = 0.0

    @classmethod
    def parse(cls, text: str, known: Iterable[str]) -> "Term":
        found = _TERM.fullmatch(text)
        if not found:
            raise InputError(
                f"Can't read '{text.strip()}'. Write a name, or such as 'partners.current >= 2'."
            )
        if found[1] not in (names := list(known)):
            raise unknown("person-level output", found[1], names)
        return cls(found[1], found[2] or "", float(found[3] or 0))

    def __call__(self, columns: Any) -> Any:
        values = columns[self.column]
        if self.comparison:
            return _COMPARISONS[self.comparison](values, self.threshold) * 1.0
        return values - (values > 1) * (values - 1)  # min(values, 1), for pandas and for relaxed values

    def __str__(self) -> str:
        return f"{self.column} {self.comparison} {self.threshold:g}" if self.comparison else self.column


@dataclasses.dataclass(frozen=True)
class Association:
    """`measure(outcome ~ exposure)`: a crude ratio, which within an age band is specific to that band.

    Its people are those to whom both terms apply, for whom the columns `among` are 1.
    """

    measure: str
    outcome: Term
    exposure: Term
    among: tuple[str, ...] = ()

    @classmethod
    def parse(cls, text: str, known: Mapping[str, str | None]) -> "Association":
        """`known` has each person-level output's denominator."""
        found = _CALL.fullmatch(text)
        if not found:
            raise InputError(f"Can't read '{text}'. Write it as 'odds_ratio(outcome ~ exposure)'.")
        if found[1] not in MEASURES:
            raise unknown("measure", found[1], MEASURES)
        outcome, exposure = Term.parse(found[2], known), Term.parse(found[3], known)
        among = dict.fromkeys(known[term.column] for term in (outcome, exposure))
        return cls(found[1], outcome, exposure, tuple(filter(None, among)))

    def __str__(self) -> str:
        return f"{self.measure}({self.outcome} ~ {self.exposure})"

    def totals(self, census: Census, strata: Strata) -> Totals:
        """The four cells of the two-by-two table."""
        outcome, exposure = self.outcome(census.columns), self.exposure(census.columns)
        rows, columns = (exposure, 1 - exposure), (outcome, 1 - outcome)
        weight = math.prod((census.columns.get(name, 1) for name in self.among), start=census.weight)
        cells = [weight * row * column for row in rows for column in columns]
        return strata.tally({f"{self}{k}": cell for k, cell in enumerate(cells)}, census.age, census.group)

    @property
    def output(self) -> Output:
        def compute(totals: Any, _: int) -> Floats:
            a, b, c, d = (totals[f"{self}{k}"] for k in range(4))
            if self.measure == "odds_ratio":
                return divide(a * d, b * c)
            return divide(a * (c + d), c * (a + b))

        name = self.measure.replace("_", " ")
        meaning = f"{name} of {self.outcome}, with against without {self.exposure}"
        return Output(compute, "ratio", meaning + ", among those to whom both apply" * bool(self.among))
