import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from jaxsim.engine.chance.draws import Draws
from jaxsim.engine.chance.hashing import hashed
from jaxsim.engine.tables.matching import match
from jaxsim.engine.tables.pairs import Pairs

PEOPLE = 9
REQUESTS = st.lists(st.integers(0, 4), min_size=PEOPLE, max_size=PEOPLE).map(np.array)


@functools.partial(jax.jit, static_argnames="capacity")
def matched(pairs, keep, requests, step, capacity=36):
    draw = Draws(jnp.zeros(2, jnp.uint32), step)
    return match(pairs, keep & pairs.active, requests.astype(jnp.float32), capacity, draw, "mixing")


def listed(pairs):
    """Each pair's key."""
    rows = zip(*np.asarray(pairs.ends).tolist(), pairs.key.tolist(), strict=True)
    found = [((first, second), key) for first, second, key in rows if first != second]
    assert len(dict(found)) == len(found) == len({key for _, key in found})
    return dict(found)


@given(
    st.lists(st.tuples(REQUESTS, st.lists(st.booleans(), min_size=56, max_size=56)), min_size=1, max_size=5)
)
def test_matching_makes_no_self_or_duplicate_pairs_and_keeps_the_kept(steps):
    pairs = Pairs.empty(56)
    for step, (requests, keep) in enumerate(steps):
        kept = listed(Pairs(pairs.ends * np.array(keep), pairs.key))
        pairs, formed, total, rows, _ = matched(pairs, np.array(keep), requests, step)
        found = listed(pairs)
        assert all(a < b for a, b in found) and kept.items() <= found.items()
        new = np.bincount(np.array(list(found.keys() - kept.keys()), int).ravel(), minlength=PEOPLE)
        assert (new == formed).all() and (new <= requests).all()
        assert total == requests.sum() and rows == len(kept) + total // 2


@given(REQUESTS)
def test_matching_does_not_depend_on_the_tables_lengths(requests):
    tight = matched(Pairs.empty(56), np.ones(56, bool), requests, 0)
    roomy = matched(Pairs.empty(300), True, np.pad(requests, (0, 200)), 0, capacity=700)
    assert listed(tight.pairs) == listed(roomy.pairs)


def test_two_people_who_meet_again_and_again_pair_up_once():
    requests = np.array([0, 255, 0, 0, 255, 0, 0, 0, 0] + [0] * 200)
    found = matched(Pairs.empty(300), True, requests, 0, capacity=700)
    assert list(listed(found.pairs)) == [(1, 4)] and found.formed.sum() == 2
    assert not matched(found.pairs, True, requests, 1, capacity=700).formed.any()


@functools.partial(jax.jit, static_argnums=(1, 2))
def meetings(requests, capacity, steps):
    """How often each two people pair up."""

    def add(times, step):
        pairs = matched(Pairs.empty(capacity // 2), True, requests, step, capacity).pairs
        return times.at[pairs.first, pairs.second].add(pairs.active), None

    return jax.lax.scan(add, jnp.zeros((len(requests),) * 2, jnp.int32), jnp.arange(steps))[0]


def uniformity(times, steps):
    """The p-value of Pearson's statistic. A person's meetings exclude each other, which rescales it."""
    people = len(times)
    counts, pairs = times[np.triu_indices(people, 1)], people * (people - 1) // 2
    assert counts.sum() == steps * (people // 2)
    share = (people // 2) / pairs
    # The covariance of a step's meetings has an eigenvalue for people's totals, and one for the rest.
    apart = (people // 2) * (people // 2 - 1) / (pairs * max((people - 2) * (people - 3) // 2, 1))
    own = (times + times.T).sum(1)
    between = ((own - own.mean()) ** 2).sum() / (people - 2)
    within = ((counts - counts.mean()) ** 2).sum() - between
    statistic, freedom = within / (steps * (share + apart)), pairs - people
    if people % 2:
        statistic += between / (steps * (share - (people - 3) * apart))
        freedom += people - 1
    return stats.chi2.sf(statistic, freedom)


@pytest.mark.parametrize("people", range(2, 10))
def test_a_few_requests_mix_uniformly(people):
    """With 60,000 steps, a pair that met 6 % too often would show."""
    requests = np.arange(PEOPLE) < people
    times = np.asarray(meetings(requests, 12, 60_000))[:people, :people]
    assert times[0, 1] == 60_000 if people == 2 else uniformity(times, 60_000) > 1e-3


def test_thousands_of_requests_mix_uniformly():
    """Each two meet 10 times. Neighbours, whom a short shuffle favours, would show an excess of 3 %."""
    people, steps = 2000, 20_000
    times = np.asarray(meetings(np.ones(people), people, steps))
    assert 1e-3 < uniformity(times, steps) < 1 - 1e-3
    for distance in (1, 16):
        found, expected = np.trace(times, distance), (people - distance) * steps / (people - 1)
        assert abs(found - expected) < 4 * np.sqrt(expected)


def test_two_counts_share_a_scatter_unless_they_overflow():
    pairs = Pairs(jnp.array([[0, 0, 3, 0], [1, 2, 4, 0]]))
    whole, part = pairs.credit_both(jnp.array([3000.0, 2000, 7, 0]), jnp.array([5.0, 2000, 0, 0]), 5, True)
    np.testing.assert_array_equal([whole, part], [[np.nan, 3000, 2000, 7, 7], [np.nan, 5, 2000, 0, 0]])


@pytest.mark.parametrize("hazard", [2e-7, 0.003])
def test_hazards_add_up_at_the_partner_at_risk_however_small(hazard):
    """Person 0 is at risk in 5,000 pairs. The smaller hazard is a fifth of a unit."""
    others = jnp.arange(1, 10_001)
    pairs, draw = (
        Pairs(jnp.stack([0 * others, others]), hashed(others).words),
        Draws(np.ones(2, np.uint32), 0),
    )
    found = pairs.expose(jnp.full(10_000, hazard), others % 2 == 0, 10_001, draw)
    assert not found[2::2].any()
    for total in (found[0], found[1::2].sum()):
        assert total == pytest.approx(5000 * hazard, rel=1e-5, abs=4 * 2.0**-20 * np.sqrt(5000 / 4))
