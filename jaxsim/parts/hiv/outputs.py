"""The standard HIV outputs, so that each name has one denominator in every model."""

import dataclasses
from collections.abc import Mapping

from jaxsim.engine.chance.decay import Floats
from jaxsim.engine.declarations.outputs import Output, divide

# Assumed: half as much again as the 0.21 a year of transgender women in Kenya (Kimani et al. 2019).
_MOST_PLAUSIBLE_INCIDENCE = 0.3


def incidence(events: str, at_risk: str, meaning: str) -> Output:
    return dataclasses.replace(Output.rate(events, at_risk, meaning), plausible=_MOST_PLAUSIBLE_INCIDENCE)


def standard_outputs() -> dict[str, Output]:
    """From the totals of people at the year's end, and of the year's events.

    Stocks: `population`, `hiv.prevalence` (people with HIV), `hiv.negative`, `hiv.diagnosed`, `hiv.on_art`,
    `hiv.suppressed` and `hiv.on_prep`. Flows: `hiv.new_infections`, `hiv.network_infections`, `hiv.deaths`,
    `hiv.deaths_with_hiv` and `hiv.susceptible` (steps lived without HIV).
    """

    def of_infected(column: str, meaning: str) -> Output:
        return Output.mean(column, "share", f"{meaning}, of all people with HIV", among="hiv.prevalence")

    return {
        "hiv.prevalence": Output.mean("hiv.prevalence", "share", "with HIV, diagnosed or not, of all people"),
        "hiv.incidence": incidence(
            "hiv.new_infections", "hiv.susceptible", "all new infections, per HIV-negative person-year"
        ),
        "hiv.incidence_network": incidence(
            "hiv.network_infections",
            "hiv.susceptible",
            "infections from modelled partners, per HIV-negative person-year",
        ),
        "hiv.new_infections": Output.total(
            "hiv.new_infections", "people", "the year's infections, not counting entrants with HIV", flow=True
        ),
        "hiv.diagnosed": of_infected("hiv.diagnosed", "diagnosed"),
        "hiv.on_art": of_infected("hiv.on_art", "taking ART now"),
        "hiv.suppressed": of_infected("hiv.suppressed", "virally suppressed"),
        "hiv.on_prep": Output.mean(
            "hiv.on_prep", "share", "on PrEP, of all HIV-negative people", among="hiv.negative"
        ),
        "hiv.deaths": Output.total(
            "hiv.deaths", "people", "the year's deaths caused by HIV; prefer hiv.deaths_from_hiv", flow=True
        ),
    } | death_outputs("hiv.deaths", "hiv.deaths_with_hiv")


def death_outputs(from_hiv: str, with_hiv: str) -> dict[str, Output]:
    """From the totals with these names. `hiv.deaths` is the first in some models and the second in others."""
    return {
        "hiv.deaths_from_hiv": Output.total(from_hiv, "people", "the year's deaths caused by HIV", flow=True),
        "hiv.deaths_with_hiv": Output.total(
            with_hiv, "people", "the year's deaths of people with HIV, from any cause", flow=True
        ),
    }


def detailed_outputs(days_per_year: float) -> dict[str, Output]:
    """What a model that is built on `Hiv` reports besides."""

    def retention(totals: Mapping[str, Floats], steps: int) -> Floats:
        return divide(totals["hiv.prep.time"] * (days_per_year / steps), totals["hiv.prep.stops"])

    def count(name: str, meaning: str) -> dict[str, Output]:
        return {name: Output.total(name, "people", meaning, flow=True)}

    return {
        "hiv.population": Output.total("hiv.prevalence", "people", "people with HIV"),
        **count("hiv.network_infections", "the year's infections from modelled partners"),
        **count("hiv.diagnoses", "the year's diagnoses"),
        **count("hiv.entries", "people who entered with HIV in the year"),
        **count("hiv.exits", "people with HIV who died of any cause or aged out in the year"),
        "hiv.prep_episode_days": Output(retention, "days", "days on PrEP for each decision to stop"),
    }
