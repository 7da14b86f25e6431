"""Network position: eigenvector centrality, and the men who rank highest."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsim.engine.pairs import Pairs
from jaxsim.engine.slots import take


def spread(men: Pairs, weight: Array, values: Float[Array, " slot"]) -> Float[Array, " slot"]:
    """For each man, the sum of his partners' values, each times the weight of its tie."""
    total = jnp.zeros_like(values)
    for own, partner in ((men.first, men.second), (men.second, men.first)):
        total = total.at[own].add(weight * take(values, partner), mode="drop", wrap_negative_indices=False)
    return total


def centrality(men: Pairs, weight: Array, slots: int, iterations: Array) -> Float[Array, " slot"]:
    """Power iteration on the adjacency matrix plus the identity, without which trees would oscillate.

    The network is in many pieces, and the eigenvector is zero outside the leading one. Elsewhere the iterate
    is tiny but still ranks men by their position.
    """

    def iterate(_: Array, score: Array) -> Array:
        score += spread(men, weight, score)
        return score / score.max()

    return jax.lax.fori_loop(0, iterations, iterate, jnp.ones(slots))


def top(
    score: Float[Array, " slot"], eligible: Float[Array, "group slot"], places: Float[Array, " group"]
) -> Float[Array, "group slot"]:
    """Each man's chance of one of his group's places, given by a score from 0 up, with ties drawn at random.

    Such floats are in the order of their bits, so the cut-off is found bit by bit, faster than by sorting.
    """
    bits = jax.lax.bitcast_convert_type(score, jnp.int32)

    def refine(turn: Array, cut: Array) -> Array:
        trial = cut | (1 << (30 - turn))
        return jnp.where((eligible * (bits >= trial[:, None])).sum(1) >= places, trial, cut)

    cut = jax.lax.fori_loop(0, 31, refine, jnp.zeros(places.shape, jnp.int32))[:, None]
    above, level = eligible * (bits > cut), eligible * (bits == cut)
    return above + level * ((places - above.sum(1)) / jnp.maximum(level.sum(1), 1))[:, None]
