"""What models and their parts are built on. It knows no disease. `__all__` is public; the modules are not."""

import importlib
from typing import TYPE_CHECKING, Any

from jaxsim.engine.chance.draws import Draws
from jaxsim.engine.context import Context
from jaxsim.engine.declarations.census import Census
from jaxsim.engine.declarations.outputs import Output, Strata
from jaxsim.engine.declarations.parameters import Option, Parameter
from jaxsim.engine.model import Defaults, Model
from jaxsim.engine.rates.effects import (
    AgeEffect,
    CumulativeEffect,
    DurationEffect,
    Effect,
    RecentEffect,
    StateEffect,
)
from jaxsim.engine.rates.hazards import Hazard, Rate

if TYPE_CHECKING:
    from jaxsim.parts.processes import Condition, Exposure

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


def __getattr__(name: str) -> Any:
    """Two parts were released under this path. They are built on the engine, so they are imported late."""
    if name in ("Condition", "Exposure"):
        return getattr(importlib.import_module("jaxsim.parts.processes"), name)
    raise AttributeError(f"module 'jaxsim.engine' has no attribute '{name}'")
