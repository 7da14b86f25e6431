"""The SHIFT model."""

from jaxsim.models.shift.model import Shift

__all__ = ["Shift"]
