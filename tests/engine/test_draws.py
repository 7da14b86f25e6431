import struct

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xxhash
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from jaxsim.engine import loop
from jaxsim.engine.chance import counts
from jaxsim.engine.chance.decay import chance, decay, hazard_of
from jaxsim.engine.chance.draws import Draws
from jaxsim.engine.chance.hashing import hash_words, hashed, recover_first

WORD = st.integers(0, 2**32 - 1)
COUNT = 400_000


def uniforms(kind, seed=0, replicate=0, step=0, stream="a", first=0):
    draw = Draws(jnp.asarray(loop.replicate_words(seed, replicate)), jnp.int32(step))
    return np.asarray(draw.uniform(stream, kind(first + jnp.arange(COUNT))), float)


@given(WORD, st.lists(WORD, min_size=1, max_size=3))
def test_the_hash_is_xxhash32(seed, words):
    assert int(hash_words(seed, *words)) == xxhash.xxh32_intdigest(
        struct.pack(f"<{len(words)}I", *words), seed
    )


@given(WORD, WORD, WORD)
def test_the_hash_can_be_undone(seed, first, second):
    assert int(recover_first(hash_words(seed, first, second), seed, second)) == first


@pytest.mark.parametrize(
    "other", [{"seed": 1}, {"replicate": 1}, {"step": 1}, {"stream": "b"}, {"first": 1}, {"first": 2**20}]
)
@pytest.mark.parametrize("kind", [jnp.asarray, hashed])
def test_neighbouring_draws_are_uniform_and_independent(kind, other):
    first, second = uniforms(kind), uniforms(kind, **other)
    assert abs(np.corrcoef(first, second)[0, 1]) < 4 / np.sqrt(COUNT)
    assert stats.chisquare(np.histogram2d(first, second, 32, [(0, 1)] * 2)[0].ravel()).pvalue > 1e-4


def test_a_persons_rare_events_are_independent_between_streams_and_steps():
    """Any two of these, at 2 % each, coincide about 8,000 times. An excess of 5 % would show."""
    words, people = jnp.asarray(loop.replicate_words(0, 0)), hashed(jnp.arange(20_000))
    streams = ["violence", "depression", "drinking", "population.mortality", "hiv.prep", "hiv.testing"]

    def coincidences(step):
        draws = [Draws(words, step + later) for later in (0, 1)]
        events = jnp.stack([draw.uniform(name, people) < 0.02 for draw in draws for name in streams]) * 1.0
        return events @ events.T

    found = np.asarray(jax.lax.map(coincidences, 2 * jnp.arange(1000)).sum(0))[np.triu_indices(12, 1)]
    assert np.abs(found - 8000).max() < 4 * np.sqrt(8000)


@pytest.mark.parametrize("kind", [jnp.asarray, hashed])
def test_events_of_one_in_ten_million_have_their_probability(kind):
    words, people = jnp.asarray(loop.replicate_words(0, 0)), kind(jnp.arange(2**20))
    each = jax.lax.map(
        lambda step: (Draws(words, step).uniform("rare", people) < 1e-7).sum(), jnp.arange(1000)
    )
    expected = 1000 * 2**20 * 1e-7
    assert abs(each.sum() - expected) < 3.5 * np.sqrt(expected)


def test_decay_and_chance_match_numpy():
    x = np.geomspace(1e-9, 80, 2000).astype(np.float32)
    np.testing.assert_allclose(decay(x), np.exp(-x.astype(float)), rtol=1e-5)
    np.testing.assert_allclose(chance(x), -np.expm1(-x.astype(float)), rtol=3e-6)
    assert decay(jnp.inf) == 0 and (chance(-x) < 0).all()
    p = np.geomspace(1e-9, 0.999, 2000).astype(np.float32)
    np.testing.assert_allclose(hazard_of(p), -np.log1p(-p.astype(float)), rtol=1e-6)


def test_shuffle_gives_the_used_labels_in_any_order():
    def shuffle(step):
        return Draws(jnp.zeros(2, jnp.uint32), step).shuffle("a", jnp.arange(5), jnp.arange(5) < 4)[:4]

    orders, times = np.unique(jax.vmap(shuffle)(jnp.arange(12_000)), axis=0, return_counts=True)
    assert len(orders) == 24 and (np.sort(orders) == np.arange(4)).all()
    assert stats.chisquare(times).pvalue > 1e-3


GRID = ((np.arange(20_000) + 0.5) / 20_000).astype(np.float32)


@pytest.mark.parametrize("mean", [0, 0.01, 0.9, 7, 55, 400])
def test_poisson_counts_are_scipys_quantiles(mean):
    found = np.asarray(jax.jit(counts.poisson)(GRID, jnp.full(GRID.shape, mean, jnp.float32)))
    for k in np.unique(found):
        assert abs((found <= k).mean() - stats.poisson.cdf(k, mean)) < 6e-4


@pytest.mark.parametrize(
    ("trials", "probability"), [(0, 0.3), (3, 0), (3, 1), (5, 0.2), (40, 0.9), (5000, 0.4)]
)
def test_binomial_counts_are_scipys_quantiles(trials, probability):
    arguments = (jnp.full(GRID.shape, each, jnp.float32) for each in (trials, probability))
    found = np.asarray(jax.jit(counts.binomial)(GRID, *arguments))
    for k in np.unique(found):
        assert abs((found <= k).mean() - stats.binom.cdf(k, trials, probability)) < 6e-4


@pytest.mark.parametrize("mean", [0.5, 3, 40, 400])
def test_a_lean_count_is_the_plain_one_or_else_nan(mean):
    means = jnp.full(GRID.shape, mean, jnp.float32)
    lean, plain = (np.asarray(counts.poisson(GRID, means, terms=5, lean=each)) for each in (True, False))
    np.testing.assert_array_equal(lean[~np.isnan(lean)], plain[~np.isnan(lean)])
    assert np.isnan(lean[plain > 5]).all() and not np.isnan(lean[plain < 5]).any()
