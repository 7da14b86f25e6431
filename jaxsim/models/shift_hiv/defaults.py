"""HIV in SHIFT's population: BARS's parts, with the values that differ here."""

from typing import Any

from jaxsim.engine.declarations import naming
from jaxsim.engine.declarations.parameters import ASSUMED, replaced
from jaxsim.engine.rates.effects import CumulativeEffect, Effect, RecentEffect, StateEffect
from jaxsim.engine.rates.hazards import Rate
from jaxsim.parts.hiv import Art, Hiv, Prep
from jaxsim.parts.hiv.sources import PAPER
from jaxsim.parts.hiv.testing import VariedTesting

_CHANGES: dict[str, tuple[Any, str]] = {
    "transmission.per_act": (0.00438, "assumed: calibrated to an illustrative prevalence of 10 %"),
    "transmission.reference_load": (4.2, f"{PAPER}: the set point"),
    "transmission.lowest_load": (3.0, "assumed, so that people who are suppressed don't transmit"),
    "transmission.condom_efficacy": (0.8, PAPER),
    "viral_load.shape": ("smooth", PAPER),
    "viral_load.late_rise_days": (728, PAPER),
    "art.halts_progression": (True, "assumed, as people live for decades on ART"),
    "entry_prevalence": (0.0, ASSUMED),
    "initial_prevalence": (0.1, ASSUMED),
    "external.rate": (0.0005, ASSUMED),
    "prep.coverage": (0.05, ASSUMED),
}


def _no_effects() -> dict[str, Effect]:
    return {
        "recent_violence": RecentEffect("violence", 1, days=30),
        "total_violence": CumulativeEffect("violence", 1, count=10),
        "depressed": StateEffect("depression.current", 1),
        "drinking": StateEffect("drinking.current", 1),
    }


def hiv() -> Hiv:
    parts = Hiv(VariedTesting(Rate(0.5, cv=1), **_no_effects()), Art(**_no_effects()), Prep(**_no_effects()))
    known = naming.declared(parts)
    changed = {
        name: replaced(known[name].holding(known[name].convert(name, value)), source=source)
        for name, (value, source) in _CHANGES.items()
    }
    meaning = "share of HIV-negative people past their sexual debut on PrEP at which uptake aims"
    changed["prep.coverage"] = replaced(changed["prep.coverage"], meaning=meaning)
    return naming.substitute(parts, changed)
