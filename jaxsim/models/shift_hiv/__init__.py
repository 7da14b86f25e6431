"""SHIFT with HIV."""

from jaxsim.models.shift_hiv.model import ShiftHiv

__all__ = ["ShiftHiv"]
