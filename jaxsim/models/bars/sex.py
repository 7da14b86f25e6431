"""A day's sex and transmission in every tie."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsim.engine.context import Context
from jaxsim.engine.rates.effects import People
from jaxsim.engine.tables.fusion import once
from jaxsim.engine.tables.slots import put
from jaxsim.models.bars.networks import Network, Networks
from jaxsim.models.bars.population import DAYS
from jaxsim.models.bars.ties import CIRCUMCISED, Rows
from jaxsim.parts.hiv import Hiv, Roles
from jaxsim.parts.hiv.classes import look_up


def transmit(
    rows: Rows, people: People, networks: Networks, roles: Roles, hiv: Hiv, context: Context
) -> Float[Array, " slot"]:
    """1 for each man whom a partner infects today. Act, condom and transmission share one draw."""
    # One column serves both sides, as looking partners up is the costly part.
    first, second = rows.both(once(hiv.infectivity(people) - hiv.susceptibility(people, context)))
    first_at_risk = first < 0
    own = jnp.where(first_at_risk, rows.first_trait, rows.second_trait)
    partner = (rows.first_trait + rows.second_trait - own) & (CIRCUMCISED - 1)
    role, circumcised = own & (CIRCUMCISED - 1), own >= CIRCUMCISED
    per_act = jnp.maximum(-first * second, 0) * roles.ratio(role, partner)
    covered = jnp.minimum(hiv.transmission.with_condom(per_act), 1)
    condomless = jnp.minimum(per_act * roles.condomless_ratio(role, partner, circumcised), 1)

    def daily(network: Network) -> Array:
        condom = look_up(network.condoms.probability.value, network.condoms.choose(rows.condom_quantile))
        return network.sex_rate.value * (1 / DAYS) * (condomless + condom * (covered - condomless))

    uniform = context.draw.uniform("transmission", (rows.first, rows.second))
    risk = networks.each(rows.kind, daily)
    passed = rows.open & ~(uniform >= risk)  # or NaN, which must show
    slot = jnp.where(first_at_risk, rows.first, rows.second) >> 1
    slots = people["id"].shape[0]
    return put(jnp.zeros(slots, jnp.float32), jnp.where(passed, slot, slots), 1 + 0 * first * second)
