"""What a builder of pieces is told."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from casatens.structure import Structure

from ..element import Piece
from ..scales import Scales


@dataclass(frozen=True)
class Options:
    """The choices that shape the equations, as checked by `Model`.

    `actuated` counts through the bars and then the strings, in the order of the inputs.
    `parameters` holds (part, property) pairs.
    """

    control: str | None = None
    actuated: tuple[int, ...] = ()
    axial_inertia: bool = True
    parameters: tuple[tuple[str, str], ...] = ()


@dataclass(frozen=True)
class Context:
    """The structure, the choices of its model, and its scales."""

    structure: Structure
    options: Options
    scales: Scales

    def needed(self, names: Sequence[str], key: str, values: np.ndarray) -> np.ndarray:
        """Mark the parts whose property is not 0, or may not stay 0 because it is a parameter."""
        varied = [part for part, name in self.options.parameters if name == key]
        return (values != 0) | (np.isin(names, varied) if varied and names else False)


Builder = Callable[[Context], Iterable[Piece]]
