"""Processes within one person: repeated exposures, and conditions that come and go.

The updates are arithmetic on columns of 0 and 1, so the same lines serve exact and relaxed draws.
"""

import abc
from collections import OrderedDict
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array

from jaxsim.engine.chance.decay import Floats, chance
from jaxsim.engine.chance.distributions import correlate
from jaxsim.engine.context import Context
from jaxsim.engine.declarations.outputs import Output
from jaxsim.engine.declarations.parameters import ASSUMED, Parameter
from jaxsim.engine.declarations.timing import Timing
from jaxsim.engine.rates.effects import Effect, People
from jaxsim.engine.rates.hazards import DRAWN_AT_ENTRY, Hazard, Rate


class Update(NamedTuple):
    """One step of a process: changed columns, each person's events and steps at risk, and their score."""

    columns: People
    flows: dict[str, Floats]
    score: Any = 0.0


class Process(eqx.Module):
    """Something that happens to each person. `name` is its place in the model, and prefixes its columns."""

    @abc.abstractmethod
    def enter(self, name: str, identity: Array, context: Context) -> People:
        """The columns of people who are about to enter."""

    @abc.abstractmethod
    def step(self, name: str, people: People, context: Context) -> Update:
        """`people` is everybody at the start of the step; the column `present` is 0 in empty slots."""

    @abc.abstractmethod
    def outputs(self, name: str) -> dict[str, Output]: ...

    def start_year(self, name: str, people: People) -> People:
        """The columns that are reset each year."""
        return {}

    def seen(self, name: str, people: People, context: Context) -> People:
        """Columns that a step sees besides the stored ones, or in their place."""
        return {}


class Exposure(Hazard, Process):
    """An event that can happen any number of times in a step."""

    def __init__(self, rate: Rate, **effects: Effect) -> None:
        self.rate = rate
        self.effects = OrderedDict(effects)

    def enter(self, name: str, identity: Array, context: Context) -> People:
        zero = jnp.zeros(identity.shape, jnp.float32)
        multiplier = self.rate.multiplier(context.draw.lasting.normal(f"{name}.rate", identity))
        history = {f"{name}.{column}": zero for column in ("lifetime", "ever", "past_year", "days_since")}
        return {f"{name}.multiplier": multiplier} | history

    def start_year(self, name: str, people: People) -> People:
        return {f"{name}.past_year": jnp.zeros_like(people[f"{name}.past_year"])}

    def seen(self, name: str, people: People, context: Context) -> People:
        """The stored flag counts from 1 January, which is the past year only when the year ends."""
        this_year = people[f"{name}.past_year"]
        recent = people[f"{name}.days_since"] < (context.steps_per_year + 0.5) * context.step_days
        past_year = this_year + (1 - this_year) * people[f"{name}.ever"] * recent
        return {f"{name}.this_year": this_year, f"{name}.past_year": past_year}

    def step(self, name: str, people: People, context: Context) -> Update:
        rate = people["present"] * self(people[f"{name}.multiplier"], people, context.draw)
        count, score = context.draw.count(name, people["id"], rate * context.step_years)
        spared = 1 - jnp.minimum(count, 1)
        this_year = people.get(f"{name}.this_year", people[f"{name}.past_year"])
        columns = {
            f"{name}.lifetime": people[f"{name}.lifetime"] + count,
            f"{name}.ever": 1 - spared * (1 - people[f"{name}.ever"]),
            f"{name}.past_year": 1 - spared * (1 - this_year),
            f"{name}.days_since": spared * people[f"{name}.days_since"] + context.step_days,
        }
        return Update(columns, {f"{name}.events": count}, score)

    def outputs(self, name: str) -> dict[str, Output]:
        return {
            f"{name}.lifetime": Output.mean(f"{name}.lifetime", "exposures", f"lifetime count of {name}"),
            f"{name}.past_year": Output.mean(f"{name}.past_year", "share", f"any {name} in the past year"),
            f"{name}.incidence": Output.rate(f"{name}.events", "present", f"exposures to {name}"),
        }


class Condition(Process):
    """A state with onset and recovery, at most one of each in a step."""

    onset: Hazard
    recovery: Hazard
    correlation: Parameter

    def __init__(
        self, onset: Hazard, recovery: Hazard, correlation: float = 0.0, source: str = ASSUMED
    ) -> None:
        self.onset = onset
        self.recovery = recovery
        meaning = "Gaussian copula between a person's onset and recovery rates"
        self.correlation = Parameter(
            correlation, "correlation", "[-1, 1]", meaning, source, fixed=DRAWN_AT_ENTRY
        )

    def cautions(self, name: str, timing: Timing) -> Iterator[str]:
        yield from self.onset.too_fast(f"{name}.onset", timing)
        yield from self.recovery.too_fast(f"{name}.recovery", timing)

    def enter(self, name: str, identity: Array, context: Context) -> People:
        normals = [
            context.draw.lasting.normal(f"{name}.{end}.rate", identity) for end in ("onset", "recovery")
        ]
        onset, recovery = correlate(normals, self.correlation.value)
        zero = jnp.zeros(identity.shape, jnp.float32)
        return {
            f"{name}.onset.multiplier": self.onset.rate.multiplier(onset),
            f"{name}.recovery.multiplier": self.recovery.rate.multiplier(recovery),
        } | {f"{name}.{column}": zero for column in ("current", "ever", "episode_days")}

    def step(self, name: str, people: People, context: Context) -> Update:
        draw = context.draw
        current, ever = people[f"{name}.current"], people[f"{name}.ever"]
        flows, score = {f"{name}.time": people["present"] * current}, 0.0
        for end, hazard, eligible in (
            ("onset", self.onset, 1 - current),
            ("recovery", self.recovery, current),
        ):
            at_risk = people["present"] * eligible
            rate = hazard(people[f"{name}.{end}.multiplier"], people, draw)
            event = draw.event(f"{name}.{end}", people["id"], chance(rate * context.step_years), at_risk)
            flows[f"{name}.{end}.events"] = event.value
            score += event.score
        started, continuing = flows[f"{name}.onset.events"], current - flows[f"{name}.recovery.events"]
        # A relaxed person can be partly in an old episode and partly in a new one: weigh the two durations.
        old_share = continuing / jnp.maximum(continuing + started, 1e-3)
        columns = {
            f"{name}.current": continuing + started,
            f"{name}.ever": ever + (1 - ever) * started,
            f"{name}.episode_days": old_share * people[f"{name}.episode_days"] + context.step_days,
        }
        return Update(columns, flows, score)

    def outputs(self, name: str) -> dict[str, Output]:
        def without(totals: Mapping[str, Floats]) -> Floats:
            return totals["present"] - totals[f"{name}.time"]

        return {
            f"{name}.current": Output.mean(f"{name}.current", "share", f"{name} now"),
            f"{name}.ever": Output.mean(f"{name}.ever", "share", f"{name} now or in the past"),
            f"{name}.onset.incidence": Output.rate(
                f"{name}.onset.events", without, f"onsets among people without {name}"
            ),
            f"{name}.recovery.incidence": Output.rate(
                f"{name}.recovery.events", f"{name}.time", f"recoveries among people with {name}"
            ),
        }
