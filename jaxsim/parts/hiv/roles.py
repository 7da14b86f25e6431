"""Sexual role and circumcision, as factors on the risk of an act between men."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array

from jaxsim.engine.chance.decay import Floats
from jaxsim.engine.declarations.parameters import Parameter
from jaxsim.engine.rates.hazards import DRAWN_AT_ENTRY
from jaxsim.parts.hiv.sources import CODE

INSERTIVE, RECEPTIVE, VERSATILE = range(3)


class Roles(eqx.Module):
    """No position is drawn for an act, and two men with the same role still transmit."""

    receptive_rr: Parameter
    circumcised_rr: Parameter
    circumcised_share: Parameter

    def __init__(self) -> None:
        meaning = "ratio of risk for a receptive man whose partner is insertive or versatile"
        self.receptive_rr = Parameter(2, "ratio", "[0, inf)", meaning, CODE)
        meaning = "ratio for a circumcised insertive or versatile man with a receptive partner and no condom"
        self.circumcised_rr = Parameter(1, "ratio", "[0, inf)", meaning, CODE)
        self.circumcised_share = Parameter(
            0.64, "share", "[0, 1]", "men who are circumcised", CODE, fixed=DRAWN_AT_ENTRY
        )

    def jumps(self, name: str) -> list[str]:
        return [f"{name}.circumcised_share"]

    def ratio(self, own: Array, partner: Array) -> Floats:
        """For any act of a negative man in the role `own`."""
        return jnp.where((own == RECEPTIVE) & (partner != RECEPTIVE), self.receptive_rr.value, 1)

    def condomless_ratio(self, own: Array, partner: Array, circumcised: Array) -> Floats:
        """A further ratio for his acts without a condom."""
        protected = circumcised & (own != RECEPTIVE) & (partner == RECEPTIVE)
        return jnp.where(protected, self.circumcised_rr.value, 1)
