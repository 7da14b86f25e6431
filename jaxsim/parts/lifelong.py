"""What has befallen people before they enter, such as abuse in childhood."""

from collections import OrderedDict
from collections.abc import Iterable
from typing import ClassVar

import jax.numpy as jnp

from jaxsim.engine.assembly.part import Part, Place
from jaxsim.engine.assembly.updates import Update
from jaxsim.engine.context import Context
from jaxsim.engine.declarations.outputs import Output
from jaxsim.engine.declarations.parameters import ASSUMED, Parameter
from jaxsim.engine.rates.effects import Effect, People
from jaxsim.engine.rates.hazards import DRAWN_AT_ENTRY, listed, relative


class LifelongExposure(Part):
    """A `share` of people enter with the column `NAME.ever` at 1. Effects multiply it, up to 1."""

    share: Parameter
    effects: OrderedDict[str, Effect]

    lifelong: ClassVar[bool] = True

    def __init__(self, share: float, source: str = ASSUMED, **effects: Effect) -> None:
        meaning = "entrants who have been exposed"
        self.share = Parameter(share, "share", "[0, 1]", meaning, source, fixed=DRAWN_AT_ENTRY)
        self.effects = listed(effects)

    def columns_written(self, name: Place) -> Iterable[str]:
        return (f"{name}.ever",)

    def entrants(self, name: Place, people: People, context: Context) -> Update:
        probability = jnp.minimum(self.share.value * relative(self.effects, people, context.draw), 1)
        exposed, score = context.draw.lasting.whole.event(name, people["id"], probability)
        return Update({f"{name}.ever": exposed}, {}, score)

    def outputs(self, name: Place) -> dict[str, Output]:
        return {f"{name}.ever": Output.mean(f"{name}.ever", "share", f"exposed to {name} before entering")}
