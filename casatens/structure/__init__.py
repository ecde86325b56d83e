"""What a structure is: immutable, validated and made of NumPy arrays."""

from .core import Structure
from .generators import d_bar, icosahedron, prism, t_bar, tower
from .ground import Plane
from .loads import Constraint, Doublet, FunctionLoad, Load, Signal, Sine, Step, Table
from .matrices import from_matrices
from .motions import Motion
from .schema import from_dict, to_dict
from .tables import Bars, Bodies, Nodes, Strings

__all__ = [
    "Bars",
    "Bodies",
    "Constraint",
    "Doublet",
    "FunctionLoad",
    "Load",
    "Motion",
    "Nodes",
    "Plane",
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
