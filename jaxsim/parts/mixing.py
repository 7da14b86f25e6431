"""Choosing partners of about one's own age."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsim.engine.chance.decay import Floats
from jaxsim.engine.declarations.parameters import ASSUMED, Parameter
from jaxsim.engine.tables.matching import Line
from jaxsim.engine.tables.pairs import Pairs

_MEMORY = 400  # new pairs over which a miss is made good
_UNIT = 64  # gaps are summed in whole parts of a year, so that the order of adding doesn't matter
_LIMITS = (-4.0, 3.0)


class AgeMixing(eqx.Module):
    """Everybody who seeks a partner is lined up by age, give or take some noise, and meets a neighbour.

    Each partnership uses one request of each partner, so the partners that two ages report of each other
    balance. The gap that a noise gives depends on who is seeking, so the noise follows the realised gap.
    """

    gap_years: Parameter

    def __init__(self, gap_years: float, source: str = ASSUMED) -> None:
        meaning = "mean difference in age of new partners"
        self.gap_years = Parameter(gap_years, "years", "[1, 10]", meaning, source)

    def jumps(self, name: str) -> list[str]:
        return [name]

    def line(self, age: Floats, correction: Float[Array, ""]) -> Line:
        gap = jax.lax.stop_gradient(self.gap_years.value)
        # Where ages are spread evenly and have no end, this needs no correction.
        spread = gap * (math.sqrt(math.pi) / 2) * jnp.exp(correction)
        return Line(age, spread, jnp.maximum(gap, spread))

    def corrected(self, correction: Float[Array, ""], age: Floats, new: Pairs) -> Float[Array, ""]:
        """The logarithm of the factor on the noise, after a step of Robbins and Monro's method."""
        first, second = new.both(age)
        total = jnp.round(jnp.abs(first - second) * _UNIT).astype(jnp.uint32).sum() / _UNIT
        count = new.active.sum()
        miss = count - total / jax.lax.stop_gradient(self.gap_years.value)
        return jnp.clip(correction + miss / jnp.maximum(2 * count, _MEMORY), *_LIMITS)
