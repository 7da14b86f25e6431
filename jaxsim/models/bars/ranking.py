"""Network position: eigenvector centrality, and the men who rank highest."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxsim.engine.tables.pairs import Pairs
from jaxsim.engine.tables.slots import take


def spread(men: Pairs, tied: Bool[Array, " tie"], values: Int[Array, " slot"]) -> Int[Array, " slot"]:
    """For each man, the sum of his partners' whole `values`."""
    total = jnp.zeros_like(values)
    for own, partner in ((men.first, men.second), (men.second, men.first)):
        total = total.at[own].add(tied * take(values, partner), mode="drop", wrap_negative_indices=False)
    return total


def pieces(men: Pairs, tied: Bool[Array, " tie"], slots: int) -> Int[Array, " slot"]:
    """For each man, the highest slot in his connected piece of the network."""

    def merge(state: tuple[Array, Array]) -> tuple[Array, Array]:
        piece = state[0]
        highest = tied * jnp.maximum(*men.both(piece))
        merged = piece.at[men.first].max(highest, mode="drop").at[men.second].max(highest, mode="drop")
        return take(merged, merged), (merged != piece).any()

    return jax.lax.while_loop(lambda state: state[1], merge, (jnp.arange(slots), jnp.bool_(True)))[0]


def _unit(total: Array) -> Float[Array, ""]:
    return jnp.exp2(jnp.floor(30 - jnp.log2(total)))


def centrality(men: Pairs, tied: Bool[Array, " tie"], slots: int, iterations: Array) -> Float[Array, " slot"]:
    """The leading eigenvector of the adjacency matrix, which is zero outside one piece of the network.

    Power iteration, with the identity added so that trees don't oscillate, soon finds the vector within each
    piece. But it takes thousands of rounds to silence the other pieces, whose eigenvalues are close behind.
    So each piece's Rayleigh quotient says which one leads.
    """
    # Sums are of whole numbers, as a GPU adds floats in any order. Each unit is the most that can't overflow.
    ones = jnp.ones(slots, jnp.int32)
    full = _unit(1 + spread(men, tied, ones).max())

    def iterate(_: Array, score: Array) -> Array:
        score += spread(men, tied, score)
        return jnp.round(score * (full / score.max())).astype(jnp.int32)

    whole = jax.lax.fori_loop(0, iterations, iterate, ones)
    score, onward = whole / full, (whole + spread(men, tied, whole)) / full
    piece = pieces(men, tied, slots)
    unit = _unit((score * onward).sum())

    def by_piece(terms: Array) -> Array:
        return jnp.zeros(slots, jnp.int32).at[piece].add(jnp.round(terms * unit).astype(jnp.int32))

    # A piece that has faded to a hundredth can't lead, and rounding would spoil its quotient.
    weight = by_piece(score * score)
    eigenvalue = jnp.where(weight > 1e-4 * unit, by_piece(score * onward) / jnp.maximum(weight, 1), 0)
    score *= take(eigenvalue == eigenvalue.max(), piece)
    return score / score.max()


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
