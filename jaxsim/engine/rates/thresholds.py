"""Comparisons that are exactly 0 or 1, but have a derivative.

An amount that moves by `spacing` at a time is taken to be spread evenly over it. The derivative then falls on
the one step for which the comparison has only just held. What it switches on can happen there, and so be
scored.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxsim.engine.chance.decay import Floats
from jaxsim.engine.chance.draws import tangent


def _flag(holds: Any) -> Floats:
    return jnp.where(holds, np.float32(1), np.float32(0))


def edge(near: Any, distance: Floats, spacing: float) -> Floats:
    """Zero, with the derivative of `distance` in spacings for those who are `near` a threshold."""
    return tangent(_flag(near) / spacing, distance)


def at_least(amount: Floats, threshold: Any, spacing: float) -> Floats:
    holds = amount >= threshold
    return _flag(holds) + edge(holds & (amount - spacing < threshold), amount - threshold, spacing)


def under(amount: Floats, threshold: Any, spacing: float) -> Floats:
    holds = amount < threshold
    return _flag(holds) + edge(holds & (amount + spacing >= threshold), threshold - amount, spacing)
