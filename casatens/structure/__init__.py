"""What a structure is: immutable, validated and made of NumPy arrays."""

from .core import Structure
from .loads import Constraint, Doublet, FunctionLoad, Load, Signal, Sine, Step, Table
from .schema import from_dict, to_dict
from .tables import Bars, Nodes, Strings

__all__ = [
    "Bars",
    "Constraint",
    "Doublet",
    "FunctionLoad",
    "Load",
    "Nodes",
    "Signal",
    "Sine",
    "Step",
    "Strings",
    "Structure",
    "Table",
    "from_dict",
    "to_dict",
]
