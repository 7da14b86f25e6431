"""exp(−x) and 1 − exp(−x), which a step evaluates some twenty times for every person."""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

Floats = Float[Array, "..."]

_UNDERFLOW = 127.0
_TAYLOR = [math.log(2) ** power / math.factorial(power) for power in range(7)]


@jax.custom_jvp
def decay(x: Floats) -> Floats:
    """exp(−x) for x ≥ 0, to single precision, in half the time of `jnp.exp`.

    It is 2**n times a Taylor series for the remainder, and the power is written straight into the exponent
    bits: adding 2**23 leaves a whole number in a float's lowest bits.
    """
    halvings = jnp.asarray(x, jnp.float32) * (1 / math.log(2))
    halvings = jnp.where(halvings > _UNDERFLOW, _UNDERFLOW, halvings)
    whole = jnp.floor(halvings + 0.5)
    rest = whole - halvings
    c, square = _TAYLOR, rest * rest
    # Paired terms can be worked on side by side, where Horner's rule would wait for each in turn.
    series = (c[0] + c[1] * rest) + square * (
        (c[2] + c[3] * rest) + square * (c[4] + c[5] * rest + c[6] * square)
    )
    exponent = jax.lax.bitcast_convert_type((2.0**23 + 127) - whole, jnp.int32) << 23
    return series * jax.lax.bitcast_convert_type(exponent, jnp.float32)


decay.defjvps(lambda tangent, value, _: -value * tangent)


@jax.custom_jvp
def chance(hazard: Floats) -> Floats:
    """1 − exp(−hazard): the probability of at least one event. A series keeps small hazards precise."""
    series = hazard * (1 - hazard * (1 / 2 - hazard * (1 / 6 - hazard * (1 / 24 - hazard * (1 / 120)))))
    return jnp.where(hazard < 0.1, series, 1 - decay(hazard))


chance.defjvps(lambda tangent, value, _: (1 - value) * tangent)
