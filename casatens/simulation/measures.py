"""What every run of a model needs to know of its structure, worked out once."""

from __future__ import annotations

import math

import numpy as np

from ..mechanics import Model, internals
from ..mechanics.equations import Equations
from ..mechanics.scales import PerMass, member_lengths, span_lengths
from ..mechanics.start import rod_offset
from .system.sample import SampleLayout


class Measures:
    """Get them from `measures(model)`.

    Attributes
    ----------
    layout : that of a sample
    shortest_string : the shortest span of a string as drawn, or a typical length if that is less
    extent : the largest coordinate, or a typical length if that is more
    rod_offset : how far rounding has left the nodes of any rod off its line, in m
    """

    def __init__(self, equations: Equations) -> None:
        structure, length = equations.structure, equations.scales.length
        self.layout = SampleLayout(equations)
        self.shortest_string = span_lengths(structure)[len(structure.bars) :].min(initial=length)
        self.extent = max(np.abs(structure.nodes.positions).max(), length)
        self.rod_offset = rod_offset(structure)
        self._lengths, self._per_mass = member_lengths(structure), PerMass(structure)

    def frequency(self, tensions: np.ndarray) -> float:
        """The highest one, in rad/s, that these forces in the members give by their geometry."""
        return math.sqrt(self._per_mass(np.abs(tensions) / self._lengths))


def measures(model: Model) -> Measures:
    """Those that the model keeps."""
    inner = internals(model)
    return inner.keep(Measures, Measures, inner.equations)
