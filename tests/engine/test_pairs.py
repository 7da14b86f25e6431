import collections

import jax
import jax.numpy as jnp
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from jaxsim.engine.chance.draws import Draws
from jaxsim.engine.tables import slots
from jaxsim.engine.tables.pairs import Pairs, match

PEOPLE = 8
REQUESTS = st.lists(st.integers(0, 4), min_size=PEOPLE, max_size=PEOPLE).map(np.array)


@jax.jit
def matched(pairs, keep, requests, step):
    return match(pairs, keep & pairs.active, requests, 32, Draws(jnp.zeros(2, jnp.uint32), step), "mixing")


def listed(pairs):
    return list(zip(pairs.first.tolist(), pairs.second.tolist(), strict=True))[: int(pairs.count)]


@given(
    st.lists(st.tuples(REQUESTS, st.lists(st.booleans(), min_size=32, max_size=32)), min_size=1, max_size=5)
)
def test_matching_makes_no_self_or_duplicate_pairs_and_keeps_the_kept(steps):
    pairs = Pairs.empty(32)
    for step, (requests, keep) in enumerate(steps):
        kept = {pair for pair, stays in zip(listed(pairs), keep, strict=False) if stays}
        pairs, formed, _ = matched(pairs, np.array(keep), requests, step)
        found = listed(pairs)
        assert len(set(found)) == len(found) and all(a < b for a, b in found) and kept <= set(found)
        new = np.bincount(np.array(list(set(found) - kept), int).ravel(), minlength=PEOPLE)
        assert (new == formed).all() and (new <= requests).all()


def test_mixing_favours_no_slot():
    requests = np.array([1] * 7 + [0])
    tables = jax.vmap(lambda step: matched(Pairs.empty(32), True, requests, step).pairs)(jnp.arange(20_000))
    seen = collections.Counter(
        zip(*(np.ravel(a[:, :3]).tolist() for a in (tables.first, tables.second)), strict=True)
    )
    assert len(seen) == 21
    assert stats.chisquare(list(seen.values())).pvalue > 1e-3


@given(st.lists(st.booleans(), min_size=300, max_size=300).map(np.array))
def test_packing_keeps_order_and_counts_what_it_loses(keep):
    rows, count = jax.jit(slots.pack, static_argnums=2)(np.arange(1, 301), keep, 40)
    assert count == keep.sum()
    assert rows.tolist() == [*(np.flatnonzero(keep) + 1), *[0] * 40][:40]
