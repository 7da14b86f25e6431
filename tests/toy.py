"""A model that compiles in a second and has closed forms, for testing what holds of any model."""

from typing import ClassVar

import jax.numpy as jnp
import numpy as np

from jaxsim.engine import Census, Defaults, Model, Output, Parameter, Strata

STEPS = 12
TRACED = []


class Toy(Model):
    """People switch on and off. Those who are on each fill a row of a table. `spare` does nothing."""

    onset: Parameter
    boost: Parameter
    recovery: Parameter
    marked: Parameter
    spare: Parameter
    poison: Parameter

    name: ClassVar = "toy"
    description: ClassVar = "Two states"
    defaults: ClassVar = Defaults(size=2000, burn_in=2, years=4, replicates=4)
    strata: ClassVar = Strata(edges=(0, 20, 40), groups=("female", "male"))
    steps_per_year: ClassVar = STEPS
    gradient_methods: ClassVar = ("score", "relaxed")

    def __init__(self):
        self.interventions = ()
        self.onset = Parameter(0.3, "per year", "[0, inf)", "onset", personal=True)
        self.boost = Parameter(1, "ratio", "[0, inf)", "factor on onset")
        self.recovery = Parameter(0.6, "per year", "[0, inf)", "recovery", "a source")
        self.marked = Parameter(0.3, "share", "[0, 1]", "share with a lifelong mark", fixed="it is lifelong")
        self.spare = Parameter(1, "ratio", "[0, inf)", "nothing")
        self.poison = Parameter(0, "ratio", "[0, 1]", "above 0.5, the run turns to NaN")

    def outputs(self):
        return {
            "on": Output.mean("on", "share", "on now"),
            "mark": Output.mean("mark", "share", "marked"),
            "starts": Output.total("starts", "people", "onsets", flow=True),
            "incidence": Output.rate("starts", "off", "onsets"),
        }

    def gradient_method(self, parameter, output):
        return "score" if parameter in ("onset", "recovery") else "finite-difference"

    def capacity(self, size):
        return {"rows": size // 2}

    def demand(self, state):
        return {"rows": state["most"]}

    def members(self, state, context):
        person = jnp.arange(context.size)
        return (person // 2 % 40).astype(jnp.float32), person % 2

    def init(self, context):
        zero = jnp.zeros(context.size)
        return {"on": zero, "score": zero, "rows": jnp.zeros(context.capacity["rows"]), "most": jnp.int32(0)}

    def step(self, state, context):
        TRACED.append(1)
        person, on = jnp.arange(context.size), state["on"]
        onset = 1 - jnp.exp(-self.onset.value * self.boost.value / STEPS)
        started = context.draw.event("onset", person, onset, 1 - on)
        ended = context.draw.event("recovery", person, 1 - jnp.exp(-self.recovery.value / STEPS), on)
        after, score = on + started.value - ended.value, state["score"] + started.score + ended.score
        count = (after > 0.5).sum()
        # As in a real table, what doesn't fit is lost.
        after *= jnp.cumsum(after > 0.5) <= len(state["rows"])
        weight = context.draw.weight(score) + jnp.where(self.poison.value > 0.5, jnp.nan, 0)
        flows = {"starts": started.value * weight, "off": (1 - on) * weight}
        new = {"on": after, "score": score, "rows": state["rows"], "most": jnp.maximum(state["most"], count)}
        return new, self.strata.tally(flows, *self.members(state, context))

    def census(self, state, context):
        person, (age, group) = jnp.arange(context.size), self.members(state, context)
        mark = (context.draw.lasting.uniform("mark", person) < self.marked.value).astype(jnp.float32)
        weight = jnp.ones(context.size) * context.draw.weight(state["score"])
        return Census(person, age, weight, {"on": state["on"], "mark": mark}, group)

    def observe(self, state, context):
        census = self.census(state, context)
        columns = {name: census.weight * column for name, column in census.columns.items()}
        return self.strata.tally(columns | {"population": census.weight}, census.age, census.group)


def share_on(years, onset=0.3, recovery=0.6, start=0.0):
    up, down = -np.expm1(-onset / STEPS), -np.expm1(-recovery / STEPS)
    level = up / (up + down)
    return level + (start - level) * (1 - up - down) ** (STEPS * np.asarray(years))


def overall(results, name="on"):
    return results[name].sel(age="all", group="all")
