"""SHIFT's causal diagram to its end: its partnerships, acts and condom use transmit HIV."""

from collections.abc import Sequence
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxsim.engine.agents import Storage, Update
from jaxsim.engine.chance.decay import chance, decay
from jaxsim.engine.context import Context, Needs
from jaxsim.engine.declarations.associations import Census
from jaxsim.engine.declarations.outputs import Output
from jaxsim.engine.rates.effects import People
from jaxsim.engine.tables.columns import count
from jaxsim.engine.tables.fusion import once
from jaxsim.engine.tables.pairs import CERTAIN, Pairs
from jaxsim.models.shift.model import Shift, State, Week
from jaxsim.models.shift.needs import needs_of
from jaxsim.models.shift_hiv import defaults
from jaxsim.parts.hiv import Hiv, cumulative_hazard, detailed_outputs, standard_outputs
from jaxsim.parts.population import ENTRY_AGE, EXIT_AGE, with_age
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

    def needs(self, outputs: Sequence[str]) -> Needs:
        """Deaths from HIV make every output depend on it, and so on sex."""
        return needs_of(self, outputs, hiv=self.hiv)

    def storage(self, context: Context) -> list[Storage]:
        leaving, *others = super().storage(context)
        leaving = leaving._replace(flows=leaving.flows | {"hiv.deaths": count(1)})
        return [leaving, *others, self.hiv.storage(EXIT_AGE - ENTRY_AGE, context)]

    def differentiable(self, parameter: str, output: str) -> bool:
        """Both methods fail the check through transmission: see experiments/inference/hiv_gradients.py."""
        return False

    def gradient_method(self, parameter: str, output: str) -> str:
        return "finite-difference"

    def entrants(self, cohort: Array, member: Array, rate: Array, derived: Any, context: Context) -> People:
        people = super().entrants(cohort, member, rate, derived, context)
        entry = self.hiv.enter(people["id"], context)
        tester = self.hiv.testing.rate.multiplier(
            context.draw.lasting.normal("hiv.testing.rate", people["id"])
        )
        own = {"hiv.testing.multiplier": tester, "score.own": people["score.own"] + entry.score}
        resistance = -jnp.log(context.draw.lasting.uniform("hiv.resistance", people["id"]))
        return people | entry.columns | own | {"hiv.resistance": jnp.minimum(resistance, CERTAIN)}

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

    def leaving(self, people: People, context: Context) -> Update:
        columns, flows, score = super().leaving(people, context)
        mortality = self.population.mortality.at(people["age"])
        died = self.hiv.deaths(people, mortality, people["present"] - flows["deaths"], context)
        columns = {"alive": columns["alive"] * (1 - died.value)}
        flows = {"deaths": flows["deaths"] + died.value, "hiv.deaths": died.value}
        return Update(columns, flows, score + died.score)

    def may_leave(self, people: People, context: Context) -> Array:
        of_hiv = self.hiv.may_die(people, self.population.mortality.highest, context)
        return super().may_leave(people, context) | of_hiv

    def acts(self, people: People, pairs: Pairs, context: Context) -> Acts:
        return self.sex.acts(people, pairs, self.condoms, context)

    def infections(self, people: People, pairs: Pairs, acts: Acts, context: Context) -> Update:
        """Who is infected by a partner in this step, given each pair's acts with and without a condom.

        It happens when a person's hazards have added up to their resistance, which is exponential (Sellke
        1983). So paired scenarios infect much the same people, even though they match them differently.
        """
        # A partner's weight passes on the derivative of their chance to be there and infectious.
        infectivity = self.hiv.infectivity(people) * self.weight("hiv.prevalence", people, context)
        first, second = pairs.both(once(infectivity - self.hiv.susceptibility(people, context)))
        per_act = jnp.where(first * second >= 0, 0, -first * second)  # or NaN, which must show
        hazard = cumulative_hazard(per_act, acts.condomless)
        hazard += cumulative_hazard(self.hiv.transmission.with_condom(per_act), acts.total - acts.condomless)
        exposure = pairs.expose(hazard, first < 0, len(infectivity), context.draw)
        resistance = once(people["hiv.resistance"] - jax.lax.stop_gradient(exposure))
        # A NaN must show.
        caught = (1 - people["hiv.infected"]) * jnp.where(resistance > 0, 0, 1 + 0 * resistance)
        score = context.draw.score(jnp.where(caught > 0, chance(exposure), decay(exposure)))
        return Update({"hiv.resistance": resistance}, {"hiv.network_infections": caught}, score)

    def week(self, state: State, rare: Update, context: Context) -> Week:
        following, flows, acts = super().week(state, rare, context)
        assert acts is not None
        people = self.seen(state, context)
        exposed, active = self.infections(people, state.pairs, acts, context), _active(people)
        caught = exposed.flows["hiv.network_infections"]
        update = self.hiv.step(people, caught, active * self.hiv.prep.steady_uptake(context), active, context)
        after = following.people | exposed.columns | update.columns
        if context.draw.method != "exact":
            after["score.own"] += exposed.score + update.score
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
