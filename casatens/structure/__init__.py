"""What a structure is: immutable, validated and made of NumPy arrays."""

from .core import Structure
from .generators import d_bar, icosahedron, prism, t_bar, tower
from .loads import Constraint, Doublet, FunctionLoad, Load, Signal, Sine, Step, Table
from .matrices import from_matrices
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
    "d_bar",
    "from_dict",
    "from_matrices",
    "icosahedron",
    "prism",
    "t_bar",
    "to_dict",
    "tower",
]
