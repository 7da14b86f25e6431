"""The open population: Poisson entries at 18, death, and exit at 34.

The table of men is a ring of yearly cohorts: slot `k * COHORTS + c` holds member `k` of cohort `c`. A cohort
is written once, in the year in which it enters, over the one that has just aged out.
"""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Int

from jaxsim.engine.chance import counts
from jaxsim.engine.chance.decay import Floats
from jaxsim.engine.context import Context
from jaxsim.engine.declarations.parameters import Parameter
from jaxsim.engine.rates.effects import People
from jaxsim.engine.rates.hazards import DRAWN_AT_ENTRY
from jaxsim.parts.hiv.classes import by_band
from jaxsim.parts.hiv.sources import CODE

DAYS = 365
ENTRY_AGE, OLDER_AGE, EXIT_AGE = 18, 26, 34
STAY_YEARS = EXIT_AGE - ENTRY_AGE
STAY = STAY_YEARS * DAYS
COHORTS = STAY_YEARS + 1
_MORTALITY_AGES = (20, 25)
_MEMBER_BITS = 21


class Population(eqx.Module):
    entry_rate: Parameter
    mortality: Parameter

    def __init__(self) -> None:
        meaning = "entrants for each man at the start: 2 a day for 10,000"
        self.entry_rate = Parameter(0.073, "per year", "[0, 0.2]", meaning, CODE, fixed=DRAWN_AT_ENTRY)
        meaning = "background death rate at ages 18-19, 20-24 and from 25"
        rates = (0.000966, 0.001896, 0.001976)
        self.mortality = Parameter(rates, "per year", "[0, 1]", meaning, CODE, personal=True)

    def death_rate(self, age: Floats) -> Floats:
        return by_band(self.mortality.value, _MORTALITY_AGES, age)

    def arrivals(self, context: Context) -> Int[Array, ""]:
        """The size of the cohort that enters in this year."""
        mean = self.entry_rate.value * context.size
        return counts.poisson(context.draw.uniform("entry.count", 0), mean).astype(jnp.int32)


def founders(cohort: Int[Array, " slot"], size: int) -> Int[Array, " slot"]:
    """The sizes of the cohorts that are there from the start, which add up to `size`."""
    return jnp.where(cohort < STAY_YEARS, (size + cohort) // STAY_YEARS, 0)


def identify(cohort: Array, member: Array) -> Array:
    return (cohort.astype(jnp.uint32) << _MEMBER_BITS) + member.astype(jnp.uint32)


def enter(cohort: Int[Array, " slot"], member: Array, members: Array, context: Context) -> People:
    """Cohort `c` enters on uniform days of year `c − 16`: given their number, that is a Poisson process."""
    identity = identify(cohort, member)
    day = (context.draw.lasting.bits("entry.day", identity) % DAYS).astype(jnp.int32)
    return {
        "id": identity,
        "entry_step": cohort * DAYS + day + 1 - STAY,
        "alive": (member < members).astype(jnp.float32),
    }


def with_age(people: People, context: Context) -> People:
    """Add the columns that follow from the clock: `days` since entry, `age` in years, and `present`."""
    days = context.step - people["entry_step"]
    # Rounding must not put a birthday on the wrong side of a whole year.
    age = jnp.clip(days, 0, STAY) * (1 / DAYS) + (ENTRY_AGE + 0.01 / DAYS)
    return people | {"days": days, "age": age, "present": jnp.where(days >= 0, people["alive"], 0)}
