"""The scenarios and parameters on which gradients are checked."""

from typing import NamedTuple

import jaxsim
from jaxsim.engine import Hazard, Rate, StateEffect
from jaxsim.parts import AgeMixing, Infection, Partnerships, SexualRoles

OUTPUTS = ("hiv.prevalence", "hiv.incidence", "hiv.suppressed", "partners.current")

# Each parameter's long step. The reference takes half of it. It is shorter the more the parameter matters.
SHIFT_STEPS = {
    "violence.rate.mean": 0.25,
    "violence.rate.cv": 0.25,
    "depression.onset.rate.mean": 0.4,
    "depression.recovery.rate.mean": 0.4,
    "drinking.onset.rate.mean": 0.4,
    "partnerships.formation.rate.mean": 0.06,
    "partnerships.formation.total_violence.rr": 0.15,
    "partnerships.dissolution.rate.mean": 0.12,
    "partnerships.dissolution.drinking.rr": 0.4,
    "partnerships.max_partners.mean": 0.15,
    "sex.rate.mean": 0.06,
    "condoms.probability.mean": 0.1,
    "condoms.total_violence.rr": 0.25,
    "hiv.transmission.per_act": 0.06,
    "hiv.transmission.acute_rr": 0.15,
    "hiv.transmission.condom_efficacy": 0.3,
    "hiv.viral_load.set_point": 0.025,
    "hiv.stages.acute_days": 0.1556,  # two whole weeks either way
    "hiv.stages.chronic_days": 0.25,
    "hiv.prep.coverage": 0.4,
    "hiv.testing.rate.mean": 0.2,
    "hiv.art.delay.mean_days.5": 0.4,
    "hiv.art.adherence.shares.3": 0.3,
    "hiv.art.adherence.probability.2": 0.3,
}


class Case(NamedTuple):
    scenario: jaxsim.Scenario
    steps: dict[str, float]
    horizons: tuple[int, ...]


class Closer(NamedTuple):
    """More runs for the parameters whose check is noisiest. Few are moved at once, so steps can be longer."""

    steps: dict[str, float]
    blocks: int
    scored: tuple[str, ...]
    replicates: int


_NETWORK = ("partnerships.dissolution.rate.mean", "partnerships.max_partners.mean")
CLOSER = {
    "month": Closer(
        {"partnerships.max_partners.mean": 0.3, "hiv.transmission.condom_efficacy": 0.4},
        7,
        (*_NETWORK, "hiv.stages.acute_days"),
        120,
    ),
    "year": Closer(
        {
            "partnerships.max_partners.mean": 0.12,
            "hiv.transmission.condom_efficacy": 0.4,
            "hiv.viral_load.set_point": 0.03,
        },
        5,
        (
            *_NETWORK,
            "partnerships.formation.rate.mean",
            "partnerships.dissolution.drinking.rr",
            "hiv.viral_load.set_point",
            "hiv.stages.chronic_days",
        ),
        64,
    ),
}


def _shift(values: dict[str, float]) -> Case:
    model = jaxsim.model("shift-hiv").set({"hiv.transmission.per_act": 0.007} | values)
    scenario = jaxsim.Scenario.of(model, size=10_000, burn_in=10, years=50, outputs=OUTPUTS)
    return Case(scenario, SHIFT_STEPS, (20, 60))


def month() -> Case:
    """SHIFT's own partnerships, which last a month before effects."""
    return _shift({})


def year() -> Case:
    """Partnerships that last 17 months before effects."""
    return _shift({"partnerships.formation.rate.mean": 1.5, "partnerships.dissolution.rate.mean": 0.7})


def mixed() -> Case:
    """Main and casual partners of about one's own age, roles, and an infection that raises HIV's risk."""
    main = Partnerships(Hazard(Rate(0.5, cv=0.5)), Hazard(Rate(0.4, cv=0.5)), 1, mixing=AgeMixing(3))
    model = (
        jaxsim.load("shift-hiv-risk")
        .model.add("main", main)
        .add("partnerships.mixing", AgeMixing(5))
        .add("partnerships.formation.partnered", StateEffect("main.any", 0.5))
        .add("roles", SexualRoles(0.2, 0.6, 0.2))
        .add("sti", Infection(0.05, Hazard(Rate(1.5)), external_rate=0.002))
        .add("hiv.susceptibility.sti", StateEffect("sti.current", 2))
    )
    steps = {
        "violence.rate.mean": 0.5,
        "partnerships.formation.rate.mean": 0.12,
        "partnerships.dissolution.rate.mean": 0.3,
        "partnerships.formation.age.values.2": 0.3,
        "main.formation.rate.mean": 0.4,
        "main.dissolution.rate.mean": 0.4,
        "condoms.probability.mean": 0.15,
        "sti.transmission.per_act": 0.15,
        "sti.recovery.rate.mean": 0.12,
        "hiv.transmission.per_act": 0.12,
        "hiv.testing.rate.mean": 0.4,
    }
    outputs = (*OUTPUTS, "sti.prevalence", "sex.condomless_acts")
    return Case(jaxsim.Scenario.of(model, size=10_000, burn_in=10, years=10, outputs=outputs), steps, (20,))


def edges() -> Case:
    """Thresholds, dates, and outputs that remember."""
    model = month().scenario.model.set(
        {"condoms.recent_violence.shape": "step", "*.recent_violence.days": 60}
    )
    model = model.set({"condoms.recent_violence.rr": 0.3, "hiv.testing.window_days": 180})
    model = model.set({"depression.onset.total_violence.shape": "step", "depression.onset.rate.mean": 0.03})
    model = model.set({"hiv.stages.chronic_days": 1500, "hiv.transmission.late_rr": 2})
    model = model.intervene(4.5, scale={"hiv.transmission.per_act": 0.4})
    steps = {
        "condoms.recent_violence.days": 0.7,
        "depression.onset.total_violence.count": 0.4,
        "depression.onset.rate.mean": 0.3,
        "partnerships.formation.rate.mean": 0.15,
        "partnerships.formation.drinking.rr": 0.4,
        "population.mortality.values.3": 0.8,
        "hiv.testing.window_days": 0.6,
        "hiv.stages.chronic_days": 0.3,
        "hiv.stages.late_days": 0.4,
        "hiv.initial_prevalence": 0.2,
        "interventions.0.start": 0.3,
        "interventions.0.scale.hiv.transmission.per_act": 0.4,
    }
    outputs = (
        "hiv.prevalence",
        "hiv.incidence",
        "hiv.diagnosed",
        "hiv.deaths_from_hiv",
        "depression.current",
    )
    outputs += ("partners.lifetime", "odds_ratio(hiv.prevalence ~ partners.lifetime >= 30)")
    return Case(jaxsim.Scenario.of(model, size=10_000, burn_in=5, years=10, outputs=outputs), steps, (15,))


def bars() -> Case:
    steps = {
        "hiv.transmission.per_act": 0.2,
        "hiv.transmission.condom_efficacy": 0.6,
        "hiv.external.rate": 0.2,
        "networks.main.sex_rate": 0.3,
        "networks.casual.condoms.shares.4": 0.8,
        "networks.main.condoms.probability.3": 0.8,
        "hiv.testing.rr": 0.5,
        "hiv.testing.younger.never": 0.8,
        "hiv.art.adherence.shares.3": 0.6,
        "hiv.art.adherence.probability.2": 0.6,
        "hiv.prep.coverage": 0.6,
        "hiv.prep.adherence.shares.3": 0.8,
        "networks.main.formation_rr": 0.3,
        "networks.casual.formation_rr": 0.3,
        "networks.main.dissolution_rr": 0.3,
        "networks.casual.dissolution_rr": 0.3,
    }
    outputs = (*OUTPUTS, "hiv.on_prep")
    scenario = jaxsim.Scenario.of(jaxsim.model("bars"), size=10_000, burn_in=10, years=10, outputs=outputs)
    return Case(scenario, steps, (20,))


def shift() -> Case:
    """Without HIV, and with survey ratios."""
    steps = {
        "violence.rate.mean": 0.2,
        "violence.rate.cv": 0.2,
        "depression.onset.rate.mean": 0.2,
        "depression.onset.rate.cv": 0.3,
        "depression.onset.total_violence.rr": 0.2,
        "depression.onset.age.values.1": 0.4,
        "depression.recovery.rate.mean": 0.3,
        "depression.recovery.duration.days": 0.3,
        "depression.correlation": 0.6,
        "drinking.onset.rate.mean": 0.2,
        "drinking.onset.depressed.rr": 0.3,
        "drinking.recovery.rate.mean": 0.3,
        "partnerships.formation.rate.mean": 0.15,
        "partnerships.dissolution.rate.mean": 0.15,
        "partnerships.max_partners.mean": 0.3,
        "sex.rate.mean": 0.1,
        "condoms.probability.mean": 0.1,
        "condoms.drinking.rr": 0.3,
    }
    outputs = ("violence.past_year", "depression.current", "drinking.current", "partners.current")
    outputs += ("sex.condomless_acts", "odds_ratio(drinking.current ~ depression.current)")
    outputs += ("prevalence_ratio(partners.concurrent ~ drinking.current)",)
    scenario = jaxsim.Scenario.of(jaxsim.model("shift"), size=10_000, burn_in=10, years=10, outputs=outputs)
    return Case(scenario, steps, (20,))


def queries() -> Case:
    """Subgroups, recall periods, an earlier visit, an adjusted ratio, weights of ages and a scaled count."""
    steps = {
        "violence.rate.mean": 0.4,
        "depression.onset.rate.mean": 0.4,
        "depression.onset.total_violence.rr": 0.5,
        "partnerships.formation.rate.mean": 0.15,
        "partnerships.formation.depressed.rr": 0.5,
        "hiv.transmission.per_act": 0.15,
    }
    outputs = (
        "violence.count(days=182) >= 1",
        "partners.count(days=365) >= 2",
        "hiv.prevalence | depression.current",
        "hiv.incidence | depression.ever == 0",
        "prevalence_ratio(depression.current ~ violence.past_year(lag_days=182) + age)",
        "odds_ratio(partners.current ~ depression.current + age) | active",
        "standardised(hiv.prevalence, 18-24 = 0.6, 25+ = 0.4)",
        "hiv.population",
    )
    model = month().scenario.model.set({"depression.onset.rate.mean": 0.03})
    settings = {"size": 10_000, "burn_in": 5, "years": 10, "real_population": 100_000}
    return Case(jaxsim.Scenario.of(model, outputs=outputs, **settings), steps, (15,))


CASES = {each.__name__: each for each in (shift, month, year, mixed, edges, bars, queries)}
