"""xxHash32 (Collet, github.com/Cyan4973/xxHash) of up to three 32-bit words, as elementwise array code.

It needs five multiplications a draw and vectorises, where JAX's Threefry needs twenty rounds.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, UInt32

_PRIME_2, _PRIME_3, _PRIME_4, _PRIME_5 = map(np.uint32, (2246822519, 3266489917, 668265263, 374761393))


def _word(value: Any) -> UInt32[Array, "..."]:
    return jnp.asarray(np.uint32(value % 2**32) if isinstance(value, int) else value).astype(jnp.uint32)


def _rotate(word: UInt32[Array, "..."], bits: int) -> UInt32[Array, "..."]:
    return (word << bits) | (word >> (32 - bits))


def _inverse(prime: np.uint32) -> np.uint32:
    return np.uint32(pow(int(prime), -1, 2**32))


def hash_words(seed: Any, *words: Any) -> UInt32[Array, "..."]:
    """The hash of `words`, read as little-endian bytes. From four words on, xxHash takes another route."""
    if len(words) > 3:
        raise ValueError("A draw's identity has at most two parts.")
    return _hash(_word(seed), *map(_word, words))


@jax.jit  # traced once for each shape
def _hash(seed: Array, *words: Array) -> UInt32[Array, "..."]:
    state = seed + (_PRIME_5 + np.uint32(4 * len(words)))
    for word in words:
        state = _rotate(state + word * _PRIME_3, 17) * _PRIME_4
    state = (state ^ (state >> 15)) * _PRIME_2
    state = (state ^ (state >> 13)) * _PRIME_3
    return state ^ (state >> 16)


class Hashed(NamedTuple):
    """Identities that are well mixed already, from which a draw takes under half the work."""

    words: UInt32[Array, "..."]

    def with_seeds(self, seed: Array, salt: Array, stream: int) -> UInt32[Array, "..."]:
        """Only the upper bits are good ones. Streams share a step's seeds, which saves kernels."""
        state = (self.words ^ seed ^ np.uint32(stream)) * _PRIME_2
        return ((state ^ (state >> 15) ^ np.uint32(stream * int(_PRIME_4) % 2**32)) + salt) * _PRIME_3


def hashed(identity: Array) -> Hashed:
    """XLA works this out once a year for a column that no step changes."""
    return Hashed(hash_words(0, identity))


def recover_first(result: UInt32[Array, "..."], seed: Any, second: Any) -> UInt32[Array, "..."]:
    """The `first` for which `hash_words(seed, first, second)` is `result`: every stage is a bijection."""
    state = (result ^ (result >> 16)) * _inverse(_PRIME_3)
    state = (state ^ (state >> 13) ^ (state >> 26)) * _inverse(_PRIME_2)
    state = state ^ (state >> 15) ^ (state >> 30)
    state = _rotate(state * _inverse(_PRIME_4), 15) - _word(second) * _PRIME_3
    state = _rotate(state * _inverse(_PRIME_4), 15) - (_word(seed) + (_PRIME_5 + np.uint32(8)))
    return state * _inverse(_PRIME_3)
