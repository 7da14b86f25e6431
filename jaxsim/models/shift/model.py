"""SHIFT: violence → depression and hazardous drinking → partnerships and condom use."""

import math
import re
from collections import OrderedDict
from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Int

from jaxsim.engine.context import Context
from jaxsim.engine.declarations.associations import Census, census_columns
from jaxsim.engine.declarations.outputs import Output, Strata, Totals
from jaxsim.engine.declarations.timing import Timing
from jaxsim.engine.model import Defaults, Model
from jaxsim.engine.rates.effects import People
from jaxsim.engine.rates.hazards import settle
from jaxsim.engine.tables.pairs import Pairs
from jaxsim.engine.tables.slots import round_up
from jaxsim.models.shift import defaults as parts
from jaxsim.parts.partnerships import Partnerships
from jaxsim.parts.population import (
    COHORTS,
    ENTRY_AGE,
    EXIT_AGE,
    WEEKS,
    Population,
    replace_cohort,
    with_age,
)
from jaxsim.parts.processes import Condition, Process, Update
from jaxsim.parts.sex import Acts, Condoms, Sex

_NETWORK_OUTPUTS = ("partners.", "partnerships.", "sex.")
_UNCHECKED = ("interventions", "population")


def _target(parameter: str) -> str:
    """The parameter itself, or the one on which an intervention's size acts."""
    return re.sub(r"^interventions\.\d+\.(set|scale)\.", "", parameter)


def _owner(parameter: str) -> str:
    return _target(parameter).partition(".")[0]


class State(NamedTuple):
    people: People
    pairs: Pairs
    entry_rate: Array
    demand: dict[str, Int[Array, ""]]


class Week(NamedTuple):
    """One step: the next state, and each person's events and time at risk."""

    state: State
    flows: dict[str, Array]
    acts: Acts | None


class Shift(Model):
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

    def needs_network(self, context: Context) -> bool:
        """Partnerships are most of the cost and affect nothing upstream, so they run only when reported."""
        return any(word in output for output in context.plan.outputs for word in _NETWORK_OUTPUTS)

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

    def entrants(self, cohort: Array, member: Array, rate: Array, context: Context) -> People:
        """Every column, for people in the null state."""
        people = self.population.enter(cohort, member, rate, context)
        identity = people["id"]
        for name, process in self.processes.items():
            people |= process.enter(name, identity, context)
        traits = self.partnerships.enter(identity, context)
        scores = {
            "score.own": jnp.zeros(identity.shape),
            "score.network": people["score.network"] + traits.score,
        }
        return people | traits.columns | self.sex.enter(identity, context) | scores

    def init(self, context: Context) -> State:
        rate = self.population.entry_rate(context.size)
        slot = jnp.arange(context.capacity["cohort"] * COHORTS)
        people = settle(self.entrants(slot % COHORTS, slot // COHORTS, rate, context))
        people |= self.population.thin(people, context)
        demand = {"cohort": jnp.ceil(rate).astype(jnp.int32), "pairs": jnp.int32(0), "requests": jnp.int32(0)}
        return State(people, Pairs.empty(context.capacity["pairs"]), rate, demand)

    def start_year(self, state: State, context: Context) -> State:
        member, cohort = jnp.arange(context.capacity["cohort"]), context.year + COHORTS - 1
        entrants = self.entrants(jnp.full_like(member, cohort), member, state.entry_rate, context)
        people = replace_cohort(state.people, settle(entrants), cohort)
        for name, process in self.processes.items():
            people |= process.start_year(name, people)
        return state._replace(people=people | self.sex.start_year(people, self.condoms))

    def leaving(self, people: People, context: Context) -> tuple[Update, Array]:
        """The step's deaths, and who is gone after it."""
        died, leaving = self.population.leaving(people, context)
        return Update({"alive": people["alive"] * (1 - leaving)}, {"deaths": died.value}, died.score), leaving

    def acts(self, people: People, pairs: Pairs, context: Context) -> Acts:
        """Nothing in this model depends on acts, so the burn-in does without them."""
        return context.if_reported(lambda: self.sex.acts(people, pairs, self.condoms, context))

    def seen(self, state: State, context: Context) -> People:
        """Everybody as effects see them in this step."""
        people = with_age(state.people, context)
        for name, process in self.processes.items():
            people |= process.seen(name, people, context)
        return people

    def week(self, state: State, context: Context) -> Week:
        people = self.seen(state, context)
        deaths, leaving = self.leaving(people, context)
        # Processes see nothing downstream of them, which is what lets a run skip the network.
        upstream = {name: column for name, column in people.items() if not name.startswith(_NETWORK_OUTPUTS)}
        updates = [("alive", deaths)]
        updates += [
            ("own", process.step(name, upstream, context)) for name, process in self.processes.items()
        ]

        pairs, demand, acts = state.pairs, state.demand, None
        if self.needs_network(context):
            acts = self.acts(people, pairs, context)
            totals = [pairs.credit(count, leaving.shape[0]) for count in acts]
            had = dict(zip(("sex.acts", "sex.condomless_acts"), totals, strict=True))
            sex = Update(
                {k: people[k] + v for k, v in had.items()}, {f"{k}.events": v for k, v in had.items()}
            )
            turnover, pairs, requests = self.partnerships.step(people, pairs, leaving, context)
            updates += [("network", sex), ("network", turnover)]
            demand = demand | {
                "pairs": jnp.maximum(demand["pairs"], pairs.count),
                "requests": jnp.maximum(demand["requests"], requests),
            }

        after, flows = dict(state.people), {"present": people["present"]}
        for ledger, update in updates:
            after |= update.columns
            flows |= update.flows
            if context.draw.method != "exact":
                after[f"score.{ledger}"] += update.score
        return Week(State(after, pairs, state.entry_rate, demand), flows, acts)

    def weight(self, name: str, people: People, context: Context) -> Any:
        """A total is weighted by the scores of the draws that it can depend on; others only add noise."""
        score = people["score.alive"]
        if name != "population.count":
            score += people["score.own"]
        if self.needs_network(context) and name.startswith(_NETWORK_OUTPUTS):
            score += people["score.network"]
        return context.draw.weight(score)

    def step(self, state: State, context: Context) -> tuple[State, Totals]:
        week = self.week(state, context)
        age, people = with_age(state.people, context)["age"], week.state.people

        def tally() -> Totals:
            flows = {name: flow * self.weight(name, people, context) for name, flow in week.flows.items()}
            return self.strata.tally(flows, age)

        return week.state, context.if_reported(tally)

    def census(self, state: State, context: Context) -> Census:
        people = with_age(state.people, context)
        people["partners.concurrent"] = (people["partners.current"] >= 2).astype(jnp.float32)
        columns = census_columns(self.outputs(), people | self.sex.recalled(people))
        weight = people["present"] * self.weight("partners.current", people, context)
        return Census(people["id"], people["age"], weight, columns)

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
