"""The mixed agent-based compartmental model of Gopalappa, Balasubramanian and Haas."""

from jaxsim.models.mac.model import Mac

__all__ = ["Mac"]
