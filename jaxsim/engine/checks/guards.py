"""Keeping a user's own `jax.grad` from returning a wrong derivative in silence."""

import functools
import warnings
from collections.abc import Callable
from typing import Any

import jax
from jaxtyping import Array

from jaxsim.engine.context import Plan
from jaxsim.engine.declarations import naming
from jaxsim.engine.declarations.parameters import is_traced
from jaxsim.engine.errors import InputError, ResultWarning
from jaxsim.engine.model import Model


def _watched(value: Array, notice: Callable[[], None]) -> Array:
    """`value`; `notice` is called if JAX differentiates it, but not if it only compiles or maps it."""

    @jax.custom_jvp
    def same(value: Array) -> Array:
        return value

    @same.defjvp
    def rule(primals: Any, tangents: Any) -> Any:
        notice()
        return same(*primals), tangents[0]

    return same(value)


def guarded(model: Model, plan: Plan) -> Model:
    """Exact draws would give zeros, which is an error. A derivative that hasn't passed the check warns."""
    said: list[str] = []

    def notice(name: str) -> None:
        advice = "jaxsim.sensitivity, which takes paired finite differences"
        if plan.method == "exact" and not model.deterministic:
            advice = " or ".join([*(f"method='{each}'" for each in model.gradient_methods), advice])
            raise InputError(f"{model.name} has no automatic gradients with method='exact'. Use {advice}.")
        doubtful = [output for output in plan.outputs if not model.differentiable(name, output)]
        if doubtful and not said:
            said.append(name)
            warnings.warn(
                f"Automatic derivatives by {name} may be biased or very noisy for {', '.join(doubtful)}. "
                f"Leave those out of `outputs`, or use {advice}.",
                ResultWarning,
                stacklevel=1,
            )

    traced = {name: each for name, each in model.parameters().items() if is_traced(each)}
    watched = {n: p.holding(_watched(p.value, functools.partial(notice, n))) for n, p in traced.items()}
    return naming.substitute(model, watched)
