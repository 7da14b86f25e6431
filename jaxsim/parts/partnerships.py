"""Partnership formation (A.11) and dissolution (A.12)."""

from collections.abc import Iterator
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from jaxsim.engine.chance.decay import chance
from jaxsim.engine.chance.distributions import conditional_normal, correlate, geometric
from jaxsim.engine.context import Context
from jaxsim.engine.declarations.outputs import Output
from jaxsim.engine.declarations.parameters import Parameter
from jaxsim.engine.declarations.timing import Timing
from jaxsim.engine.rates.effects import People
from jaxsim.engine.rates.hazards import Hazard, relative
from jaxsim.engine.tables.fusion import once
from jaxsim.engine.tables.pairs import MOST_REQUESTS, Pairs, match
from jaxsim.parts.processes import Update


class MaxPartners(eqx.Module):
    mean: Parameter


class Turnover(NamedTuple):
    update: Update
    pairs: Pairs
    requests: Int[Array, ""]


class Partnerships(eqx.Module):
    formation: Hazard
    dissolution: Hazard
    max_partners: MaxPartners
    correlation: Parameter

    def cautions(self, name: str, timing: Timing) -> Iterator[str]:
        yield from self.formation.too_fast(f"{name}.formation", timing)
        yield from self.dissolution.too_fast(f"{name}.dissolution", timing, people=2)

    def enter(self, identity: Array, context: Context) -> Update:
        draw = context.draw.lasting
        traits = ("formation.rate", "dissolution.rate", "max_partners")
        *normals, last = (draw.normal(f"partnerships.{trait}", identity) for trait in traits)
        scores = correlate(normals, self.correlation.value)
        centre, deviation = conditional_normal(scores, self.correlation.value)
        most, probability = geometric(last, centre, deviation, self.max_partners.mean.value)
        zero = jnp.zeros(identity.shape, jnp.float32)
        columns = {
            "partnerships.formation.multiplier": self.formation.rate.multiplier(scores[0]),
            "partnerships.dissolution.multiplier": self.dissolution.rate.multiplier(scores[1]),
            "partners.max": most,
        } | {f"partners.{column}": zero for column in ("current", "lifetime", "sought")}
        return Update(columns, {}, draw.score(probability))

    def step(self, people: People, pairs: Pairs, leaving: Array, context: Context) -> Turnover:
        draw, slots = context.draw, leaving.shape[0]

        base = pairs.mean(self.dissolution.rate.mean.value * people["partnerships.dissolution.multiplier"])
        first, second = pairs.both(relative(self.dissolution.effects, people, draw))
        probability = chance(base * first * second * context.step_years)
        dissolved, pair_score = draw.whole.event(
            "partnerships.dissolution", pairs.both(people["id"]), probability, pairs.active
        )
        keep = once(pairs.active & (dissolved == 0) & (pairs.mean(leaving) == 0))

        active = people["present"] * draw.above(people["age"] - people["debut_age"])
        # A partnership that ends in this step makes room at once; else each would cost an idle week.
        kept = pairs.credit(keep, slots)
        room = jnp.minimum(people["partners.max"] - kept, MOST_REQUESTS)
        rate = active * self.formation(people["partnerships.formation.multiplier"], people, draw)
        new, score = draw.whole.count(
            "partnerships.formation", people["id"], rate * context.step_years, terms=6, limit=room
        )
        requests = once(
            jax.lax.stop_gradient(jnp.minimum(people["partners.sought"] + new, room) * (1 - leaving))
        )
        matching = match(pairs, keep, requests, context.capacity["requests"], draw, "partnerships.mixing")

        if draw.method != "exact":
            score += pairs.credit(pair_score, slots)
        columns = {
            "partners.current": kept + matching.formed,
            "partners.lifetime": people["partners.lifetime"] + matching.formed,
            "partners.sought": requests - matching.formed,
        }
        flows = {
            "partnerships.formation.events": matching.formed,
            "partnerships.formation.at_risk": active * (room > 0),
            "partnerships.dissolution.events": pairs.credit(dissolved, slots),
            "partnerships.dissolution.at_risk": people["partners.current"],
        }
        return Turnover(Update(columns, flows, score), matching.pairs, matching.requests)

    def outputs(self) -> dict[str, Output]:
        return {
            "partners.current": Output.mean("partners.current", "partners", "current partners"),
            "partners.lifetime": Output.mean("partners.lifetime", "partners", "partnerships ever formed"),
            "partners.concurrent": Output.mean("partners.concurrent", "share", "two or more partners now"),
            "partnerships.formation.incidence": Output.rate(
                "partnerships.formation.events",
                "partnerships.formation.at_risk",
                "new partners among people past debut and below their maximum",
            ),
            "partnerships.dissolution.incidence": Output.rate(
                "partnerships.dissolution.events",
                "partnerships.dissolution.at_risk",
                "break-ups, not counting deaths and exits",
                "per partnership-year",
            ),
        }
