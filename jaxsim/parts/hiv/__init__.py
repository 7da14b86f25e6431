"""HIV's natural history, transmission, testing, ART and PrEP: parts that several models use."""

from jaxsim.parts.hiv.art import Art
from jaxsim.parts.hiv.disease import Hiv
from jaxsim.parts.hiv.outputs import death_outputs, detailed_outputs, standard_outputs
from jaxsim.parts.hiv.prep import Prep
from jaxsim.parts.hiv.roles import Roles
from jaxsim.parts.hiv.testing import Testing
from jaxsim.parts.hiv.transmission import at_least_once, cumulative_hazard

__all__ = [
    "Art",
    "Hiv",
    "Prep",
    "Roles",
    "Testing",
    "at_least_once",
    "cumulative_hazard",
    "death_outputs",
    "detailed_outputs",
    "standard_outputs",
]
