"""Keeping XLA from computing the same thing many times."""

import jax.numpy as jnp
from jaxtyping import Array


def once(value: Array) -> Array:
    """`value`, computed once however many uses it has. Integers must be below 2**24.

    On a CPU, XLA copies any chain of cheap operations into each consumer, so a hash or an age curve can be
    evaluated five times in a step, and it drops `optimization_barrier` before deciding. It never copies a
    division, so this divides by a 1 that it can't see through.
    """
    number = value.astype(jnp.float32)
    return (number / jnp.where(number == -jnp.inf, jnp.float32(2), jnp.float32(1))).astype(value.dtype)
