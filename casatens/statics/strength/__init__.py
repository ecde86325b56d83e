"""Whether members hold, and the lightest ones that do."""

from .lightest import minimum_mass
from .safety import SafetyFactors, safety_factors

__all__ = ["SafetyFactors", "minimum_mass", "safety_factors"]
