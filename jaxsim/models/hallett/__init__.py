"""The Hallett model."""

from jaxsim.models.hallett.model import Hallett

__all__ = ["Hallett"]
