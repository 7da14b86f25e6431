"""HIV's natural history, transmission, testing, ART and PrEP: parts that several models use."""

from jaxsim.hiv.art import Art
from jaxsim.hiv.disease import Hiv
from jaxsim.hiv.outputs import death_outputs, detailed_outputs, standard_outputs
from jaxsim.hiv.prep import Prep
from jaxsim.hiv.roles import Roles
from jaxsim.hiv.testing import Testing
from jaxsim.hiv.transmission import at_least_once, cumulative_hazard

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
