"""SHIFT's 29 effects and its default values. Each function reads as the equation that it names."""

from jaxsim.engine.declarations.parameters import ASSUMED
from jaxsim.engine.rates.effects import AgeEffect, CumulativeEffect, DurationEffect, RecentEffect, StateEffect
from jaxsim.engine.rates.hazards import Hazard, Rate
from jaxsim.parts import Condition, Condoms, Exposure, Partnerships, Sex

CODE = "SHIFT code 0e3c850 (uncalibrated)"
AGES = (10, 15, 20, 30, 40, 50, 60)


def _level() -> AgeEffect:
    return AgeEffect(AGES, [1] * len(AGES), CODE)


def _recent(rr: float, source: str = CODE) -> RecentEffect:
    return RecentEffect("violence", rr, days=30, source=source)


def _total(rr: float, source: str = CODE) -> CumulativeEffect:
    return CumulativeEffect("violence", rr, count=10, source=source)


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
    return Partnerships(formation, dissolution, max_partners=1.5, correlation=0.9, source=CODE)


def sex() -> Sex:
    return Sex(Rate(100, cv=0.38, source=CODE))


def condoms() -> Condoms:
    return Condoms(
        0.5,
        sd=0.158,
        source=CODE,
        age=_level(),
        recent_violence=_recent(0.8, ASSUMED),
        total_violence=_total(0.8, ASSUMED),
        depressed=StateEffect("depression.current", 0.8),
        drinking=StateEffect("drinking.current", 0.7),
    )
