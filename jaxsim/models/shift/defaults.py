"""SHIFT's 29 effects and its default values. Each function reads as the equation that it names."""

from collections import OrderedDict

from jaxsim.engine.declarations.parameters import ASSUMED, Parameter
from jaxsim.engine.rates.curves import Curve
from jaxsim.engine.rates.effects import AgeEffect, CumulativeEffect, DurationEffect, RecentEffect, StateEffect
from jaxsim.engine.rates.hazards import DRAWN_AT_ENTRY, Hazard, Probability, Rate
from jaxsim.parts.partnerships import MaxPartners, Partnerships
from jaxsim.parts.population import Debut, Population
from jaxsim.parts.processes import Condition, Exposure
from jaxsim.parts.sex import Condoms, Sex

CODE = "SHIFT code 0e3c850 (uncalibrated)"
AGES = (10, 15, 20, 30, 40, 50, 60)


def _level() -> AgeEffect:
    return AgeEffect(AGES, [1] * len(AGES), CODE)


def _recent(rr: float, source: str = CODE) -> RecentEffect:
    return RecentEffect("violence", rr, days=30, source=source)


def _total(rr: float, source: str = CODE) -> CumulativeEffect:
    return CumulativeEffect("violence", rr, count=10, source=source)


def population() -> Population:
    rates = (0.004, 0.004, 0.006, 0.007, 0.010, 0.016, 0.030)
    source = "assumed, after men in Hallett et al. 2007, Table S2"
    return Population(
        Curve(AGES, rates, "per year", "death rate at each age", source), Debut(list(range(15, 25)))
    )


def violence() -> Exposure:
    """A.3."""
    return Exposure(Rate(1, cv=1, source=CODE), age=_level())


def depression() -> Condition:
    """A.6 and A.8."""
    shape = "assumed, in the shape that the SHIFT appendix describes"
    onset = Hazard(
        Rate(0.01, cv=1, source=CODE),
        age=AgeEffect(AGES, (0.25, 0.7, 1, 1, 0.85, 0.7, 0.6), shape),
        past=StateEffect("depression.ever", 3, CODE),
        recent_violence=_recent(2),
        total_violence=_total(2),
    )
    recovery = Hazard(
        Rate(1, cv=1, source=CODE),
        duration=DurationEffect("depression", 364, CODE),
        recent_violence=_recent(0.5),
    )
    return Condition(onset, recovery, correlation=-0.9, source=CODE)


def drinking() -> Condition:
    """A.9 and A.10."""
    onset = Hazard(
        Rate(0.01, cv=1, source=CODE),
        age=_level(),
        past=StateEffect("drinking.ever", 3, CODE),
        depressed=StateEffect("depression.current", 3, CODE),
        recent_violence=_recent(2),
        total_violence=_total(2),
    )
    recovery = Hazard(
        Rate(1, cv=1, source=CODE),
        depressed=StateEffect("depression.current", 1 / 3, CODE),
        duration=DurationEffect("drinking", 364, CODE),
        recent_violence=_recent(0.5),
    )
    return Condition(onset, recovery, correlation=-0.9, source=CODE)


def partnerships() -> Partnerships:
    """A.11 and A.12."""
    formation = Hazard(
        Rate(364 / 30, cv=0.577, source=CODE),
        age=_level(),
        recent_violence=_recent(0.5),
        total_violence=_total(0.5),
        depressed=StateEffect("depression.current", 0.5, CODE),
        drinking=StateEffect("drinking.current", 2, CODE),
    )
    dissolution = Hazard(
        Rate(364 / 30, cv=0.577, source=CODE),
        age=_level(),
        recent_violence=_recent(1.5, ASSUMED),
        depressed=StateEffect("depression.current", 2, CODE),
        drinking=StateEffect("drinking.current", 2, CODE),
    )
    meaning = "mean of the most partners that a person has at once; geometric on 1, 2, …"
    most = Parameter(1.5, "partners", "[1, 1000]", meaning, CODE, fixed=DRAWN_AT_ENTRY)
    # Three traits can't all be more opposed to each other than −0.5.
    meaning = "Gaussian copula among formation, dissolution and maximum partners"
    correlation = Parameter(0.9, "correlation", "[-0.5, 1]", meaning, CODE, fixed=DRAWN_AT_ENTRY)
    return Partnerships(formation, dissolution, MaxPartners(most), correlation)


def sex() -> Sex:
    return Sex(Rate(100, cv=0.38, source=CODE))


def condoms() -> Condoms:
    effects = OrderedDict(
        age=_level(),
        recent_violence=_recent(0.8, ASSUMED),
        total_violence=_total(0.8, ASSUMED),
        depressed=StateEffect("depression.current", 0.8),
        drinking=StateEffect("drinking.current", 0.7),
    )
    return Condoms(Probability(0.5, sd=0.158, source=CODE), effects)
