"""Degrees in a table of ties, and a quick way to tell that two nodes are strangers."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from jaxsim.engine.tables.slots import take

_BITS = 16
_MASK = 2**_BITS - 1


class Neighbours(NamedTuple):
    """For each node, its degree and the sum of its partners' numbers, in one word and so by one scatter."""

    words: Int[Array, " node"]

    @classmethod
    def of(cls, first: Array, second: Array, tied: Array, nodes: int) -> "Neighbours":
        words = jnp.zeros(nodes, jnp.int32)
        for own, other in ((first, second), (second, first)):
            word = jnp.where(tied, (other << _BITS) + 1, 0)
            words = words.at[own].add(word, mode="drop", wrap_negative_indices=False)
        return cls(words)

    def degree(self, nodes: Array | None = None) -> Int[Array, "..."]:
        return (self.words if nodes is None else take(self.words, nodes)) & _MASK

    def may_be_tied(self, first: Array, second: Array) -> Bool[Array, "..."]:
        def may_know(own: Array, other: Array) -> Array:
            only = jax.lax.shift_right_logical(take(self.words, own), _BITS) == other & _MASK
            return (self.degree(own) > 1) | ((self.degree(own) == 1) & only)

        return may_know(first, second) & may_know(second, first)
