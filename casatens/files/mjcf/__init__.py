"""MJCF, the model format of MuJoCo."""

from .export import write
from .reader import read

__all__ = ["read", "write"]
