"""BARS: HIV on the main and casual networks of young Black men who have sex with men, in Houston."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from jaxsim.engine.agents import AgentModel, Move, Storage, Update
from jaxsim.engine.chance.draws import hold
from jaxsim.engine.chance.hashing import hashed
from jaxsim.engine.context import Context, Needs
from jaxsim.engine.declarations.associations import Census, census_columns
from jaxsim.engine.declarations.outputs import Output, Strata, Totals
from jaxsim.engine.declarations.parameters import replaced
from jaxsim.engine.model import Defaults
from jaxsim.engine.rates.effects import People
from jaxsim.engine.tables.columns import FLAG, count
from jaxsim.engine.tables.fusion import apart
from jaxsim.engine.tables.slots import gather, pack, put, replace_cohort, round_up
from jaxsim.models.bars import formation, outputs, population
from jaxsim.models.bars.networks import Networks
from jaxsim.models.bars.population import COHORTS, DAYS, ENTRY_AGE, EXIT_AGE, OLDER_AGE, STAY, with_age
from jaxsim.models.bars.sex import transmit
from jaxsim.models.bars.testing import HabitualTesting
from jaxsim.models.bars.ties import Ties, describe, dissolving
from jaxsim.models.bars.uptake import Progress, ScaleUp
from jaxsim.parts.hiv import Art, Hiv, Prep, Roles, detailed_outputs, standard_outputs

_OLDER_DAYS = (OLDER_AGE - ENTRY_AGE) * DAYS


class State(NamedTuple):
    people: People
    ties: Ties
    scale_up: Progress
    demand: dict[str, Int[Array, ""]]


def _adherence_quantile(people: People, context: Context) -> Array:
    """Each man's draw for his PrEP habit: from the eve of his entry or 26th birthday, or from the start."""
    drawn = jnp.maximum(people["entry_step"] - 1 + (people["days"] >= _OLDER_DAYS) * _OLDER_DAYS, 0)
    return replaced(context.draw, step=drawn).uniform("hiv.prep.habit", people["id"])


class Bars(AgentModel):
    """The model of Lee et al. 2023, with the values that its authors ran."""

    population: population.Population
    networks: Networks
    roles: Roles
    hiv: Hiv[HabitualTesting]
    prep_scale_up: ScaleUp

    name: ClassVar[str] = "bars"
    description: ClassVar[str] = "HIV on main and casual networks of young Black MSM in Houston (Lee et al.)"
    caveat: ClassVar[str] = (
        "The defaults are the values in the authors' code, and some differ from their paper: condoms remove "
        "20 % of the risk, and suppressed men still transmit. The scenario bars-paper has the paper's values."
    )
    defaults: ClassVar[Defaults] = Defaults(size=10_000, burn_in=100, years=10, replicates=4)
    strata: ClassVar[Strata] = Strata(edges=(ENTRY_AGE, OLDER_AGE, EXIT_AGE))
    age_range: ClassVar[tuple[int, int]] = (ENTRY_AGE, EXIT_AGE)
    steps_per_year: ClassVar[int] = DAYS
    headline: ClassVar[tuple[str, ...]] = (
        "hiv.prevalence",
        "hiv.incidence",
        "hiv.incidence_network",
        "hiv.on_art",
        "hiv.on_prep",
        "partners.current",
    )

    def __init__(self) -> None:
        self.interventions = ()
        self.population = population.Population()
        self.networks = Networks()
        self.roles = Roles()
        self.hiv = Hiv(HabitualTesting(), Art(), Prep())
        self.prep_scale_up = ScaleUp()

    def outputs(self) -> dict[str, Output]:
        return standard_outputs() | detailed_outputs(DAYS) | outputs.declared()

    def prepare(self) -> Self:
        return replaced(self, networks=self.networks.prepare(self.population))

    def capacity(self, size: int) -> dict[str, int]:
        # What the defaults need for each man at the start, and a margin for chance.
        def rows(mean: float, deviations: float) -> int:
            return round_up(mean + deviations * math.sqrt(mean) + 4)

        return {
            "cohort": rows(0.073 * size, 4),
            "ties": rows(0.46 * size, 5),
            "proposals": 2 * rows(0.0025 * size + 10, 6),
        }

    def demand(self, state: State) -> dict[str, Array]:
        return state.demand

    def needs(self, outputs: Sequence[str]) -> Needs:
        return Needs(())  # it has no part that can be left out

    def storage(self, context: Context) -> list[Storage]:
        own = ("population.entries", "population.deaths", "population.aged_out", "hiv.deaths")
        return [
            Storage({"alive": FLAG}, dict.fromkeys(own, count(1))),
            self.hiv.storage(STAY // DAYS, context),
        ]

    def most_of_one_age(self, context: Context) -> int:
        return context.capacity["cohort"]

    def _entrants(self, cohort: Array, member: Array, members: Array, context: Context) -> People:
        people = population.enter(cohort, member, members, context)
        habit = {"hiv.tests_per_year": jnp.zeros(member.shape, jnp.float32)}
        return people | habit | self.hiv.enter(people["id"], context).columns

    def init(self, context: Context) -> State:
        slot = jnp.arange(context.capacity["cohort"] * COHORTS)
        cohort, members = slot % COHORTS, population.founders(slot % COHORTS, context.size)
        stored = self._entrants(cohort, slot // COHORTS, members, context)
        people = with_age(stored, context)
        stored |= self.hiv.seed(people, people["present"], context).columns
        stored |= self._habits(people["id"], people["age"] >= OLDER_AGE, context)
        first = formation.first_ties(people, self.networks, context)
        rows = describe(first.pairs, first.accepted, people, self.networks, self.roles, context)
        ties = Ties(*pack(rows._replace(start=rows.start - 1), rows.open, context.capacity["ties"]))
        demand = {"cohort": members.max(), "ties": first.needed, "proposals": jnp.int32(0)}
        return State(stored, ties, Progress(jnp.zeros(4, jnp.int32), jnp.zeros(slot.shape)), demand)

    def start_year(self, state: State, context: Context) -> State:
        member, cohort = jnp.arange(context.capacity["cohort"]), context.year + COHORTS - 1
        members = self.population.arrivals(context)
        entrants = self._entrants(jnp.full_like(member, cohort), member, members, context)
        return state._replace(
            people=replace_cohort(state.people, entrants, cohort % COHORTS),
            demand=state.demand | {"cohort": jnp.maximum(state.demand["cohort"], members)},
        )

    def _habits(self, identity: Array, older: Array, context: Context) -> People:
        """How each of these men would test and take PrEP, if he drew his habits today."""
        uniform = context.draw.uniform("hiv.prep.habit", identity)
        return {
            "hiv.tests_per_year": self.hiv.testing.habit(identity, older, context),
            "hiv.prep.adherence_class": self.hiv.prep.adherence.choose(uniform),
        }

    def _new_habits(self, people: People, context: Context) -> People:
        """Men draw their habits on entering and on turning 26, so only two cohorts need a look."""
        member, older = jnp.arange(context.capacity["cohort"]), jnp.array([[False], [True]])
        cohort = context.year + COHORTS - 1 - older * (OLDER_AGE - ENTRY_AGE)
        slots = (member * COHORTS + cohort % COHORTS).ravel()
        identity, older = population.identify(cohort, member).ravel(), jnp.repeat(older.ravel(), len(member))
        due = gather(people["entry_step"], slots) + older * _OLDER_DAYS == context.step + 1
        slots = jnp.where(due, slots, len(people["id"]))
        drawn = self._habits(apart(identity), apart(older), context)
        return {name: put(people[name], slots, new) for name, new in drawn.items()}

    def seen(self, state: State, context: Context) -> People:
        people = with_age(state.people, context)
        return people | self.hiv.prep.reclassed(lambda: _adherence_quantile(people, context))

    def move(self, state: State, rare: Update, context: Context) -> Move:
        people = self.seen(state, context)
        present = people["present"]

        # Formation and dissolution both see yesterday's networks, which is what makes them separable.
        before = state.ties.tidy(context)
        new = formation.propose(before, people, state.demand["cohort"] * COHORTS, self.networks, context)
        parted = before.rows.open & dissolving(before.rows, self.networks, context)
        rows = describe(new.pairs, new.accepted, people, self.networks, self.roles, context)
        ties = before.keep(~parted).append(rows)

        caught = transmit(ties.rows, people, self.networks, self.roles, self.hiv, context)
        uptake, progress = self.prep_scale_up.uptake(self.hiv.prep, people, ties, state.scale_up, context)
        update = self.hiv.step(people, caught, uptake, present, context)

        mortality = self.population.death_rate(people["age"])
        died = context.fused.event(
            "population.mortality", hashed(people["id"]), mortality * (1 / DAYS), present
        )
        of_hiv = self.hiv.deaths(people, mortality, present - died.value, context).value
        aged_out = (present - died.value - of_hiv) * (people["days"] >= STAY - 1)
        deaths, of_hiv, leaving = hold(
            context.fused, died.value + of_hiv, of_hiv, died.value + of_hiv + aged_out
        )
        bereft = ties.rows.open & (sum(ties.rows.both(leaving)) > 0)

        entering = people["alive"] * (people["days"] == -1)
        flows = update.flows | {
            "population.entries": entering,
            "population.deaths": deaths,
            "population.aged_out": leaving - deaths,
            "hiv.deaths": of_hiv,
            "hiv.deaths_with_hiv": deaths * update.columns["hiv.infected"],
            "hiv.entries": entering * people["hiv.infected"],
            "hiv.exits": leaving * update.columns["hiv.infected"],
        }

        def endings() -> Totals:
            men = with_age(state.people, context)
            return self._if_fitted(
                outputs.endings(ties.rows, parted | bereft, context.step - parted, men, self.strata)
            )

        after = (
            state.people
            | self._new_habits(people, context)
            | update.columns
            | {"alive": people["alive"] - leaving}
        )
        needed = state.demand | {"ties": ties.used, "proposals": new.needed}
        demand = jax.tree.map(jnp.maximum, state.demand, needed)
        return Move(
            State(after, ties.keep(~bereft), progress, demand), flows, context.totals_if_reported(endings)
        )

    def _if_fitted(self, totals: Totals) -> Totals:
        """A fit that was skipped, or failed under tracing, must not pass for men without partners."""
        fitted = jnp.isfinite(self.networks.main.fitted.break_up + self.networks.casual.fitted.break_up)
        return {name: jnp.where(fitted, total, jnp.nan) for name, total in totals.items()}

    def _columns(self, state: State, context: Context) -> tuple[People, People]:
        people = with_age(state.people, context)
        columns = self.hiv.stocks(people) | outputs.partner_columns(state.ties, people["id"].shape[0])
        return people, columns | {"hiv.tests_per_year": self.hiv.testing.base_rate(people)}

    def census(self, state: State, context: Context) -> Census:
        people, columns = self._columns(state, context)
        return Census(people["id"], people["age"], people["present"], census_columns(self.outputs(), columns))

    def observe(self, state: State, context: Context) -> Totals:
        people, columns = self._columns(state, context)
        counted = {name: people["present"] * column for name, column in (columns | {"population": 1}).items()}
        gaps = outputs.age_gaps(state.ties.rows, people, self.strata)
        return self._if_fitted(self.strata.census(counted, people["age"]) | gaps)

    def members(self, state: State, context: Context) -> tuple[Array, Any]:
        return with_age(state.people, context)["age"], 0
