"""SHIFT: violence → depression and hazardous drinking → partnerships and condom use."""

import math
import re
from collections import OrderedDict
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Int

from jaxsim.engine.agents import AT_RISK, AgentModel, Derived, Move, Storage, Update, Year
from jaxsim.engine.context import Context, Needs
from jaxsim.engine.declarations.associations import Census, census_columns
from jaxsim.engine.declarations.outputs import Output, Strata, Totals
from jaxsim.engine.declarations.timing import Timing
from jaxsim.engine.model import Defaults
from jaxsim.engine.rates.dependence import parts_read
from jaxsim.engine.rates.effects import People
from jaxsim.engine.rates.hazards import quantile_tables, settle
from jaxsim.engine.tables.columns import FLAG, count
from jaxsim.engine.tables.pairs import Pairs
from jaxsim.engine.tables.slots import replace_cohort, round_up
from jaxsim.models.shift import defaults as parts
from jaxsim.models.shift.needs import NETWORK, needs_of
from jaxsim.parts.cohorts import by_cohorts
from jaxsim.parts.partnerships import Partnerships
from jaxsim.parts.population import (
    COHORTS,
    ENTRY_AGE,
    EXIT_AGE,
    WEEKS,
    Population,
    with_age,
)
from jaxsim.parts.processes import Condition, Process, is_shipped
from jaxsim.parts.sex import Acts, Condoms, Sex

_NETWORK_OUTPUTS = ("partners.", "partnerships.", "sex.")
_UNCHECKED = ("interventions", "population")


def _target(parameter: str) -> str:
    """The parameter itself, or the one on which an intervention's size acts."""
    return re.sub(r"^interventions\.\d+\.(set|scale)\.", "", parameter)


def _owner(parameter: str) -> str:
    return _target(parameter).partition(".")[0]


def _upstream(people: People) -> People:
    """Processes see nothing downstream of them, which is what lets a run skip the network."""
    return {name: column for name, column in people.items() if not name.startswith(_NETWORK_OUTPUTS)}


class State(NamedTuple):
    people: People
    pairs: Pairs
    entry_rate: Array
    demand: dict[str, Int[Array, ""]]
    derived: Derived


class Week(NamedTuple):
    """One step: the next state, and each person's events and time at risk."""

    state: State
    flows: dict[str, Array]
    acts: Acts | None


class Shift(AgentModel):
    """Knight and Boily's model. Every rate in a step uses the state at that step's start."""

    population: Population
    processes: OrderedDict[str, Process]
    partnerships: Partnerships
    sex: Sex
    condoms: Condoms

    name: ClassVar[str] = "shift"
    description: ClassVar[str] = (
        "Violence, depression, drinking, partnerships and condom use (Knight and Boily)"
    )
    caveat: ClassVar[str] = (
        "The defaults are illustrative, not estimates: SHIFT's authors had not calibrated them."
    )
    defaults: ClassVar[Defaults] = Defaults(size=10_000, burn_in=50, years=10, replicates=4)
    strata: ClassVar[Strata] = Strata(edges=(10, 20, 30, 40, 50, 60))
    age_range: ClassVar[tuple[int, int]] = (ENTRY_AGE, EXIT_AGE)
    steps_per_year: ClassVar[int] = WEEKS
    days_per_year: ClassVar[float] = 7 * WEEKS
    headline: ClassVar[tuple[str, ...]] = (
        "population",
        "violence.past_year",
        "depression.current",
        "drinking.current",
        "partners.current",
        "sex.condomless_acts",
    )
    gradient_methods: ClassVar[tuple[str, ...]] = ("score", "relaxed")

    def __init__(self) -> None:
        self.interventions = ()
        self.population = parts.population()
        self.processes = OrderedDict(
            violence=parts.violence(), depression=parts.depression(), drinking=parts.drinking()
        )
        self.partnerships = parts.partnerships()
        self.sex = parts.sex()
        self.condoms = parts.condoms()

    def cautions(self, name: str, timing: Timing) -> Iterator[str]:
        first, last = self.population.debut.span
        for number, each in enumerate(self.interventions):
            names = [] if each.ages is None else [changed for _, changed, _ in each.changes()]
            sexual = [changed for changed in names if _owner(changed) not in ("population", *self.processes)]
            if sexual and each.misses(first, math.inf):
                yield f"interventions.{number} does nothing to {sexual[0]}: nobody has sex before {first}."
            elif "hiv.prep.coverage" in names and not each.misses(0, last):
                yield (
                    f"interventions.{number} gives its PrEP coverage only to those who have begun to have "
                    f"sex, which some do as late as {last - 1}. Among all of those ages it will be lower."
                )

    def outputs(self) -> dict[str, Output]:
        outputs = {
            "population": Output.total("population.count", "people", "people alive"),
            "population.mortality.incidence": Output.rate("deaths", "present", "deaths"),
        }
        for name, process in self.processes.items():
            outputs |= process.outputs(name)
        return outputs | self.partnerships.outputs() | self.sex.outputs()

    def needs(self, outputs: Sequence[str]) -> Needs:
        return needs_of(self, outputs)

    def packable(self) -> bool:
        return all(map(is_shipped, self.processes.values()))

    def running(self, context: Context) -> dict[str, Process]:
        return {name: process for name, process in self.processes.items() if context.plan.runs(name)}

    def storage(self, context: Context) -> list[Storage]:
        found = [Storage({"alive": FLAG}, {"present": AT_RISK, "deaths": count(1)}, rare=True)]
        found += [
            each.storage(name, context) for name, each in self.running(context).items() if is_shipped(each)
        ]
        return found + [getattr(self, name).storage() for name in NETWORK if context.plan.runs(name)]

    def most_of_one_age(self, context: Context) -> int:
        return context.capacity["cohort"]

    def through_year(self, state: State, context: Context, year: Year) -> tuple[State, Totals]:
        if context.plan.needs is None or not context.plan.needs.alone:
            return year(state)

        def of_some(people: People) -> tuple[People, Totals]:
            after, totals = year(state._replace(people=people))
            return after.people, totals

        people, totals = by_cohorts(state.people, context, of_some)
        return state._replace(people=people), totals

    def differentiable(self, parameter: str, output: str) -> bool:
        """A person's own scores miss whatever reaches them through partners. Acts and condoms need none."""
        owner, (effect, _, field) = _owner(parameter), _target(parameter).rpartition(".")
        shape = self.parameters().get(f"{effect}.shape") if field in ("days", "count") else None
        if shape is not None and shape.value == "step":  # its scale only moves a jump
            return False
        if owner in ("sex", "condoms"):
            return "(" not in output or "sex." not in output
        return not any(word in output for word in _NETWORK_OUTPUTS) and owner not in _UNCHECKED

    def gradient_method(self, parameter: str, output: str) -> str:
        """Scores are the cheapest, but noisy for frequent events, and never exactly 0 upstream."""
        owner, order = _owner(parameter), list(self.processes)
        if isinstance(self.processes.get(owner), Condition):
            suits = any(f"{name}." in output for name in order[order.index(owner) :])
        else:
            suits = owner in ("sex", "condoms") and output.startswith("sex.")
        return "score" if suits and self.differentiable(parameter, output) else "finite-difference"

    def capacity(self, size: int) -> dict[str, int]:
        # Per person, the defaults need 1.19 slots, and at their peak 0.245 pairs and 0.17 requests.
        margin = 3 * math.sqrt(size) + 8
        return {
            "cohort": round_up(1.2 * size / (COHORTS - 1)),
            "pairs": round_up(0.245 * size + margin / 2),
            "requests": round_up(0.17 * size + margin),
        }

    def demand(self, state: State) -> dict[str, Array]:
        return state.demand

    def entrants(self, cohort: Array, member: Array, rate: Array, derived: Any, context: Context) -> People:
        """Every column, for people in the null state."""
        people = self.population.enter(cohort, member, rate, context)
        identity = people["id"]
        for name, process in self.running(context).items():
            people |= process.enter(name, identity, context)
        if context.plan.runs("partnerships"):
            traits = self.partnerships.enter(identity, context)
            people |= traits.columns | {"score.network": people["score.network"] + traits.score}
        if context.plan.runs("sex"):
            people |= self.sex.enter(identity, derived["condoms"], context)
        return people | {"score.own": jnp.zeros(identity.shape)}

    def init(self, context: Context) -> State:
        rate = self.population.entry_rate(context.size)
        slot = jnp.arange(context.capacity["cohort"] * COHORTS)
        derived = {"condoms": self.condoms.probability.tables() if context.plan.runs("sex") else None}
        people = self.entrants(slot % COHORTS, slot // COHORTS, rate, derived, context)
        derived["rates"] = quantile_tables(people)
        people = settle(people, derived["rates"])
        people |= self.population.thin(people, context)
        demand = {"cohort": jnp.ceil(rate).astype(jnp.int32), "pairs": jnp.int32(0), "requests": jnp.int32(0)}
        return State(people, Pairs.empty(context.capacity["pairs"]), rate, demand, Derived(derived))

    def start_year(self, state: State, context: Context) -> State:
        member, cohort = jnp.arange(context.capacity["cohort"]), context.year + COHORTS - 1
        derived = state.derived.tables
        entrants = self.entrants(jnp.full_like(member, cohort), member, state.entry_rate, derived, context)
        people = replace_cohort(state.people, settle(entrants, derived["rates"]), cohort % COHORTS)
        for name, process in self.running(context).items():
            people |= process.start_year(name, people)
        if context.plan.runs("sex"):
            people |= self.sex.start_year(people)
        return state._replace(people=people)

    def leaving(self, people: People, context: Context) -> Update:
        """The step's deaths, and who is left after it."""
        (died, score), leaving = self.population.leaving(people, context)
        return Update({"alive": people["alive"] * (1 - leaving)}, {"deaths": died}, score)

    def may_leave(self, people: People, context: Context) -> Array:
        return self.population.stirred(people, context)

    def acts(self, people: People, pairs: Pairs, context: Context) -> Acts:
        """Nothing in this model depends on acts, so the burn-in does without them."""
        return context.if_reported(
            lambda: self.sex.acts(context.afresh(people), pairs, self.condoms, context)
        )

    def seen(self, state: State, context: Context) -> People:
        """Everybody as effects see them in this step."""
        people = with_age(state.people, context)
        for name, process in self.running(context).items():
            people |= process.seen(name, people, context)
        return people

    def rare_events(self, state: State, context: Context) -> Update:
        """Its score is by ledger."""
        people = self.seen(state, context)
        columns, flows, alive = self.leaving(people, context)
        flows, own = flows | {"present": people["present"]}, 0.0
        for name, process in self.running(context).items():
            update = process.step(name, _upstream(people), context)
            columns, flows, own = columns | update.columns, flows | update.flows, own + update.score
        return Update(columns, flows, {"alive": alive, "own": own})

    def stirred(self, state: State, context: Context) -> Array | None:
        running = {name: each for name, each in self.running(context).items() if is_shipped(each)}
        if any(parts_read(each) is None for each in running.values()):
            return None
        people = self.seen(state, context)
        stirred = self.may_leave(people, context)
        for name, process in running.items():
            stirred |= process.stirred(name, _upstream(people), context)
        return stirred & (people["present"] > 0)

    def week(self, state: State, rare: Update, context: Context) -> Week:
        people, updates = self.seen(state, context), []
        pairs, demand, acts = state.pairs, state.demand, None
        if context.plan.runs("sex"):
            acts = self.acts(people, pairs, context)
            read = parts_read(self)
            updates.append(self.sex.had(people, pairs, acts, read is None or "sex" in read, context))
        if context.plan.runs("partnerships"):
            turnover, pairs, needed = self.partnerships.step(people, pairs, rare.columns["alive"], context)
            updates.append(turnover)
            demand = demand | {table: jnp.maximum(demand[table], rows) for table, rows in needed.items()}

        after, flows = state.people | rare.columns, dict(rare.flows)
        for update in updates:
            after |= update.columns
            flows |= update.flows
        if context.draw.method != "exact":
            for ledger, score in (rare.score | {"network": sum(each.score for each in updates)}).items():
                after[f"score.{ledger}"] += score
        return Week(state._replace(people=after, pairs=pairs, demand=demand), flows, acts)

    def move(self, state: State, rare: Update, context: Context) -> Move:
        week = self.week(state, rare, context)
        return Move(week.state, week.flows, {})

    def weight(self, name: str, people: People, context: Context) -> Any:
        """A total is weighted by the scores of the draws that it can depend on; others only add noise."""
        score = people["score.alive"]
        if name != "population.count":
            score += people["score.own"]
        if context.plan.runs("partnerships") and name.startswith(_NETWORK_OUTPUTS):
            score += people["score.network"]
        return context.draw.weight(score)

    def census(self, state: State, context: Context) -> Census:
        people = with_age(state.people, context)
        if context.plan.runs("partnerships"):
            people["partners.concurrent"] = (people["partners.current"] >= 2).astype(jnp.float32)
        if context.plan.runs("sex"):
            people |= self.sex.recalled(people)
        outputs = self.outputs()
        if context.plan.needs is not None:
            outputs = {name: each for name, each in outputs.items() if name in people}
        weight = people["present"] * self.weight("partners.current", people, context)
        return Census(people["id"], people["age"], weight, census_columns(outputs, people))

    def observe(self, state: State, context: Context) -> Totals:
        people = with_age(state.people, context)
        columns = self.census(state, context).columns | dict.fromkeys(("population", "population.count"), 1.0)
        weighted = {
            name: people["present"] * column * self.weight(name, people, context)
            for name, column in columns.items()
        }
        return self.strata.census(weighted, people["age"])

    def members(self, state: State, context: Context) -> tuple[Array, Any]:
        return with_age(state.people, context)["age"], 0
