"""The chance that a sex act transmits HIV, and that any of several does."""

import equinox as eqx
import jax.numpy as jnp

from jaxsim.engine.chance.decay import Floats, chance, halved, hazard_of
from jaxsim.engine.declarations.parameters import Parameter
from jaxsim.engine.rates.effects import People
from jaxsim.parts.hiv.course import Stages
from jaxsim.parts.hiv.sources import CODE, PAPER

_BELOW_ONE = 1 - 2.0**-24


def cumulative_hazard(probability: Floats, trials: Floats | float) -> Floats:
    """−log of the chance to escape every one of `trials`. These add over acts and over partners."""
    return trials * hazard_of(jnp.minimum(probability, _BELOW_ONE))


def at_least_once(probability: Floats, trials: Floats | float) -> Floats:
    """1 − (1 − probability)^trials, precise for small probabilities: from per act to per period."""
    return chance(cumulative_hazard(probability, trials))


class Transmission(eqx.Module):
    per_act: Parameter
    reference_load: Parameter
    lowest_load: Parameter
    load_rr: Parameter
    acute_rr: Parameter
    late_rr: Parameter
    condom_efficacy: Parameter

    def __init__(self) -> None:
        meaning = "chance that a condomless act transmits at the reference viral load, in the chronic stage"
        self.per_act = Parameter(0.00092, "probability", "[0, 1]", meaning, PAPER)
        load = "log10 copies/ml"
        self.reference_load = Parameter(2, load, "[0, 10]", "viral load at which per_act holds", CODE)
        self.lowest_load = Parameter(2, load, "[0, 10]", "viral load below which nobody transmits", CODE)
        self.load_rr = Parameter(2.89, "ratio", "(0, 100]", "ratio for each tenfold viral load", PAPER)
        self.acute_rr = Parameter(5, "ratio", "[0, inf)", "further ratio in the acute stage", PAPER)
        self.late_rr = Parameter(1, "ratio", "[0, inf)", "further ratio in the late stage, off ART", PAPER)
        self.condom_efficacy = Parameter(0.2, "share", "[0, 1]", "risk that a condom removes", CODE)

    def infectivity(self, people: People, stages: Stages) -> Floats:
        """The chance that a condomless act with each person transmits, before the partner's own factors."""
        days, load = people["hiv.days"], people["hiv.viral_load"]
        late = jnp.where(stages.is_late(days) & (people["hiv.on_art"] == 0), self.late_rr.value, 1)
        stage = jnp.where(stages.is_acute(days), self.acute_rr.value, late)
        by_load = halved(jnp.log2(self.load_rr.value) * (self.reference_load.value - load))
        contagious = people["hiv.infected"] * (load >= self.lowest_load.value)
        return contagious * self.per_act.value * by_load * stage

    def with_condom(self, probability: Floats) -> Floats:
        return probability * (1 - self.condom_efficacy.value)


class External(eqx.Module):
    """Infection from outside the modelled partnerships. PrEP does not prevent it."""

    rate: Parameter

    def __init__(self) -> None:
        meaning = "infections from outside the network, per HIV-negative person who has sex"
        source = f"{CODE}: the mean of 0.007 to 0.01568"
        self.rate = Parameter(0.01134, "per year", "[0, inf)", meaning, source, personal=True)
