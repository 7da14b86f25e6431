"""Births, deaths from other causes than AIDS, and the stable population that they lead to."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsim.engine.declarations.parameters import Parameter
from jaxsim.engine.errors import InputError
from jaxsim.models.hallett.cohorts import AGES, FEMALE, Bands, table

# Youngest age of the band: deaths per person-year in women and in men.
_MORTALITY = {
    0: (0.100, 0.117),
    1: (0.019, 0.019),
    5: (0.006, 0.007),
    10: (0.004, 0.004),
    15: (0.004, 0.004),
    20: (0.005, 0.006),
    25: (0.006, 0.007),
    30: (0.006, 0.007),
    35: (0.007, 0.008),
    40: (0.008, 0.010),
    45: (0.009, 0.012),
    50: (0.012, 0.016),
    55: (0.016, 0.021),
    60: (0.024, 0.030),
    65: (0.038, 0.044),
    70: (0.060, 0.068),
    75: (0.094, 0.105),
    80: (0.174, 0.189),
}
_FERTILITY = {0: 0, 15: 0.175, 20: 0.313, 25: 0.324, 30: 0.271, 35: 0.201, 40: 0.125, 45: 0.053, 50: 0}
# The last age is open, and the stable population follows it to 120.
_WIDTHS = np.where(AGES[-1] == AGES, 120 - AGES[-1], 1)
_NEWTON_STEPS = 8


class Mortality(eqx.Module):
    female: Bands
    male: Bands

    def __init__(self) -> None:
        meaning = "deaths from other causes than AIDS (μ)"
        self.female, self.male = (
            Bands({age: row[sex] for age, row in _MORTALITY.items()}, "per year", "[0, 2]", meaning, table(2))
            for sex in range(2)
        )

    def by_age(self) -> Float[Array, "sex age"]:
        return jnp.stack([self.female.by_age(), self.male.by_age()])


class Population(eqx.Module):
    mortality: Mortality
    fertility: Bands
    female_share: Parameter

    def __init__(self) -> None:
        self.mortality = Mortality()
        self.fertility = Bands(_FERTILITY, "per year", "[0, 1]", "births per woman (φ)", table(2))
        self.female_share = Parameter(0.5, "share", "(0, 1)", "girls among the newborn (ϖ)")

    def check(self, name: str) -> None:
        if not np.any(self.fertility.values.value):
            raise InputError(f"{name}.fertility.values are all 0, so there is no stable population.")

    @property
    def sex_shares(self) -> Float[Array, " sex"]:
        return jnp.stack([self.female_share.value, 1 - self.female_share.value])

    def _alive(self, growth: Array) -> Float[Array, "sex age"]:
        """People of each age per birth a year, if births have always grown at this rate."""
        loss = (self.mortality.by_age() + growth) * _WIDTHS
        small = jnp.abs(loss) < 1e-4
        mean = jnp.where(small, 1 - loss / 2, -jnp.expm1(-loss) / jnp.where(small, 1, loss))
        return self.sex_shares[:, None] * jnp.exp(loss - jnp.cumsum(loss, axis=1)) * mean * _WIDTHS

    def stable(self, fertility_ratio: Any = 1.0) -> Float[Array, "sex age"]:
        """The shares to which any population without HIV tends, from the root of the Euler-Lotka equation."""

        def log_births(growth: Array) -> Array:
            return jnp.log((self._alive(growth)[FEMALE] * self.fertility.by_age()).sum() * fertility_ratio)

        def improve(_: int, growth: Array) -> Array:
            value, slope = jax.jvp(log_births, (growth,), (jnp.ones_like(growth),))
            return growth - value / slope

        # The function is convex and nearly straight, so Newton's method converges from anywhere.
        alive = self._alive(jax.lax.fori_loop(0, _NEWTON_STEPS, improve, jnp.float32(0)))
        return alive / alive.sum()
