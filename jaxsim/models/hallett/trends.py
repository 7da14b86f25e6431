"""What a country's history changes: fertility, behaviour and treatment. By default, nothing."""

from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsim.engine.declarations.parameters import Parameter
from jaxsim.engine.declarations.timing import Timing
from jaxsim.engine.rates.curves import check_increasing

_NONE = "assumed: the paper has none"


class Trend(eqx.Module):
    """Straight lines between values at some times, and level before the first and after the last."""

    years: Parameter
    values: Parameter
    usual: float = eqx.field(static=True)

    def __init__(self, value: float, unit: str, valid: str, meaning: str) -> None:
        self.usual = value
        fixed = "change the trend's values instead"
        self.years = Parameter(
            [0], "years since seeding", "[0, 1000]", "times of the values", _NONE, fixed=fixed
        )
        self.values = Parameter([value], unit, valid, f"{meaning}, at those times", _NONE, along="years")

    def check(self, name: str) -> None:
        check_increasing(f"{name}.years", self.years)

    def cautions(self, name: str, timing: Timing) -> Iterator[str]:
        years, values = self.years.value, self.values.value
        if years[0] > 0 and values[0] != self.usual:
            origin = timing.start_year + timing.history_origin
            yield (
                f"{name} begins {years[0]:g} years after seeding, as year {origin + years[0]:g} starts, and "
                f"its first value of {values[0]:g} holds in all the years before. If it should be "
                f"{self.usual:g} at first, put an earlier year with that value at the front of both lists."
            )

    def at(self, time: Any) -> Float[Array, ""]:
        years, values = jnp.asarray(self.years.value), jnp.asarray(self.values.value)
        return values[0] + (jnp.diff(values) * jnp.clip((time - years[:-1]) / jnp.diff(years), 0, 1)).sum()


class Trends(eqx.Module):
    fertility: Trend
    partners: Trend

    def __init__(self) -> None:
        self.fertility = Trend(1, "ratio", "[0.01, 10]", "factor on births per woman")
        self.partners = Trend(1, "ratio", "[0, inf)", "factor on everybody's new partners")
