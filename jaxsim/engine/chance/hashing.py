"""xxHash32 (Collet, github.com/Cyan4973/xxHash) of up to three 32-bit words, as elementwise array code.

It needs five multiplications a draw and vectorises, where JAX's Threefry needs twenty rounds.
"""

from typing import Any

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
    state = _word(seed) + (_PRIME_5 + np.uint32(4 * len(words)))
    for word in words:
        state = _rotate(state + _word(word) * _PRIME_3, 17) * _PRIME_4
    state = (state ^ (state >> 15)) * _PRIME_2
    state = (state ^ (state >> 13)) * _PRIME_3
    return state ^ (state >> 16)


def recover_first(hashed: UInt32[Array, "..."], seed: Any, second: Any) -> UInt32[Array, "..."]:
    """The `first` for which `hash_words(seed, first, second)` is `hashed`: every stage is a bijection."""
    state = (hashed ^ (hashed >> 16)) * _inverse(_PRIME_3)
    state = (state ^ (state >> 13) ^ (state >> 26)) * _inverse(_PRIME_2)
    state = state ^ (state >> 15) ^ (state >> 30)
    state = _rotate(state * _inverse(_PRIME_4), 15) - _word(second) * _PRIME_3
    state = _rotate(state * _inverse(_PRIME_4), 15) - (_word(seed) + (_PRIME_5 + np.uint32(8)))
    return state * _inverse(_PRIME_3)
