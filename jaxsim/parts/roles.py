"""Sexual roles: who can be partners, and who is the receptive one."""

import math
from collections import OrderedDict
from collections.abc import Iterable, Iterator
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsim.engine.assembly.part import Part, Place, prefixed
from jaxsim.engine.assembly.updates import Update
from jaxsim.engine.chance.decay import Floats
from jaxsim.engine.context import Context
from jaxsim.engine.declarations.outputs import Output
from jaxsim.engine.declarations.parameters import ASSUMED, Parameter
from jaxsim.engine.errors import InputError
from jaxsim.engine.rates.effects import Effect, People, StateEffect
from jaxsim.engine.rates.hazards import DRAWN_AT_ENTRY, relative
from jaxsim.engine.tables.pairs import Pairs
from jaxsim.parts.groups import Groups
from jaxsim.parts.transmission import PAIRS

_MOST_MISMATCHED = 0.3  # of random meetings; beyond it SHIFT's formation falls by a tenth or so
ROLES = ("insertive", "versatile", "receptive")
LEANING = "role"
"""The column that is −1 for the insertive, 0 for the versatile and 1 for the receptive."""


class Role(eqx.Module):
    share: Parameter
    effects: OrderedDict[str, Effect]

    def __init__(self, role: str, share: float, source: str) -> None:
        meaning = f"entrants who are {role}; normalised over the three roles, after any effects"
        self.share = Parameter(share, "weight", "[0, inf)", meaning, source, fixed=DRAWN_AT_ENTRY)
        self.effects = OrderedDict()


class SexualRoles(Part):
    """Two insertive people don't become partners, nor do two receptive ones. The versatile take turns."""

    insertive: Role
    versatile: Role
    receptive: Role
    hiv_receptive_rr: Parameter

    lifelong: ClassVar[bool] = True

    def __init__(self, insertive: float, versatile: float, receptive: float, source: str = ASSUMED) -> None:
        shares = insertive, versatile, receptive
        self.insertive, self.versatile, self.receptive = (
            Role(role, share, source) for role, share in zip(ROLES, shares, strict=True)
        )
        meaning = "risk of HIV in a receptive act over that in an insertive one; per_act is their mean"
        source = "Patel et al. 2014: 138 against 11 in 10,000 acts of anal sex"
        self.hiv_receptive_rr = Parameter(12.5, "ratio", "[0, inf)", meaning, source)

    def check(self, name: str) -> None:
        if not sum(getattr(self, role).share.value for role in ROLES) > 0:
            raise InputError(f"The shares of {name} are all 0. At least one must be positive.")

    def jumps(self, name: str) -> list[str]:
        """Their shares change how often a meeting fails."""
        return prefixed(name, *ROLES)

    def _overall(self, name: Place) -> np.ndarray:
        """Each role's share of everybody, allowing for the effects of groups."""
        sizes = {"": 1.0}
        for place, groups in name.among(Groups).items():
            sizes = dict(zip(prefixed(place, *groups.names), groups.shares.value, strict=True))

        def weight(role: Role, group: str) -> float:
            own = [
                each for each in role.effects.values() if type(each) is StateEffect and each.state == group
            ]
            return role.share.value * math.prod(each.rr.value for each in own)

        weights = np.array([[weight(getattr(self, role), group) for role in ROLES] for group in sizes])
        shares = weights / np.maximum(weights.sum(1, keepdims=True), 1e-30)
        return np.average(shares, axis=0, weights=list(sizes.values()))

    def cautions_in_place(self, name: Place) -> Iterator[str]:
        insertive, _, receptive = self._overall(name)
        if max(insertive, receptive) > 0.5 or insertive**2 + receptive**2 > _MOST_MISMATCHED:
            yield (
                f"{name} makes {100 * insertive:.0f} % of people insertive and {100 * receptive:.0f} % "
                "receptive. They find too few partners who suit them, so partnerships form more slowly than "
                "the rates say."
            )

    def check_place(self, name: Place) -> None:
        if not any(PAIRS in part.columns_written(place) for place, part in name.among(Part).items()):
            raise InputError(f"{name} would do nothing: it acts on Partnerships, and this model has none.")

    def columns_written(self, name: Place) -> Iterable[str]:
        return LEANING, *prefixed(name, *ROLES)

    def entrants(self, name: Place, people: People, context: Context) -> Update:
        every = [getattr(self, role) for role in ROLES]
        weights = jnp.stack(
            [role.share.value * relative(role.effects, people, context.draw) for role in every]
        )
        shares = jnp.where(weights >= 0, weights, jnp.nan) / weights.sum(0)
        uniform = context.draw.lasting.uniform(name, people["id"])
        # Shares that are negative or all 0 must show.
        leaning = 0 * shares.sum(0) + (1 - uniform < shares[2]) - (uniform < shares[0])
        flags = jnp.stack([jnp.maximum(-leaning, 0), 1 - jnp.abs(leaning), jnp.maximum(leaning, 0)])
        columns = dict(zip(prefixed(name, *ROLES), flags, strict=True)) | {LEANING: leaning}
        return Update(columns, {}, context.draw.score((flags * shares).sum(0)))

    def outputs(self, name: Place) -> dict[str, Output]:
        return {f"{name}.{role}": Output.mean(f"{name}.{role}", "share", f"who are {role}") for role in ROLES}


def compatible(leaning: Floats, pairs: Pairs) -> Array:
    first, second = pairs.both(leaning)
    return first * second <= 0
