"""The paper's second disease: susceptible, infected, and susceptible again."""

from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxsim.engine.chance.decay import chance
from jaxsim.engine.declarations.parameters import Parameter
from jaxsim.engine.declarations.timing import Timing
from jaxsim.models.mac.disease import Cells, Chances, Cofactors, Disease, ratio
from jaxsim.models.mac.layout import MONTHS
from jaxsim.models.mac.sources import PAPER


class Interaction(Cofactors):
    """The paper proposes these, and leaves them at 1."""

    sti_recovery: Parameter

    def __init__(self) -> None:
        super().__init__("the second disease", source := f"{PAPER}, 2.2.3")
        self.sti_recovery = ratio("factor on recovery from the second disease with HIV", source)


class Sti(Disease):
    recovery: Parameter

    def __init__(self) -> None:
        super().__init__(0.2, source := f"assumed: one of 16 hypothetical diseases in {PAPER}, 2.2.3")
        self.recovery = Parameter(0.2, "per year", "[0, 1000]", "rate of recovery", source)

    def cautions(self, name: str, timing: Timing) -> Iterator[str]:
        if self.recovery.value > timing.steps_per_year:
            yield (
                f"{name}.recovery is too fast for monthly steps. At {self.recovery.value:.3g} a year, most "
                "infections end within a month, and those that also began in it are never counted."
            )

    def infected(self) -> Bool[np.ndarray, " stage"]:
        return np.array([False, True])

    def infectiousness(self) -> Float[Array, " stage"]:
        return jnp.array([0.0, 1.0])

    def month(self, force: Cells, hiv: Any = None) -> Chances:
        """The paper's 1 − exp(−rate) for each would lengthen every infection by half a month."""
        recovery = self.recovery.value
        if hiv is not None:
            force, recovery = force * hiv.sti_acquisition.value, recovery * hiv.sti_recovery.value
        both = (force + recovery) / MONTHS
        per_rate = jnp.where(both > 0, chance(both) / jnp.maximum(both, 1e-30), 1) / MONTHS
        onset, end = jnp.minimum(force * per_rate, 1), jnp.minimum(recovery * per_rate, 1)
        return jnp.array([[1 - onset, onset], [end, 1 - end]])
