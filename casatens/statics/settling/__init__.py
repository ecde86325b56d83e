"""`equilibrium`, and the descent that finds it."""

from .search import equilibrium

__all__ = ["equilibrium"]
