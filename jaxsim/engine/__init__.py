"""The parts from which models are built. It knows no disease. `__all__` is public; the modules are not."""

from jaxsim.engine.associations import Census
from jaxsim.engine.context import Context
from jaxsim.engine.draws import Draws
from jaxsim.engine.effects import (
    AgeEffect,
    CumulativeEffect,
    DurationEffect,
    Effect,
    RecentEffect,
    StateEffect,
)
from jaxsim.engine.hazards import Hazard, Rate
from jaxsim.engine.model import Defaults, Model
from jaxsim.engine.outputs import Output, Strata
from jaxsim.engine.parameters import Option, Parameter
from jaxsim.engine.processes import Condition, Exposure

__all__ = [
    "AgeEffect",
    "Census",
    "Condition",
    "Context",
    "CumulativeEffect",
    "Defaults",
    "Draws",
    "DurationEffect",
    "Effect",
    "Exposure",
    "Hazard",
    "Model",
    "Option",
    "Output",
    "Parameter",
    "Rate",
    "RecentEffect",
    "StateEffect",
    "Strata",
]
