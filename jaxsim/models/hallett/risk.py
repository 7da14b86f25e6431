"""Lifetime risk: from a year's force of infection, and from the paper's separate formula for marriage."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsim.engine.declarations.outputs import Output, divide
from jaxsim.engine.declarations.parameters import Parameter
from jaxsim.engine.errors import InputError
from jaxsim.models.hallett.cohorts import AGES, Ages

LIFETIME_YEARS = 55
_SUPPLEMENT = "Hallett et al. 2007, supplement"


def infected_at(hazard: Ages) -> Ages:
    """The chance of being infected at each age before 55, for someone who dies of nothing else."""
    hazard = hazard * (AGES < LIFETIME_YEARS)
    return jnp.exp(hazard - jnp.cumsum(hazard, axis=-1)) * -jnp.expm1(-hazard)


def hazard_of(chance: Ages) -> Ages:
    """The paper reads a year's force of infection as a probability, though it can pass 1."""
    return -jnp.log1p(-jnp.minimum(chance, 1 - 1e-6))


def lifetime_output(name: str, among: str, meaning: str) -> Output:
    """An age band's value is the part of the risk that is run at those ages, so the bands add up."""
    return Output(lambda totals, _: divide(totals[name], totals[among][:1]), "share", meaning)


class Marriage(eqx.Module):
    """A woman's risk, at one yearly chance while single and another once married, whatever the epidemic."""

    first_sex_age: Parameter
    single_years: Parameter
    single_risk: Parameter
    married_risk: Parameter

    def __init__(self) -> None:
        self.first_sex_age = Parameter(18, "years", "[0, 55)", "age at first sex, in the marriage formula")
        self.single_years = Parameter(2, "years", "[0, 55]", "time from first sex to marriage")
        meaning = "chance of infection in a year, for a sexually active single woman"
        self.single_risk = Parameter(0.02, "share", "[0, 1)", meaning, _SUPPLEMENT)
        meaning = "chance of infection in a year, for a married woman"
        self.married_risk = Parameter(0.01, "share", "[0, 1)", meaning, _SUPPLEMENT)

    def check(self, name: str) -> None:
        if (age := self.first_sex_age.value + self.single_years.value) > LIFETIME_YEARS:
            raise InputError(
                f"{name}.first_sex_age plus {name}.single_years is {age:g}, but the formula ends at "
                f"{LIFETIME_YEARS}."
            )

    def risk(self) -> Float[Array, " age"]:
        def years_by(age: Array) -> Ages:
            return jnp.clip(age - AGES, 0, 1)

        abstinent = years_by(self.first_sex_age.value)
        unmarried = years_by(self.first_sex_age.value + self.single_years.value)
        single, married = hazard_of(self.single_risk.value), hazard_of(self.married_risk.value)
        return infected_at((unmarried - abstinent) * single + (1 - unmarried) * married)
