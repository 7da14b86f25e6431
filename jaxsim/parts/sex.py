"""Sex acts within partnerships, and condom use."""

import dataclasses
import operator
from collections import OrderedDict
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsim.engine.agents import Storage, Update
from jaxsim.engine.chance import counts
from jaxsim.engine.chance.distributions import beta_quantile
from jaxsim.engine.chance.draws import Draws
from jaxsim.engine.context import Context
from jaxsim.engine.declarations.outputs import Output, divide
from jaxsim.engine.rates.effects import Effect, People
from jaxsim.engine.rates.hazards import Probability, Rate, nudge, relative
from jaxsim.engine.rates.tabulated import by_shape
from jaxsim.engine.tables.columns import count
from jaxsim.engine.tables.fusion import once
from jaxsim.engine.tables.pairs import Pairs

_YEARLY = ("sex.acts", "sex.condomless_acts")


class Acts(NamedTuple):
    """A step's acts in each of the pairs that existed at its start."""

    total: Float[Array, " pair"]
    condomless: Float[Array, " pair"]


class Condoms(eqx.Module):
    probability: Probability
    effects: OrderedDict[str, Effect]

    def __call__(self, people: People, draw: Draws) -> Float[Array, " slot"]:
        """Each person's chance of using a condom."""
        base = people["condoms.base"]
        if self.probability.changing:
            base = self.probability.quantile(people["condoms.normal_score"])
        return once(nudge(base, relative(self.effects, people, draw)))


class Sex(eqx.Module):
    rate: Rate

    def enter(self, identity: Array, condom_tables: Any, context: Context) -> People:
        """`condoms.base` is the quantile without interventions, as it is slow to look up."""
        draw, zero = context.draw.lasting, jnp.zeros(identity.shape, jnp.float32)
        score = draw.normal("condoms.probability", identity)
        return {
            "sex.multiplier": self.rate.multiplier(draw.normal("sex.rate", identity)),
            "condoms.normal_score": score,
            "condoms.base": beta_quantile(score, condom_tables),
        } | dict.fromkeys(_YEARLY, zero)

    def start_year(self, people: People) -> People:
        return {name: jnp.zeros_like(people[name]) for name in _YEARLY}

    def storage(self) -> Storage:
        return Storage(dict.fromkeys(_YEARLY, count(30_000)), {f"{name}.events": name for name in _YEARLY})

    def acts(self, people: People, pairs: Pairs, condoms: Condoms, context: Context) -> Acts:
        draw, identity, lean = context.draw, pairs.identity, context.plan.lean
        mean = pairs.active * pairs.mean(self.rate.mean.value * people["sex.multiplier"]) * context.step_years
        without = 1 - pairs.mean(by_shape(condoms, people, context, lambda part, people: part(people, draw)))
        total = once(counts.poisson(draw.uniform("sex.acts", identity), mean, terms=20, lean=lean))
        condomless = counts.binomial(draw.uniform("condoms", identity), total, without, terms=15, lean=lean)
        total = draw.with_mean(total, mean)
        return Acts(total, draw.with_mean(once(condomless), total * without))

    def had(self, people: People, pairs: Pairs, acts: Acts, read: bool, context: Context) -> Update:
        """Each person's acts. The burn-in needs them only if an effect may `read` them."""
        when: Any = operator.call if read else context.if_reported
        credited = pairs.credit_both(acts.total, acts.condomless, len(people["id"]), context.plan.lean, when)
        own = dict(zip(_YEARLY, credited, strict=True))
        columns = {name: people[name] + each for name, each in own.items()}
        return Update(columns, {f"{name}.events": each for name, each in own.items()})

    def recalled(self, people: People) -> People:
        """The year's acts, at its end."""
        return {f"{name}_past_year": people[name] for name in _YEARLY}

    def outputs(self) -> dict[str, Output]:
        def per_person(name: str, meaning: str) -> Output:
            return dataclasses.replace(Output.rate(f"{name}.events", "present", meaning), person_level=True)

        def recalled(name: str, meaning: str) -> Output:
            meaning = f"{meaning} in the past year, as a survey of those alive at its end finds"
            return Output.mean(f"{name}_past_year", "acts", meaning)

        return {
            "sex.acts": per_person("sex.acts", "sex acts, counted for both partners"),
            "sex.condomless_acts": per_person("sex.condomless_acts", "sex acts without a condom"),
            "sex.condom_share": Output(
                lambda totals, _: 1 - divide(totals["sex.condomless_acts.events"], totals["sex.acts.events"]),
                "share",
                "the year's acts in which a condom was used",
            ),
            "sex.acts_past_year": recalled("sex.acts", "sex acts"),
            "sex.condomless_acts_past_year": recalled("sex.condomless_acts", "sex acts without a condom"),
        }
