"""The nation: its size, births, ageing and deaths, for the compartments and the agents without HIV."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxsim.engine.chance import counts
from jaxsim.engine.chance.decay import chance
from jaxsim.engine.chance.draws import Draws
from jaxsim.engine.declarations.parameters import Parameter
from jaxsim.engine.errors import InputError
from jaxsim.engine.tables.slots import gather
from jaxsim.models.mac import layout
from jaxsim.models.mac.layout import ACTIVE, ELDERS, FIRST_COHORT, MONTHS
from jaxsim.models.mac.sources import AT_START, CODE
from jaxsim.models.mac.state import Agents, Compartments

_CHILD_YEARS = layout.ENTRY // MONTHS
_WOMEN_DIE = np.array([0.2, 0.4, 0.6, 0.6, 1.3, 1.3, 4.8]) / 1000
_MEN_DIE = np.array([0.5, 1.3, 1.4, 1.4, 2.1, 2.1, 7.9]) / 1000


def binomial(draw: Draws, stream: str, trials: Array, probability: Array) -> Int[Array, "..."]:
    """A binomial count for each compartment."""
    uniform = draw.uniform(stream, jnp.arange(trials.size).reshape(trials.shape))
    drawn = counts.binomial(uniform, trials.astype(jnp.float32), probability, terms=1)
    return jnp.minimum(drawn.astype(jnp.int32), trials)  # above 2**24, single precision can round up


class Population(eqx.Module):
    sizes: Parameter
    age_shares: Parameter
    entry_rate: Parameter
    mortality: Parameter

    def __init__(self) -> None:
        meaning = "people of all ages in the nation, by group"
        self.sizes = Parameter([151e6, 150e6, 7e6], "people", "[1, 1e10]", meaning, CODE, fixed=AT_START)
        shares = [0.058, 0.099, 0.067, 0.067, 0.074, 0.074, 0.247]
        meaning = "share of all ages in each age group from 13 to 64, at the start"
        self.age_shares = Parameter(shares, "share", "[0, 1]", meaning, CODE, fixed=AT_START)
        meaning = "people who turn 13, as a share of the starting population"
        fixed = "cohorts are set aside up to 53 years before they enter"
        self.entry_rate = Parameter(0.0124, "per year", "[0, 0.07]", meaning, CODE, fixed=fixed)
        meaning = "death rate without HIV, by group and age group"
        self.mortality = Parameter([_WOMEN_DIE, _MEN_DIE, _MEN_DIE], "per year", "[0, 1]", meaning, CODE)

    def check(self, name: str) -> None:
        young = np.sum(self.age_shares.value) + _CHILD_YEARS * self.entry_rate.value
        if young > 1 + 1e-9:
            raise InputError(
                f"{name}.age_shares and {_CHILD_YEARS} years of {name}.entry_rate put {young:.3f} of the "
                "population under 65. It can be at most 1."
            )

    def census(self, size: Array, degree_shares: Array) -> Int[Array, "group place bin"]:
        """Everybody at the start, agent or not. Age and degree are independent."""
        shares, entering = self.age_shares.value, self.entry_rate.value
        elders = jnp.maximum(1 - shares.sum() - _CHILD_YEARS * entering, 0)
        places = jnp.concatenate([shares, elders[None], jnp.full(layout.COHORTS, entering)])
        return layout.apportion(size[:, None] * places, degree_shares[:, None, :])

    def age(
        self, compartments: Compartments, births: Array, now: Any, draw: Draws
    ) -> tuple[Compartments, Array]:
        """A month later, and the number who died or turned 65 in each cell.

        Movers are drawn from a cell's total and only then split by the second disease, so that the totals,
        which HIV depends on, never depend on that disease.
        """
        people, sti = compartments.people[:, ACTIVE], compartments.sti[:, ACTIVE]
        rates = jnp.stack(
            jnp.broadcast_arrays(self.mortality.value, 1 / layout.AGE_WIDTHS.astype(np.float32))
        )
        died, aged = binomial(draw, "population.moves", jnp.stack([people] * 2), rates[..., None] / MONTHS)
        aged = jnp.minimum(aged, people - died)
        prevalence = sti / jnp.maximum(people, 1)
        died_sti, aged_sti = binomial(draw, "population.moves.sti", jnp.stack([died, aged]), prevalence)
        died_sti = jnp.clip(died_sti, died - (people - sti), sti)
        aged_sti = jnp.clip(aged_sti, aged - (people - died - sti + died_sti), sti - died_sti)

        def moved(every: Array, died: Array, aged: Array) -> Array:
            return every.at[:, ACTIVE].add(-died - aged).at[:, 1 : layout.AGES].add(aged[:, :-1])

        after = moved(compartments.people, died, aged)
        months_left = MONTHS - now % MONTHS
        entering = after[:, FIRST_COHORT] // months_left
        after = after.at[:, 0].add(entering).at[:, FIRST_COHORT].add(-entering)
        next_year = jnp.concatenate(
            [after[:, : ELDERS + 1], after[:, FIRST_COHORT + 1 :], births[:, None]], 1
        )
        left = jnp.zeros_like(after).at[:, ACTIVE].set(died.at[:, -1].add(aged[:, -1]))
        after = jnp.where(months_left == 1, next_year, after)
        return Compartments(after, moved(compartments.sti, died_sti, aged_sti)), left

    def leaving(self, agents: Agents, now: Any, draw: Draws) -> Bool[Array, " agent"]:
        """The agents without HIV who die this month, or turn 65 at its end."""
        age = now - agents.birth
        risk: Float[Array, "group age"] = chance(self.mortality.value / MONTHS)
        own = gather(risk.ravel(), agents.group * layout.AGES + layout.age_group(age))
        died = draw.uniform("population.mortality", agents.id) < own
        return agents.present & ~agents.hiv & (age >= layout.ENTRY) & (died | (age + 1 >= layout.EXIT))
