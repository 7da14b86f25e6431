"""Partnership formation (A.11) and dissolution (A.12)."""

from collections.abc import Iterator
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from jaxsim.engine.agents import AT_RISK, Storage, Update
from jaxsim.engine.chance.decay import chance
from jaxsim.engine.chance.distributions import conditional_normal, correlate, geometric
from jaxsim.engine.chance.draws import hold
from jaxsim.engine.chance.hashing import hashed
from jaxsim.engine.context import Context
from jaxsim.engine.declarations.outputs import Output
from jaxsim.engine.declarations.parameters import Parameter
from jaxsim.engine.declarations.timing import Timing
from jaxsim.engine.rates.effects import People
from jaxsim.engine.rates.hazards import Hazard, relative
from jaxsim.engine.rates.tabulated import by_shape
from jaxsim.engine.tables.columns import Kind, count
from jaxsim.engine.tables.fusion import once
from jaxsim.engine.tables.matching import MOST_REQUESTS, match
from jaxsim.engine.tables.pairs import Pairs, flagged_ratio


def _active(people: People, context: Context) -> Array:
    return people["present"] * context.draw.above(people["age"] - people["debut_age"])


class MaxPartners(eqx.Module):
    mean: Parameter


class Turnover(NamedTuple):
    update: Update
    pairs: Pairs
    demand: dict[str, Int[Array, ""]]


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

    def storage(self) -> Storage:
        kinds = {"current": count(31), "sought": count(15), "lifetime": count(60_000)}
        flows: dict[str, Kind | str] = {
            "partnerships.formation.events": "partners.lifetime",
            "partnerships.formation.at_risk": AT_RISK,
            "partnerships.dissolution.events": count(4000),
            "partnerships.dissolution.at_risk": count(4000),
        }
        return Storage({f"partners.{name}": kind for name, kind in kinds.items()}, flows)

    def step(self, people: People, pairs: Pairs, staying: Array, context: Context) -> Turnover:
        """`staying` is 1 for those who are still alive after this step."""
        draw, slots, lean = context.fused.whole, len(people["id"]), context.plan.lean

        def ratios(dissolution: Hazard, people: People) -> Array:
            return flagged_ratio(relative(dissolution.effects, people, context.draw), 1 - staying)

        base = pairs.mean(self.dissolution.rate.mean.value * people["partnerships.dissolution.multiplier"])
        ratio, bereft = pairs.product(by_shape(self.dissolution, people, context, ratios))
        probability = chance(base * ratio * context.step_years)
        dissolved, pair_score = draw.event(
            "partnerships.dissolution", pairs.identity, probability, pairs.active
        )
        dissolved, ended = hold(draw, dissolved, jnp.maximum(dissolved, pairs.active & bereft))
        lost, break_ups = pairs.credit_both(ended, dissolved, slots, lean)
        # A partnership that ends in this step makes room at once; else each would cost an idle week.
        kept = people["partners.current"] - lost
        room = jnp.minimum(people["partners.max"] - kept, MOST_REQUESTS)

        def expected(formation: Hazard, people: People) -> Array:
            rate = formation(people["partnerships.formation.multiplier"], people, context.draw)
            return once(_active(people, context) * rate * context.step_years)

        mean = by_shape(self.formation, people, context, expected)
        new, score = draw.count("partnerships.formation", hashed(people["id"]), mean, terms=11, limit=room)
        requests = once(jax.lax.stop_gradient(jnp.minimum(people["partners.sought"] + new, room) * staying))
        keep = pairs.active & (ended == 0)
        matching = match(
            pairs, keep, requests, context.capacity["requests"], context.draw, "partnerships.mixing"
        )

        if draw.method != "exact":
            score += pairs.credit(pair_score, slots)
        columns = {
            "partners.current": kept + matching.formed,
            "partners.lifetime": people["partners.lifetime"] + matching.formed,
            "partners.sought": requests - matching.formed,
        }
        flows = {
            "partnerships.formation.events": matching.formed,
            "partnerships.formation.at_risk": jnp.where(room > 0, _active(people, context), 0),
            "partnerships.dissolution.events": break_ups,
            "partnerships.dissolution.at_risk": people["partners.current"],
        }
        demand = {"pairs": matching.rows, "requests": matching.requests}
        return Turnover(Update(columns, flows, score), matching.pairs, demand)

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
