"""People sorted into a few classes, such as levels of adherence."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsim.engine.chance.decay import Floats
from jaxsim.engine.chance.draws import Draws, Identity, Outcome
from jaxsim.engine.declarations.parameters import Parameter
from jaxsim.engine.errors import InputError


def shares(values: Sequence[float], meaning: str, source: str, **declaration: Any) -> Parameter:
    meaning = f"{meaning}; normalised"
    return Parameter(values, "weight", "[0, inf)", meaning, source, relative=True, **declaration)


def look_up(values: Float[Array, "... kind"] | np.ndarray, kind: Floats) -> Floats:
    """The value of each person's class. For so few classes, selecting is faster than gathering."""
    return by_band(values, range(1, values.shape[-1]), kind)


def by_band(values: Float[Array, "... band"] | np.ndarray, bounds: Sequence[float], at: Floats) -> Floats:
    """A step function that moves on to its next value at each of the `bounds`."""
    found = jnp.asarray(values[..., 0])
    for k, bound in enumerate(bounds[: values.shape[-1] - 1], 1):
        found = jnp.where(at >= bound, values[..., k], found)
    return found


class Classes(eqx.Module):
    """The shares of the classes. Whoever keeps their quantile, and not their class, follows new shares."""

    shares: Parameter

    def check(self, name: str) -> None:
        if not np.sum(self.shares.value) > 0:
            raise InputError(f"{name}.shares are all 0. At least one must be positive.")

    def choose(self, uniform: Floats) -> Floats:
        """The number of the class at each quantile."""
        weights = jnp.asarray(self.shares.value)
        point, bound, kind = uniform * weights.sum(-1), jnp.float32(0), jnp.zeros_like(uniform)
        for k in range(weights.shape[-1] - 1):
            bound += weights[..., k]
            kind = jnp.where(point >= bound, np.float32(k + 1), kind)
        return kind

    def draw(self, stream: str, identity: Identity, draw: Draws) -> Floats:
        return self.choose(draw.lasting.uniform(stream, identity))

    def score(self, kind: Floats, draw: Draws) -> Any:
        return draw.score(look_up(self.shares.value, kind) / self.shares.value.sum(-1))

    def settle(self, stream: str, identity: Identity, draw: Draws, due: Floats, held: Floats) -> Outcome:
        """The classes once those who are `due` have drawn theirs, where everybody `held` a draw from entry.

        The draw is a lasting one, so it needs repeating only if an intervention may have moved the shares.
        """
        kind = (
            held
            if self.shares.levels is None
            else jnp.where(due > 0, self.draw(stream, identity, draw), held)
        )
        return Outcome(kind, due * self.score(kind, draw))
