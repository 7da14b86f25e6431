"""Checks that several parts make of their parameters."""

import numpy as np

from jaxsim.engine.declarations.parameters import Parameter
from jaxsim.engine.errors import InputError


def check_weights(name: str, weights: Parameter) -> None:
    """Weights are normalised along their last axis, so no row may be all zeros."""
    empty = np.argwhere(np.sum(weights.value, -1, keepdims=True) <= 0)
    if len(empty):
        row = ".".join([name, *map(str, empty[0][:-1])])
        raise InputError(f"{row} is all 0. At least one weight must be positive.")


def check_order(low_name: str, low: Parameter, high_name: str, high: Parameter) -> None:
    if np.any(low.value > high.value):
        raise InputError(f"{low_name} must not be above {high_name}.")
