"""Poisson and binomial counts by inversion: one uniform each, and monotone in the mean.

Monotone draws keep paired scenarios close. A small uniform gives a large count, because floats are finest
near zero and so resolve rare events.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtri
from jaxtyping import Array

from jaxsim.engine.chance.decay import Floats, chance, decay
from jaxsim.engine.tables.fusion import once

# Above this mean the first term nears underflow. The Cornish-Fisher quantile takes over, and is within
# 0.0005 of the true distribution function.
_LARGE_MEAN = 60.0
# Rounding can leave a tail that never falls below the uniform, so the search ends at terms this small.
_NEGLIGIBLE = 1e-12


def poisson(uniform: Floats, mean: Floats, *, terms: int = 4, limit: Any = jnp.inf) -> Floats:
    """A Poisson count, cut off at `limit`. Counts below `terms` are found without a loop."""
    mean = jax.lax.stop_gradient(mean)
    return _invert(uniform, mean, lambda k: mean * (1 / k), mean, 0.0, terms, limit)


def binomial(uniform: Floats, trials: Floats, probability: Floats, *, terms: int = 8) -> Floats:
    """The number of successes in `trials`."""
    trials, probability = jax.lax.stop_gradient((trials, probability))
    # Counting the rarer outcome takes fewer terms.
    flipped = probability > 0.5
    rarer = jnp.where(flipped, 1 - probability, probability)
    odds = rarer / (1 - rarer)
    count = _invert(
        jnp.where(flipped, 1 - uniform, uniform),
        -trials * jnp.log1p(-rarer),
        lambda k: (trials + (1 - k)) * odds * (1 / k),
        trials * rarer,
        rarer,
        terms,
        trials,
    )
    return jnp.where(flipped, trials - count, count)


def _invert(
    uniform: Floats,
    hazard: Floats,
    ratio: Callable[[Any], Floats],
    mean: Floats,
    probability: Any,
    terms: int,
    limit: Any,
) -> Floats:
    """The count of k with uniform < P(N ≥ k), where P(0) = exp(−hazard) and P(k) = P(k − 1) · ratio(k)."""

    uniform, hazard = once(uniform), once(hazard)

    def start() -> tuple[Floats, Floats, Floats]:
        zero = jnp.zeros(jnp.broadcast_shapes(jnp.shape(uniform), jnp.shape(hazard)), jnp.float32)
        return zero, zero + decay(hazard), zero + chance(hazard)

    def add_term(k: Any, count: Floats, mass: Floats, tail: Floats) -> tuple[Floats, Floats, Floats]:
        mass = mass * ratio(k)
        return count + (uniform < tail), mass, tail - mass

    carry = start()
    for k in range(1, terms + 1):
        carry = add_term(k, *carry)
    quick = once(jnp.where(hazard >= 0, jnp.minimum(carry[0], limit), jnp.nan))  # a bad rate must show

    def search() -> Floats:
        def open_ended(k: Floats, count: Floats, mass: Floats, tail: Floats) -> Array:
            worthwhile = (mass > _NEGLIGIBLE) | (k <= mean)
            return (uniform < tail) & worthwhile & (count < limit) & (mean <= _LARGE_MEAN)

        def advance(state: Any) -> Any:
            k, count, mass, tail = state
            return k + 1, *add_term(k, count, mass, jnp.where(open_ended(*state), tail, 0))

        count = jax.lax.while_loop(lambda s: open_ended(*s).any(), advance, (jnp.float32(1), *start()))[1]
        normal = -ndtri(uniform)
        skew = (1 - 2 * probability) * (normal**2 - 1) / 6
        large = jnp.floor(mean + jnp.sqrt(mean * (1 - probability)) * normal + skew + 0.5)
        return jnp.clip(jnp.where(mean > _LARGE_MEAN, large, count), 0, limit)

    def unfinished(count: Floats) -> Array:
        return (count >= terms) & (count < limit)

    # A loop of at most one turn: under `vmap`, `lax.cond` would run the search in every step.
    return jax.lax.while_loop(
        lambda state: state[0],
        lambda state: (jnp.bool_(False), jnp.where(unfinished(state[1]), search(), state[1])),
        (unfinished(quick).any(), quick),
    )[1]
