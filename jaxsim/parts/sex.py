"""Sex acts within partnerships, and condom use."""

import dataclasses
from collections import OrderedDict
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsim.engine.chance import counts
from jaxsim.engine.chance.draws import Draws
from jaxsim.engine.context import Context
from jaxsim.engine.declarations.outputs import Output, divide
from jaxsim.engine.rates.effects import Effect, People
from jaxsim.engine.rates.hazards import Probability, Rate, nudge, relative
from jaxsim.engine.tables.pairs import Pairs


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
        return nudge(base, relative(self.effects, people, draw))


class Sex(eqx.Module):
    rate: Rate

    def enter(self, identity: Array, context: Context) -> People:
        draw, zero = context.draw.lasting, jnp.zeros(identity.shape, jnp.float32)
        return {
            "sex.multiplier": self.rate.multiplier(draw.normal("sex.rate", identity)),
            "condoms.normal_score": draw.normal("condoms.probability", identity),
        } | dict.fromkeys(("condoms.base", "sex.acts", "sex.condomless_acts"), zero)

    def start_year(self, people: People, condoms: Condoms) -> People:
        """Quantiles are slow, so they are looked up once a year unless an intervention moves them."""
        base = condoms.probability.quantile(people["condoms.normal_score"])
        return {"condoms.base": base} | dict.fromkeys(
            ("sex.acts", "sex.condomless_acts"), jnp.zeros_like(base)
        )

    def acts(self, people: People, pairs: Pairs, condoms: Condoms, context: Context) -> Acts:
        draw, identity = context.draw, pairs.both(people["id"])
        mean = pairs.active * pairs.mean(self.rate.mean.value * people["sex.multiplier"]) * context.step_years
        total = draw.with_mean(counts.poisson(draw.uniform("sex.acts", identity), mean, terms=14), mean)
        without = 1 - pairs.mean(condoms(people, draw))
        condomless = counts.binomial(draw.uniform("condoms", identity), total, without, terms=10)
        return Acts(total, draw.with_mean(condomless, total * without))

    def recalled(self, people: People) -> People:
        """The year's acts, at its end."""
        return {f"{name}_past_year": people[name] for name in ("sex.acts", "sex.condomless_acts")}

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
