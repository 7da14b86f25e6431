"""exp(−x) and 1 − exp(−x), which a step evaluates some twenty times for every person."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

Floats = Float[Array, "..."]

HALVINGS = 1 / math.log(2)
_UNDERFLOW = 127.0
# (2**x − 1) / x from −½ to ½, by a minimax fit. The relative error is under 5e-7.
_SERIES = (0.693147144, 0.240223513, 0.0555050022, 0.00966624681, 0.00133335402)


@jax.jit
def _split(halvings: Floats) -> tuple[Floats, Floats]:
    """2**−halvings, as a whole power of two and the share by which it differs from that.

    The power is written straight into the exponent bits: adding 2**23 leaves a whole number in a float's
    lowest bits.
    """
    halvings = jnp.where(halvings > _UNDERFLOW, _UNDERFLOW, halvings)
    whole = jnp.round(halvings)
    rest = whole - halvings
    share = rest * _SERIES[-1]
    for coefficient in _SERIES[-2::-1]:
        share = rest * (share + coefficient)
    exponent = jax.lax.bitcast_convert_type((2.0**23 + 127) - whole, jnp.int32) << 23
    return jax.lax.bitcast_convert_type(exponent, jnp.float32), share


@jax.custom_jvp
def halved(times: Floats) -> Floats:
    """2**−times for times above −127, to single precision, in under half the time of `jnp.exp`."""
    power, share = _split(jnp.asarray(times, jnp.float32))
    return power * (1 + share)


halved.defjvps(lambda tangent, value, _: -math.log(2) * value * tangent)


def decay(x: Floats) -> Floats:
    """exp(−x) for x ≥ 0."""
    return halved(x * HALVINGS)


def none_or_some(hazard: Floats) -> tuple[Floats, Floats]:
    """`decay` and `chance` for the price of one, without derivatives."""
    halvings = jnp.asarray(hazard * HALVINGS, jnp.float32)
    power, share = _split(jnp.where(halvings < -1, -1, halvings))  # a negative hazard must stay negative
    return power * (1 + share), (1 - power) - power * share


@jax.custom_jvp
def chance(hazard: Floats) -> Floats:
    """1 − exp(−hazard): the probability of at least one event. It is precise for small hazards too."""
    return none_or_some(hazard)[1]


chance.defjvps(lambda tangent, value, _: (1 - value) * tangent)


def hazard_of(probability: Floats) -> Floats:
    """−log(1 − probability), the inverse of `chance`. XLA's `log1p` goes one number at a time."""
    ratio = probability / (2 - probability)
    series: Any = 2 / 13  # of 2 · artanh, to single precision for probabilities up to a half
    for power in range(11, 0, -2):
        series = series * (ratio * ratio) + 2 / power
    return jnp.where(probability <= 0.5, ratio * series, -jnp.log(1 - probability))
