"""The physics: energies of members and loads, and the equations of motion they give."""

from .model import Model

__all__ = ["Model"]
