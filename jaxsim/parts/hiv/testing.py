"""HIV testing and diagnosis."""

import abc
from collections import OrderedDict

import equinox as eqx

from jaxsim.engine.agents import Update
from jaxsim.engine.chance.decay import Floats, chance
from jaxsim.engine.chance.hashing import hashed
from jaxsim.engine.context import Context
from jaxsim.engine.declarations.parameters import Parameter
from jaxsim.engine.rates.effects import Effect, People
from jaxsim.parts.hiv.influences import ratio_of
from jaxsim.parts.hiv.sources import PAPER


class Testing(eqx.Module):
    """People test at their own rate, times the effects, until a test is positive."""

    window_days: Parameter
    effects: OrderedDict[str, Effect]

    def __init__(self, **effects: Effect) -> None:
        meaning = "time from infection until a test can find it"
        self.window_days = Parameter(22, "days", "[0, 365]", meaning, PAPER)
        self.effects = OrderedDict(effects)

    @abc.abstractmethod
    def base_rate(self, people: People) -> Floats:
        """Each person's tests per year."""

    def step(self, people: People, context: Context) -> Update:
        rate = self.base_rate(people) * ratio_of(self.effects, people, context)
        undiagnosed = people["present"] * (people["hiv.infected"] - people["hiv.diagnosed"])
        detectable = undiagnosed * (people["hiv.days"] >= self.window_days.value)
        found, score = context.fused.whole.event(
            "hiv.testing", hashed(people["id"]), chance(rate * context.step_years), detectable
        )
        return Update({"hiv.diagnosed": people["hiv.diagnosed"] + found}, {"hiv.diagnoses": found}, score)
