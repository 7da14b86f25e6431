"""HIV's natural history, transmission, testing, ART and PrEP: parts that several models use."""

from jaxsim.parts.hiv.art import Art
from jaxsim.parts.hiv.care import Care
from jaxsim.parts.hiv.disease import Hiv
from jaxsim.parts.hiv.outputs import death_outputs, detailed_outputs, standard_outputs
from jaxsim.parts.hiv.prep import Prep
from jaxsim.parts.hiv.roles import Roles
from jaxsim.parts.hiv.testing import Symptoms, Testing
from jaxsim.parts.transmission import at_least_once, cumulative_hazard

__all__ = [
    "Art",
    "Care",
    "Hiv",
    "Prep",
    "Roles",
    "Symptoms",
    "Testing",
    "at_least_once",
    "cumulative_hazard",
    "death_outputs",
    "detailed_outputs",
    "standard_outputs",
]
