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
from jaxsim.engine.chance.decay import chance, decay
from jaxsim.engine.chance.draws import Draws
from jaxsim.engine.chance.hashing import hash_words, recover_first

WORD = st.integers(0, 2**32 - 1)
COUNT = 400_000


def uniforms(seed=0, replicate=0, step=0, stream="a", first=0):
    draw = Draws(jnp.asarray(loop.replicate_words(seed, replicate)), jnp.int32(step))
    return np.asarray(draw.uniform(stream, first + jnp.arange(COUNT)), float)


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
def test_neighbouring_draws_are_uniform_and_independent(other):
    first, second = uniforms(), uniforms(**other)
    assert abs(np.corrcoef(first, second)[0, 1]) < 4 / np.sqrt(COUNT)
    assert stats.chisquare(np.histogram2d(first, second, 32, [(0, 1)] * 2)[0].ravel()).pvalue > 1e-4


def test_events_of_one_in_ten_million_have_their_probability():
    words, people = jnp.asarray(loop.replicate_words(0, 0)), jnp.arange(2**20)
    each = jax.lax.map(
        lambda step: (Draws(words, step).uniform("rare", people) < 1e-7).sum(), jnp.arange(1000)
    )
    expected = 1000 * 2**20 * 1e-7
    assert abs(each.sum() - expected) < 3.5 * np.sqrt(expected)


def test_decay_and_chance_match_numpy():
    x = np.geomspace(1e-9, 80, 2000).astype(np.float32)
    np.testing.assert_allclose(decay(x), np.exp(-x.astype(float)), rtol=1e-5)
    np.testing.assert_allclose(chance(x), -np.expm1(-x.astype(float)), rtol=3e-6)
    assert decay(jnp.inf) == 0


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
