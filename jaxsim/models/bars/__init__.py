"""The BARS model."""

from jaxsim.models.bars.model import Bars

__all__ = ["Bars"]
