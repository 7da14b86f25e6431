"""What a model is told about the run that it is in."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxsim.engine.chance.draws import Draws


class Plan(eqx.Module):
    """Everything about a run, besides the model's structure, that is compiled in."""

    size: int = eqx.field(static=True)
    capacity: tuple[tuple[str, int], ...] = eqx.field(static=True)
    outputs: tuple[str, ...] = eqx.field(static=True)
    method: str = eqx.field(static=True, default="exact")


class Context(eqx.Module):
    """The clock, the draws and the plan. Steps count from the start of the burn-in."""

    draw: Draws
    burn_in: Int[Array, ""]
    plan: Plan = eqx.field(static=True)
    steps_per_year: int = eqx.field(static=True)
    step_days: float = eqx.field(static=True)

    @property
    def step(self) -> Int[Array, ""]:
        return self.draw.step

    @property
    def year(self) -> Int[Array, ""]:
        """Whole years since the start of the burn-in."""
        return self.step // self.steps_per_year

    @property
    def reported_step(self) -> Int[Array, ""]:
        """Steps since the end of the burn-in; negative within it."""
        return self.step - self.burn_in * self.steps_per_year

    @property
    def time(self) -> Float[Array, ""]:
        """Years since the end of the burn-in; negative within it."""
        return self.reported_step / self.steps_per_year

    @property
    def step_years(self) -> float:
        return 1 / self.steps_per_year

    def if_reported(self, compute: Callable[[], Any]) -> Any:
        """`compute()`, or zeros during the burn-in: for work that only the outputs need."""
        shapes = jax.eval_shape(compute)
        zeros = jax.tree.map(lambda each: jnp.zeros(each.shape, each.dtype), shapes)
        return jax.lax.cond(self.reported_step >= 0, compute, lambda: zeros)

    @property
    def size(self) -> int:
        return self.plan.size

    @property
    def capacity(self) -> dict[str, int]:
        return dict(self.plan.capacity)
