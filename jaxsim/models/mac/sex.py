"""Sex acts and condom use, which all diseases share."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxsim.engine.declarations.parameters import Option, Parameter
from jaxsim.models.mac import layout
from jaxsim.models.mac.checks import check_order
from jaxsim.models.mac.sources import CODE, PAPER
from jaxsim.parts.transmission import cumulative_hazard

_BAND_STARTS = np.array([14, 18, 25, 30, 35, 40, 45, 50, 55, 60])
_BY = "by group and age (13, 14-17, 18-24, then five-year bands to 64)"

_FEWEST_ACTS = [
    [20, 68, 73, 62, 51, 48, 48, 40, 40, 32, 32],
    *[[30, 68, 68, 63, 59, 52, 52, 39, 39, 36, 36]] * 2,
]
_MOST_ACTS = [
    [41, 127, 127, 127, 108, 93, 93, 86, 86, 73, 73],
    *[[60, 119, 119, 119, 110, 104, 104, 95, 95, 73, 73]] * 2,
]
_ANAL = [
    [0.045, 0.045, 0.045, 0.064, 0.064, 0.05, 0.05, 0.077, 0.077, 0.063, 0.063],
    [0.046, 0.046, 0.046, 0.061, 0.061, 0.069, 0.069, 0.08, 0.08, 0.067, 0.067],
    [1] * 11,
]
_MAIN = [
    [0.513, 0.513, 0.269, 0.269, 0.184, 0.124, 0.124, 0.101, 0.101, 0.07, 0.07],
    [0.765, 0.765, 0.231, 0.231, 0.185, 0.142, 0.142, 0.126, 0.126, 0.016, 0.016],
    [0.281, 0.281, 0.281, 0.281, 0.25, 0.222, 0.222, 0.217, 0.217, 0.213, 0.213],
]
_CASUAL = [
    [0.721, 0.721, 0.417, 0.417, 0.393, 0.249, 0.249, 0.184, 0.184, 0.149, 0.149],
    [0.844, 0.844, 0.489, 0.489, 0.496, 0.489, 0.489, 0.306, 0.306, 0.208, 0.208],
    [0.54, 0.54, 0.54, 0.54, 0.54, 0.54, 0.53, 0.53, 0.52, 0.52, 0.52],
]


def behaviour_band(months: Array) -> Int[Array, "..."]:
    return layout.band(months, _BAND_STARTS * layout.MONTHS)


def by_age_group(table: Float[Array, "group band"]) -> Float[Array, "group age"]:
    """The mean over the single years of each of the compartments' age groups."""
    years = np.arange(layout.AGE_EDGES[0], layout.AGE_EDGES[-1])
    weights = np.zeros((len(_BAND_STARTS) + 1, layout.AGES), np.float32)
    np.add.at(weights, (np.digitize(years, _BAND_STARTS), np.digitize(years, layout.AGE_EDGES[1:])), 1)
    return jnp.matmul(table, weights / weights.sum(0), precision="highest")


class Sex(eqx.Module):
    fewest_acts: Parameter
    most_acts: Parameter
    anal_share: Parameter
    bisexual_anal_share: Parameter
    bisexual_acts: Option

    def __init__(self) -> None:
        meaning = f"lower end of a person's acts with all partners, {_BY}"
        self.fewest_acts = Parameter(_FEWEST_ACTS, "per year", "[0, 10000]", meaning, CODE)
        meaning = "upper end; the number is drawn evenly between the two, anew each year"
        self.most_acts = Parameter(_MOST_ACTS, "per year", "[0, 10000]", meaning, CODE)
        self.anal_share = Parameter(_ANAL, "share", "[0, 1]", f"acts that are anal, {_BY}", CODE)
        meaning, source = "acts of msm with women that are anal; the rest are vaginal", f"{PAPER}, Table S4"
        self.bisexual_anal_share = Parameter(0.5, "share", "[0, 1]", meaning, source)
        meaning = (
            "an msm's acts with a woman are of those kinds, or are as with a man, as in the authors' code"
        )
        self.bisexual_acts = Option("with_women", ("with_women", "as_with_men"), meaning, source)

    def check(self, name: str) -> None:
        check_order(f"{name}.fewest_acts", self.fewest_acts, f"{name}.most_acts", self.most_acts)


class Condoms(eqx.Module):
    main: Parameter
    casual: Parameter
    efficacy: Parameter

    def __init__(self) -> None:
        self.main = Parameter(_MAIN, "share", "[0, 1]", f"acts with a condom, with one partner, {_BY}", CODE)
        self.casual = Parameter(_CASUAL, "share", "[0, 1]", "the same with several partners at once", CODE)
        meaning = "fall in the risk of an act with a condom, for every disease"
        self.efficacy = Parameter(0.8, "share", "[0, 1]", meaning, CODE)

    def hazard(self, per_act: Array, share: Array) -> Float[Array, "..."]:
        """−log of the chance of escaping an average act, when this share of acts have a condom."""
        protected = jnp.minimum(per_act, 1) * (1 - self.efficacy.value)
        return cumulative_hazard(per_act, 1 - share) + cumulative_hazard(protected, share)
