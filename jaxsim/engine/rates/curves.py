"""Monotone cubic curves over age."""

from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsim.engine.chance.decay import Floats
from jaxsim.engine.declarations.parameters import ASSUMED, Parameter
from jaxsim.engine.errors import InputError


def _pieces(knots: Float[Array, " knot"], values: Float[Array, "... knot"]) -> tuple[Array, ...]:
    """Fritsch-Carlson interpolation with PCHIP's slopes, level at both ends.

    Each piece rises by x · (a + x · (b + x · c)), as x = (age − start) · scale goes from 0 to 1.
    """
    widths, rises = jnp.diff(knots), jnp.diff(values)
    before, after = (rises / widths)[..., :-1], (rises / widths)[..., 1:]
    weight = (2 * widths[1:] + widths[:-1]) / (3 * (widths[1:] + widths[:-1]))
    monotone = before * after > 1e-30
    inner = jnp.where(
        monotone, before * after / jnp.where(monotone, weight * after + (1 - weight) * before, 1), 0
    )
    level = jnp.zeros_like(values[..., :1])
    slopes = jnp.concatenate([level, inner, level], axis=-1)
    first, last = slopes[..., : len(widths)] * widths, slopes[..., 1 : len(knots)] * widths
    return knots[:-1], 1 / widths, first, 3 * rises - 2 * first - last, first + last - 2 * rises


def _follow(pieces: tuple[Array, ...], first: Floats, at: Floats) -> Floats:
    """Summing every piece, each clamped to its own interval, vectorises; looking one piece up doesn't."""
    total = first + jnp.zeros_like(at)
    for k in range(len(pieces[0])):
        start, scale, a, b, c = (each[..., k] for each in pieces)
        x = (at - start) * scale
        x = jnp.where(x > 0, x, 0)  # `clip` also handles NaN, at three times the cost
        x = jnp.where(x < 1, x, 1)
        total += x * (a + x * (b + x * c))
    return jnp.where(total < 0, 0, total)  # rounding can undershoot a knot at zero


@jax.custom_jvp
def monotone_cubic(knots: Float[Array, " knot"], values: Float[Array, "... knot"], at: Floats) -> Floats:
    """The curve through non-negative `values`, constant beyond its ends."""
    first, pieces = values[..., 0], _pieces(knots, values)
    level = (values == values[..., :1]).all()
    return jax.lax.cond(level, lambda: first + jnp.zeros_like(at), lambda: _follow(pieces, first, at))


@monotone_cubic.defjvp
def _derivative(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Floats, Floats]:
    """A level curve needs no work, but its derivative does."""
    return jax.jvp(
        lambda knots, values, at: _follow(_pieces(knots, values), values[..., 0], at), primals, tangents
    )


class Curve(eqx.Module):
    """A non-negative quantity that varies smoothly with age."""

    ages: Parameter
    values: Parameter

    def __init__(
        self, ages: Sequence[float], values: Sequence[float], unit: str, meaning: str, source: str = ASSUMED
    ) -> None:
        fixed = "the knots must stay in order; change the curve's values instead"
        self.ages = Parameter(ages, "years", "[0, 120]", "ages of the curve's knots", source, fixed=fixed)
        self.values = Parameter(values, unit, "[0, inf)", meaning, source, personal=True, along="ages")

    def check(self, name: str) -> None:
        check_increasing(f"{name}.ages", self.ages)

    def at(self, age: Floats) -> Floats:
        return monotone_cubic(self.ages.value, self.values.value, age)


def check_increasing(name: str, knots: Parameter) -> None:
    if np.any(np.diff(knots.value) <= 0):
        raise InputError(
            f"{name} = {np.asarray(knots.value).tolist()} must be strictly increasing, within {knots.valid}."
        )
