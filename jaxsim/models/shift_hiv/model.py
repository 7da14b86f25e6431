"""SHIFT's causal diagram to its end: its partnerships, acts and condom use transmit HIV."""

from typing import Any, ClassVar

import jax.numpy as jnp
from jaxtyping import Array

from jaxsim.engine.chance.decay import chance
from jaxsim.engine.chance.draws import Outcome
from jaxsim.engine.context import Context
from jaxsim.engine.declarations.associations import Census
from jaxsim.engine.declarations.outputs import Output
from jaxsim.engine.rates.effects import People
from jaxsim.engine.tables.fusion import once
from jaxsim.engine.tables.pairs import Pairs
from jaxsim.models.shift.model import Shift, State, Week
from jaxsim.models.shift_hiv import defaults
from jaxsim.parts.hiv import Hiv, cumulative_hazard, detailed_outputs, standard_outputs
from jaxsim.parts.population import with_age
from jaxsim.parts.processes import Update
from jaxsim.parts.sex import Acts


def _active(people: People) -> Array:
    return people["present"] * (people["age"] > people["debut_age"])


class ShiftHiv(Shift):
    hiv: Hiv[defaults.VariedTesting]

    name: ClassVar[str] = "shift-hiv"
    description: ClassVar[str] = "SHIFT with HIV transmission, testing, ART and PrEP"
    caveat: ClassVar[str] = (
        "The defaults are illustrative, not estimates, and so is the prevalence of 10 % to which they are "
        "calibrated. The sign of violence's effect on HIV is an assumption: compare shift-hiv-risk."
    )
    headline: ClassVar[tuple[str, ...]] = (
        "hiv.prevalence",
        "hiv.incidence",
        "hiv.suppressed",
        "violence.past_year",
        "depression.current",
        "sex.condomless_acts",
    )

    def __init__(self) -> None:
        super().__init__()
        self.hiv = defaults.hiv()

    def outputs(self) -> dict[str, Output]:
        return super().outputs() | standard_outputs() | detailed_outputs(self.days_per_year)

    def needs_network(self, context: Context) -> bool:
        """Deaths from HIV make every output depend on it."""
        return True

    def differentiable(self, parameter: str, output: str) -> bool:
        """Both methods fail the check through transmission: see experiments/inference/hiv_gradients.py."""
        return False

    def gradient_method(self, parameter: str, output: str) -> str:
        return "finite-difference"

    def entrants(self, cohort: Array, member: Array, rate: Array, context: Context) -> People:
        people = super().entrants(cohort, member, rate, context)
        entry = self.hiv.enter(people["id"], context)
        tester = self.hiv.testing.rate.multiplier(
            context.draw.lasting.normal("hiv.testing.rate", people["id"])
        )
        own = {"hiv.testing.multiplier": tester, "score.own": people["score.own"] + entry.score}
        return people | entry.columns | own

    def init(self, context: Context) -> State:
        state = super().init(context)
        people = with_age(state.people, context)
        seeded = self.hiv.seed(people, _active(people), context)
        score = {"score.own": people["score.own"] + seeded.score}
        return state._replace(people=state.people | seeded.columns | score)

    def seen(self, state: State, context: Context) -> People:
        people = super().seen(state, context)
        return people | self.hiv.prep.reclassed(
            lambda: context.draw.lasting.uniform("hiv.prep.adherence", people["id"])
        )

    def leaving(self, people: People, context: Context) -> tuple[Update, Array]:
        (columns, flows, score), leaving = super().leaving(people, context)
        mortality = self.population.mortality.at(people["age"])
        died = self.hiv.deaths(people, mortality, people["present"] - flows["deaths"], context)
        columns = {"alive": columns["alive"] * (1 - died.value)}
        flows = {"deaths": flows["deaths"] + died.value, "hiv.deaths": died.value}
        return Update(columns, flows, score + died.score), once(jnp.maximum(leaving, died.value))

    def acts(self, people: People, pairs: Pairs, context: Context) -> Acts:
        return self.sex.acts(people, pairs, self.condoms, context)

    def infections(self, people: People, pairs: Pairs, acts: Acts, context: Context) -> Outcome:
        """Who is infected by a partner in this step, given each pair's acts with and without a condom."""
        # A partner's weight passes on the derivative of their chance to be there and infectious.
        infectivity = self.hiv.infectivity(people) * self.weight("hiv.prevalence", people, context)
        first, second = pairs.both(once(infectivity - self.hiv.susceptibility(people, context.draw)))
        per_act = once(jnp.where(first * second < 0, -first * second, 0))
        hazard = cumulative_hazard(per_act, acts.condomless)
        hazard += cumulative_hazard(self.hiv.transmission.with_condom(per_act), acts.total - acts.condomless)
        passed, score = context.draw.whole.event(
            "hiv.transmission", (pairs.first, pairs.second), chance(hazard), pairs.active
        )
        negative, slots = 1 - people["hiv.infected"], infectivity.shape[0]
        caught = negative * (pairs.credit(passed, slots) > 0)
        return Outcome(
            caught, 0.0 if context.draw.method == "exact" else negative * pairs.credit(score, slots)
        )

    def week(self, state: State, context: Context) -> Week:
        following, flows, acts = super().week(state, context)
        assert acts is not None
        people = self.seen(state, context)
        caught, active = self.infections(people, state.pairs, acts, context), _active(people)
        update = self.hiv.step(
            people, caught.value, active * self.hiv.prep.steady_uptake(context), active, context
        )
        after = following.people | update.columns
        if context.draw.method != "exact":
            after["score.own"] += caught.score + update.score
        balance = {
            "hiv.entries": people["alive"]
            * (people["entry_step"] == context.step + 1)
            * people["hiv.infected"],
            "hiv.deaths_with_hiv": flows["deaths"] * after["hiv.infected"],
            "hiv.exits": (people["alive"] - after["alive"]) * after["hiv.infected"],
        }
        return Week(following._replace(people=after), flows | update.flows | balance, acts)

    def weight(self, name: str, people: People, context: Context) -> Any:
        """Through HIV, whether a person is alive depends on every one of their draws."""
        return context.draw.weight(people["score.alive"] + people["score.own"] + people["score.network"])

    def _with_stocks(self, state: State) -> State:
        return state._replace(people=state.people | self.hiv.stocks(state.people))

    def census(self, state: State, context: Context) -> Census:
        return super().census(self._with_stocks(state), context)
