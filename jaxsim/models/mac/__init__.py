"""The mixed agent-based compartmental model of Gopalappa, Balasubramanian and Haas."""

from jaxsim.models.mac.model import Mac
from jaxsim.models.mac.staged import StagedDisease

__all__ = ["Mac", "StagedDisease"]
