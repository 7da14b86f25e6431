"""Formation coefficients from a network's targets, without simulating it.

In a sparse network, an ERGM with edge, degree and age terms forms the tie i-j at the yearly rate
v(dᵢ) · v(dⱼ) · exp(θ · |ageᵢ − ageⱼ|) / N, where d is the degree, capped at 3. A man's degree is then a
birth-death chain that starts from 0 when he enters. This follows that chain, and the ages of his partners,
through his stay, and adjusts v and θ until the population meets the targets.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxsim.models.bars.population import ENTRY_AGE, STAY_YEARS

Scalar = Float[Array, ""]

_CELLS = 128
_WIDTH = STAY_YEARS / _CELLS
AGES = (ENTRY_AGE + (np.arange(_CELLS) + 0.5) * _WIDTH).astype(np.float32)
_GAPS = np.abs(AGES[:, None] - AGES)
# Enough for a mean of 10 among men with three or more partners.
_DEGREES = np.arange(32, dtype=np.float32)
_TOLERANCE = 2e-4
_MOST_ROUNDS = 300
# Full corrections would overshoot, as each rate also moves the other targets.
_DAMPING = 0.7


class Targets(NamedTuple):
    """`shares` are of men with 0, 1, 2 and more partners, and `tail_mean` is the mean degree of the last."""

    shares: Float[Array, "4"]
    tail_mean: Scalar
    age_gap: Scalar
    duration: Scalar


class Coefficients(NamedTuple):
    """v by degree, θ per year of age difference, and the yearly rate of break-up."""

    propensity: Float[Array, "4"]
    age: Scalar
    break_up: Scalar


class Fit(NamedTuple):
    """`seeking` is the yearly rate at which an average man of each degree finds a partner."""

    coefficients: Coefficients
    seeking: Float[Array, "4"]
    converged: Bool[Array, ""]


class Guess(NamedTuple):
    """`seeking` by degree, θ, the rate of break-up, and the mean seeking at each of `AGES`."""

    seeking: Float[Array, "4"]
    age: Scalar
    break_up: Scalar
    by_age: Float[Array, " cell"]


def follow(guess: Guess, mortality: Float[Array, " cell"]) -> tuple[Targets, Array, Scalar, Scalar]:
    """What a guess leads to; the mean seeking by age; its normaliser; and the variance of the age gap."""
    alive = jnp.exp(-jnp.cumsum(mortality) * _WIDTH)
    alive /= alive.sum()
    offers = jnp.exp(guess.age * _GAPS) * (guess.by_age * alive)
    normaliser = (alive * offers.sum(1)).sum()
    offers /= normaliser
    seeking = guess.seeking[np.minimum(_DEGREES, 3).astype(int)].at[-1].set(0)
    ending = guess.break_up + mortality

    def older(before: tuple[Array, Array], cell: tuple[Array, Array]) -> tuple[tuple[Array, Array], tuple]:
        # Implicit steps are stable however short the partnerships, and integrate a transient exactly.
        degrees, partners = before
        offered, own_seeking = cell
        staying = jnp.concatenate([jnp.zeros(1), partners[:-1]])
        now = (staying + _WIDTH * own_seeking * offered) / (1 + _WIDTH * ending)
        losing = (partners[-1] + _WIDTH * (ending * now).sum()) / now.sum()
        up, down = _WIDTH * seeking * offered.sum(), losing * _DEGREES
        below, above = jnp.append(0, -up[:-1]), jnp.append(-down[1:], 0)
        degrees = jax.lax.linalg.tridiagonal_solve(below, 1 + up + down, above, degrees[:, None])[:, 0]
        return (degrees, now), (degrees, now)

    start = ((_DEGREES == 0).astype(np.float32), jnp.zeros(_CELLS))
    degrees, partners = jax.lax.scan(older, start, (offers, guess.by_age))[1]
    shares, ties = (alive[:, None] * degrees).sum(0), alive[:, None] * partners
    tail = shares[3:].sum()
    gap = (ties * _GAPS).sum() / ties.sum()
    # Little's law: the mean duration is the number of ties over the rate at which they form.
    duration = ties.sum() / (alive * guess.by_age * offers.sum(1)).sum()
    reached = Targets(jnp.append(shares[:3], tail), (shares * _DEGREES)[3:].sum() / tail, gap, duration)
    return reached, (degrees * seeking).sum(1), normaliser, (ties * (_GAPS - gap) ** 2).sum() / ties.sum()


def _ratios(targets: Targets) -> Float[Array, "4"]:
    """Four numbers, each nearly proportional to the seeking of one degree."""
    return jnp.append(targets.shares[1:] / targets.shares[:-1], targets.tail_mean - 3)


@jax.jit
def fit(
    targets: Targets, break_up: Scalar, mortality: Float[Array, " cell"], by_age: bool, by_duration: bool
) -> Fit:
    """`mortality` is at `AGES`. θ stays 0 unless `by_age`, and `break_up` as given unless `by_duration`."""

    def improve(state: tuple[Guess, Scalar, Scalar, Array]) -> tuple[Guess, Scalar, Scalar, Array]:
        guess, *_, rounds = state
        reached, seeking_by_age, normaliser, variance = follow(guess, mortality)
        degree_errors = jnp.log(_ratios(targets) / _ratios(reached))
        gap_error = by_age * (targets.age_gap - reached.age_gap)
        duration_error = by_duration * (reached.duration / targets.duration - 1)
        drift = jnp.abs(seeking_by_age / guess.by_age - 1).max()
        error = jnp.abs(jnp.append(degree_errors, jnp.array([gap_error, duration_error, drift]))).max()
        better = Guess(
            guess.seeking * jnp.exp(_DAMPING * jnp.clip(degree_errors, -1, 1)),
            guess.age + _DAMPING * gap_error / variance,
            jnp.maximum(guess.break_up + _DAMPING * duration_error / reached.duration, 0),
            seeking_by_age,
        )
        return better, normaliser, error, rounds + 1

    seeking = _ratios(targets) * np.arange(1, 5, dtype=np.float32) / targets.duration
    first = Guess(seeking, jnp.float32(0), break_up, jnp.full(_CELLS, (seeking * targets.shares).sum()))
    guess, normaliser, error, _ = jax.lax.while_loop(
        lambda state: (state[2] > _TOLERANCE) & (state[3] < _MOST_ROUNDS),
        improve,
        (first, jnp.float32(1), jnp.float32(1), jnp.int32(0)),
    )
    coefficients = Coefficients(guess.seeking / jnp.sqrt(normaliser), guess.age, guess.break_up)
    return Fit(coefficients, guess.seeking, error <= _TOLERANCE)
