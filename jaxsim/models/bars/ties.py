"""Both networks in one table, and their daily dissolution.

A man is the node `2 * slot` in the main network and `2 * slot + 1` in the casual one. New ties are appended,
ended ones are marked, and the table is packed every few weeks.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxsim.engine.context import Context
from jaxsim.engine.rates.effects import People
from jaxsim.engine.tables.neighbours import Neighbours
from jaxsim.engine.tables.slots import gather, pack, put, running_total, take
from jaxsim.models.bars.networks import Networks
from jaxsim.models.bars.population import DAYS
from jaxsim.parts.hiv.roles import Roles

CIRCUMCISED = 4
_PACKING_DAYS = 32


class Rows(NamedTuple):
    """`first` is the lower node. A partner's trait is his role, plus `CIRCUMCISED` if he is.

    For gradients, a tie's row in its ledger travels with it through a day, as `shared`.
    """

    open: Bool[Array, " tie"]
    first: Int[Array, " tie"]
    second: Int[Array, " tie"]
    first_trait: Int[Array, " tie"]
    second_trait: Int[Array, " tie"]
    condom_quantile: Float[Array, " tie"]
    start: Int[Array, " tie"]
    shared: Any = None

    @property
    def kind(self) -> Int[Array, " tie"]:
        return self.first & 1

    def both(self, column: Array) -> tuple[Array, Array]:
        """A column of men, at each partner."""
        return gather(column, self.first >> 1), gather(column, self.second >> 1)


class Ties(NamedTuple):
    rows: Rows
    used: Int[Array, ""]

    def neighbours(self, slots: int) -> Neighbours:
        return Neighbours.of(self.rows.first, self.rows.second, self.rows.open, 2 * slots)

    def degrees(self, slots: int) -> Float[Array, "slot 2"]:
        return self.neighbours(slots).degree().reshape(slots, 2).astype(jnp.float32)

    def keep(self, kept: Bool[Array, " tie"]) -> "Ties":
        return Ties(self.rows._replace(open=self.rows.open & kept), self.used)

    def sharing(self, shared: Any) -> "Ties":
        return Ties(self.rows._replace(shared=shared), self.used)

    def append(self, new: Rows) -> "Ties":
        """`used` passes the capacity if rows were lost."""
        ends = self.used + running_total(new.open)
        target = jnp.where(new.open, ends - 1, self.rows.open.shape[0])
        return Ties(jax.tree.map(lambda old, rows: put(old, target, rows), self.rows, new), ends[-1])

    def tidy(self, context: Context) -> "Ties":
        return jax.lax.cond(
            context.step % _PACKING_DAYS == 0,
            lambda: Ties(*pack(self.rows, self.rows.open, self.rows.open.shape[0])),
            lambda: self,
        )


def describe(
    pairs: tuple[Array, Array],
    made: Array,
    people: People,
    networks: Networks,
    roles: Roles,
    context: Context,
) -> Rows:
    """The rows of new ties. Traits are lasting draws, so they need no column of their own."""
    draw, kind = context.draw, pairs[0] & 1

    def trait(node: Array) -> Array:
        identity = take(people["id"], node >> 1)
        uniform = draw.lasting.uniform("role", (identity, kind))
        role = networks.each(kind, lambda network: network.roles.choose(uniform)).astype(jnp.int32)
        return role + CIRCUMCISED * (
            draw.lasting.uniform("circumcised", identity) < roles.circumcised_share.value
        )

    start = jnp.full_like(kind, context.step)
    return Rows(made, *pairs, trait(pairs[0]), trait(pairs[1]), draw.uniform("condoms.class", pairs), start)


def break_up_chance(rows: Rows, networks: Networks) -> Float[Array, " tie"]:
    rate = networks.each(rows.kind, lambda network: network.fitted.break_up * network.dissolution_rr.value)
    return rate * (1 / DAYS)


def dissolving(rows: Rows, networks: Networks, context: Context) -> Bool[Array, " tie"]:
    return context.draw.uniform("dissolution", (rows.first, rows.second)) < break_up_chance(rows, networks)
