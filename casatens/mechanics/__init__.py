"""The physics: energies of members and loads, and the equations of motion they give."""

from .model import Model, internals

__all__ = ["Model", "internals"]
