"""Optional effects on testing and adherence, which cost nothing while their ratios are 1."""

import jax
import jax.numpy as jnp

from jaxsim.engine.chance.decay import Floats
from jaxsim.engine.chance.draws import Draws
from jaxsim.engine.rates.effects import CumulativeEffect, Effect, People, RecentEffect, StateEffect
from jaxsim.engine.rates.hazards import relative


def ratio_of(effects: dict[str, Effect], people: People, draw: Draws) -> Floats:
    """The product of the effects. A ratio of 1 still has a derivative, so only exact runs skip the work."""
    if not effects:
        return jnp.float32(1)
    plain = (CumulativeEffect, RecentEffect, StateEffect)
    ratios = [each.rr.value for each in effects.values() if isinstance(each, plain) and type(each) in plain]
    if draw.method != "exact" or len(ratios) < len(effects):
        return relative(effects, people, draw)
    idle = jnp.stack([jnp.all(ratio == 1) for ratio in ratios]).all()
    return jax.lax.cond(idle, lambda: jnp.ones_like(people["age"]), lambda: relative(effects, people, draw))
