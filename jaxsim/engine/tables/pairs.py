"""A padded table of partnerships, and uniformly random matching into it."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxsim.engine.chance.draws import Draws
from jaxsim.engine.tables.fusion import once
from jaxsim.engine.tables.slots import pack, place, repeat, running_total, take

# A request's label is its owner's slot and its number among the owner's requests, in 32 bits.
_REQUEST_BITS = 8
MOST_REQUESTS = 2**_REQUEST_BITS - 1


class Pairs(eqx.Module):
    """The slots of both partners, the lower first. The first `count` rows are in use."""

    first: Int[Array, " pair"]
    second: Int[Array, " pair"]
    count: Int[Array, ""]

    @classmethod
    def empty(cls, capacity: int) -> "Pairs":
        return cls(jnp.zeros(capacity, jnp.int32), jnp.zeros(capacity, jnp.int32), jnp.int32(0))

    @property
    def active(self) -> Bool[Array, " pair"]:
        return jnp.arange(self.first.shape[0]) < self.count

    def both(self, column: Array) -> tuple[Array, Array]:
        """A column of people, at each partner."""
        return take(column, self.first), take(column, self.second)

    def mean(self, column: Array) -> Float[Array, " pair"]:
        first, second = self.both(column)
        return (first + second) / 2

    @jax.named_scope("whole_numbers")
    def credit(self, values: Array, slots: int) -> Float[Array, " slot"]:
        """For each person, the sum of `values` over their pairs. Unused rows must hold zero.

        The values must be whole numbers, whose sum is the same in whatever order a GPU adds them. They are
        added as floats, which carry derivatives, and the NaN that shows a bad rate.
        """
        total = jnp.zeros(slots, jnp.float32)
        for partner in (self.first, self.second):
            # Unused rows are spread out, as additions to one slot would each wait for the last.
            target = jnp.where(self.active, partner, jnp.arange(partner.shape[0]) % 16)
            total = total.at[target].add(values.astype(jnp.float32), mode="drop", wrap_negative_indices=False)
        return total


class Matching(NamedTuple):
    """The new table, each person's new partners, and the number of requests that were made."""

    pairs: Pairs
    formed: Float[Array, " slot"]
    requests: Int[Array, ""]


def match(
    pairs: Pairs, keep: Bool[Array, " pair"], requests: Array, capacity: int, draw: Draws, stream: str
) -> Matching:
    """Keep some pairs, and pair up people's requests (at most `MOST_REQUESTS` each) uniformly at random.

    A request stays unmet if it is the odd one out, or meets its own owner or someone who is already a
    partner. The caller should repeat it in the next step, so that the realised rate is not lowered.
    """
    requests = requests.astype(jnp.int32)
    ends = running_total(requests)
    starts, total = ends - requests, ends[-1]
    capacity += capacity % 2
    position = jnp.arange(capacity)
    owner, rank = repeat(requests, starts, capacity)
    labels = (owner.astype(jnp.uint32) << _REQUEST_BITS) + rank.astype(jnp.uint32)
    shuffled = draw.shuffle(stream, labels, position < total)

    # Neighbours in the shuffled order meet. A meeting is known by the request of its lower slot.
    slot = once((shuffled >> _REQUEST_BITS).astype(jnp.int32))
    request = once(take(starts, slot) + (shuffled & MOST_REQUESTS).astype(jnp.int32))
    meets = place(slot.reshape(-1, 2)[:, ::-1].ravel(), request, (position | 1) < total, capacity, empty=-1)
    first, second = once(jnp.minimum(slot[::2], slot[1::2])), once(jnp.maximum(slot[::2], slot[1::2]))
    meeting = jnp.minimum(request[::2], request[1::2])
    met = (position[1::2] < total) & (first != second)

    # Only two people's earliest meeting counts, and not even that if they are partners already.
    first, second = jnp.concatenate([pairs.first, first]), jnp.concatenate([pairs.second, second])
    number = jnp.where(jnp.concatenate([keep, met]), take(requests, first), 0)
    earliest = _earliest_meeting(meets, take(starts, first), number, second)
    old = keep.shape[0]
    partners_already = place(keep, earliest[:old], keep, capacity, empty=False)
    accepted = once(met & (earliest[old:] == meeting) & ~take(partners_already, meeting))

    formed = Pairs(first[old:], second[old:], total // 2).credit(accepted, requests.shape[0])
    table, count = pack((first, second), jnp.concatenate([keep, accepted]), old)
    return Matching(Pairs(table[0], table[1], count), formed, total)


def _earliest_meeting(meets: Array, start: Array, number: Array, partner: Array) -> Array:
    """For each pair, the first of the `number` requests from `start` on that met `partner`, if any."""

    def look(turn: Array, found: Array) -> Array:
        offset = number - 1 - turn
        hit = (offset >= 0) & (take(meets, start + offset) == partner)
        return jnp.where(hit, start + offset, found)

    return jax.lax.fori_loop(0, number.max(), look, jnp.full_like(start, meets.shape[0]))
