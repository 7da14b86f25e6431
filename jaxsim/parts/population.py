"""The open population: entry at 10, sexual debut, death, and exit at 60.

The table of people is a ring of yearly cohorts. A cohort is written once, in the year that it enters, over
the one that has just aged out, so the weekly step never looks for a free slot and nothing is inherited. Slot
`k * COHORTS + c` holds member `k` of cohort `c`, which lets the table grow at its end.
"""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxsim.engine.chance.decay import chance
from jaxsim.engine.chance.draws import Outcome
from jaxsim.engine.chance.hashing import hashed
from jaxsim.engine.context import Context
from jaxsim.engine.declarations.parameters import Parameter
from jaxsim.engine.errors import InputError
from jaxsim.engine.rates.curves import Curve, check_increasing
from jaxsim.engine.rates.effects import People
from jaxsim.engine.rates.hazards import DRAWN_AT_ENTRY

ENTRY_AGE, EXIT_AGE = 10, 60
WEEKS = 52
STAY = (EXIT_AGE - ENTRY_AGE) * WEEKS
COHORTS = EXIT_AGE - ENTRY_AGE + 1
_MEMBER_BITS = 20
# Multiples of the golden ratio spread any number of entrants evenly over the year.
_GOLDEN = np.uint32(2654435769)


class Debut(eqx.Module):
    ages: Parameter
    shares: Parameter

    def __init__(self, ages: list[int]) -> None:
        meaning = "years of age in which people first have sex"
        self.ages = Parameter(ages, "years", "[0, 120]", meaning, fixed=DRAWN_AT_ENTRY, whole=True)
        meaning = "share who begin in each of those years; normalised"
        self.shares = Parameter(
            np.ones(len(ages)), "weight", "[0, inf)", meaning, fixed=DRAWN_AT_ENTRY, along="ages"
        )

    def check(self, name: str) -> None:
        check_increasing(f"{name}.ages", self.ages)
        if not np.sum(self.shares.value) > 0:
            raise InputError(f"{name}.shares are all 0. At least one must be positive.")

    @property
    def span(self) -> tuple[int, int]:
        """The age before which nobody has had sex, and that by which everybody has."""
        ages = self.ages.value[self.shares.value > 0]
        return int(ages.min()), int(ages.max()) + 1

    def draw(self, identity: Array, context: Context) -> Outcome:
        draw = context.draw.lasting
        bounds = jnp.cumsum(self.shares.value)
        choice = (draw.uniform("debut.year", identity)[:, None] * bounds[-1] >= bounds[:-1]).sum(1)
        age = self.ages.value[choice] + draw.uniform("debut.week", identity)
        return Outcome(age, draw.score(self.shares.value[choice] / bounds[-1]))


class Population(eqx.Module):
    mortality: Curve
    debut: Debut

    def survival(self) -> Float[Array, " week"]:
        """The chance of being alive at each week since entry."""
        hazard = self.mortality.at(ENTRY_AGE + jnp.arange(STAY) / WEEKS) / WEEKS
        return jnp.exp(hazard - jnp.cumsum(hazard))

    def entry_rate(self, size: int) -> Float[Array, ""]:
        """Entrants a year that keep `size` people alive."""
        return size * WEEKS / self.survival().sum()

    def enter(self, cohort: Int[Array, " slot"], member: Array, rate: Array, context: Context) -> People:
        """Cohort `c` enters during year `c − 50`, so the first 50 are there from the start."""
        identity = (cohort.astype(jnp.uint32) << _MEMBER_BITS) + member.astype(jnp.uint32)
        draw = context.draw.lasting
        phase = member.astype(jnp.uint32) * _GOLDEN + draw.bits("entry.phase", cohort)
        week = ((phase >> 16) * WEEKS >> 16).astype(jnp.int32)
        exists = member + draw.uniform("entry.rounding", cohort) < rate
        debut = self.debut.draw(identity, context)
        return {
            "id": identity,
            "entry_step": cohort * WEEKS + week + 1 - STAY,
            "alive": exists.astype(jnp.float32),
            "debut_age": debut.value,
            # The expected number of entrants is proportional to the rate, and so is each one's weight.
            "score.alive": jnp.zeros(identity.shape) + draw.score(rate),
            "score.network": jnp.zeros(identity.shape) + debut.score,
        }

    def thin(self, people: People, context: Context) -> People:
        """Remove those of the first cohorts who would have died by now, which leaves the stationary ages."""
        survival = self.survival()[jnp.clip(-people["entry_step"], 0, STAY - 1)]
        alive, score = context.draw.lasting.whole.event(
            "entry.survived", people["id"], survival, people["alive"]
        )
        return {"alive": alive, "score.alive": people["score.alive"] + score}

    def leaving(self, people: People, context: Context) -> tuple[Outcome, Array]:
        """Who dies in this step, and who is gone after it, by death or age."""
        probability = chance(self.mortality.at(people["age"]) * context.step_years)
        died = context.fused.whole.event(
            "population.mortality", hashed(people["id"]), probability, people["present"]
        )
        return died, jnp.maximum(died.value, _ageing_out(people, context))

    def stirred(self, people: People, context: Context) -> Array:
        most = self.mortality.highest * context.step_years
        dying = context.draw.may_happen("population.mortality", hashed(people["id"]), most)
        return dying | _ageing_out(people, context)


def _ageing_out(people: People, context: Context) -> Array:
    return context.step + 1 - people["entry_step"] >= STAY


def with_age(people: People, context: Context) -> People:
    """Add the columns that follow from the clock: `age` in years, and `present`."""
    weeks = context.step - people["entry_step"]
    # Rounding must not put a birthday on the wrong side of a whole year.
    age = jnp.clip(weeks, 0, STAY) * (1 / WEEKS) + (ENTRY_AGE + 1e-3 / WEEKS)
    return people | {"age": age, "present": jnp.where(weeks >= 0, people["alive"], 0)}
