"""Work on padded tables: running totals and packing, without sorting."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

_BLOCK = 16


def round_up(rows: float) -> int:
    """A capacity of at least `rows`. XLA fails to vectorise loops that it can't share out evenly."""
    unit = _BLOCK if rows > 4 * _BLOCK else 4
    return math.ceil(rows / unit) * unit


def running_total(counts: Array) -> Int[Array, " slot"]:
    """`cumsum` of whole numbers, exact while the total is below 2**24.

    XLA's own is five times slower on a CPU than these products with a small triangular matrix.
    """

    def blocked(values: Array) -> Array:
        length = values.shape[0]
        if length <= _BLOCK:
            return jnp.matmul(values, np.triu(np.ones((length, length), np.float32)), precision="highest")
        rows = jnp.pad(values, (0, -length % _BLOCK)).reshape(-1, _BLOCK)
        within = jnp.matmul(rows, np.triu(np.ones((_BLOCK, _BLOCK), np.float32)), precision="highest")
        before = blocked(within[:, -1]) - within[:, -1]
        return (within + before[:, None]).ravel()[:length]

    return blocked(counts.astype(jnp.float32)).astype(jnp.int32)


def take(column: Array, slots: Int[Array, "..."]) -> Array:
    """`column[slots]`, without the cost of wrapping negative indices. Slots out of range are clamped."""
    return column.at[slots].get(mode="clip", wrap_negative_indices=False)


def place(values: Array, target: Int[Array, " row"], wanted: Array, capacity: int, empty: Any = 0) -> Array:
    """A table with each wanted value at its own target. Unwanted ones, and targets past the end, are lost.

    They go to a few spare rows, which is three times faster than having the scatter test and skip them.
    """
    spare = capacity + jnp.arange(target.shape[0]) % _BLOCK
    target = jnp.where(wanted & (target < capacity), target, spare)
    table = jnp.full((capacity + _BLOCK, *values.shape[1:]), empty, values.dtype)
    return table.at[target].set(values, mode="clip", wrap_negative_indices=False)[:capacity]


def pack(rows: Any, keep: Array, capacity: int) -> tuple[Any, Int[Array, ""]]:
    """The kept rows of a pytree of columns, in order and followed by zeros, and how many were kept.

    A count above `capacity` means that rows were lost: report it as the table's demand.
    """
    ends = running_total(keep)
    return jax.tree.map(lambda column: place(column, ends - 1, keep, capacity), rows), ends[-1]


def repeat(counts: Int[Array, " slot"], starts: Int[Array, " slot"], capacity: int) -> tuple[Array, Array]:
    """Each slot's number, as often as its count, and which repeat each is. Rows past the total are zero.

    `starts` is the running total before each slot. The work grows with the largest count.
    """
    heads = place(jnp.arange(counts.shape[0]), starts, counts > 0, capacity, empty=-1)
    heads = jnp.where(jnp.arange(capacity) < starts[-1] + counts[-1], heads, 0)

    def fill(found: tuple[Array, Array]) -> tuple[Array, Array]:
        owner, rank = found
        return jnp.where(owner < 0, jnp.roll(owner, 1), owner), rank + (owner < 0)

    start = (heads, jnp.zeros_like(heads))
    return jax.lax.while_loop(lambda found: (found[0] < 0).any(), lambda found: fill(fill(found)), start)


def enlarge(state: Any, shapes: Any) -> Any:
    """Pad every array with zeros to larger `shapes`. In every table, a row of zeros is an empty slot."""

    def pad(array: Any, target: Any) -> Any:
        if array.shape == target.shape:
            return array
        return np.pad(array, [(0, new - old) for old, new in zip(array.shape, target.shape, strict=True)])

    return jax.tree.map(pad, state, shapes)
