"""Structures to and from files, one module a format."""

from .disk import atomic_write, spreadsheet_text
from .formats import BUILT_IN, load_structure, save_structure, save_system

__all__ = [
    "BUILT_IN",
    "atomic_write",
    "load_structure",
    "save_structure",
    "save_system",
    "spreadsheet_text",
]
