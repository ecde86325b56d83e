"""Nodes, bars, strings and bodies as read-only columns."""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Value:
    """A frozen dataclass whose arrays are read-only copies, compared by value."""

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if isinstance(value, np.ndarray):
                # An array over bytes cannot be made writeable again.
                frozen = np.frombuffer(value.tobytes(), value.dtype).reshape(value.shape)
                object.__setattr__(self, field.name, frozen)

    def _values(self) -> tuple[Any, ...]:
        return tuple(getattr(self, field.name) for field in fields(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._values()

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, type(self)):
            return NotImplemented
        return all(
            np.array_equal(mine, theirs) if isinstance(mine, np.ndarray) else mine == theirs
            for mine, theirs in zip(self._values(), other._values(), strict=True)
        )

    def __hash__(self) -> int:
        # Adding 0.0 turns -0.0 into 0.0, which it equals.
        values = self._values()
        return hash(tuple((v + 0.0).tobytes() if isinstance(v, np.ndarray) else v for v in values))


@dataclass(frozen=True, eq=False)
class _Table(Value):
    names: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.names)


@dataclass(frozen=True, eq=False)
class Nodes(_Table):
    """The nodes of a structure, in the order of its file.

    Attributes
    ----------
    names : tuple of str
    positions : ndarray, shape (nodes, 3)
        In m.
    velocities : ndarray, shape (nodes, 3)
        At the start, in m/s.
    fixed : ndarray of bool, shape (nodes, 3)
        The coordinates that supports hold.
    mass : ndarray, shape (nodes,)
        Point masses, in kg. The mass of members is not counted here.
    radius : ndarray, shape (nodes,)
        Of the sphere with which each node touches the ground, in m.
    """

    positions: np.ndarray
    velocities: np.ndarray
    fixed: np.ndarray
    mass: np.ndarray
    radius: np.ndarray


@dataclass(frozen=True, eq=False)
class Members(_Table):
    """The columns that bars and strings share."""

    nodes: np.ndarray
    mass: np.ndarray
    stiffness: np.ndarray
    rest_length: np.ndarray
    damping: np.ndarray
    radius: np.ndarray
    density: np.ndarray
    youngs_modulus: np.ndarray


@dataclass(frozen=True, eq=False)
class Bars(Members):
    """The bars of a structure, in the order of its file.

    Attributes
    ----------
    names : tuple of str
    nodes : ndarray of int, shape (bars, 2)
        The positions of each bar's two ends among the nodes.
    compressible : ndarray of bool, shape (bars,)
    mass : ndarray, shape (bars,)
        In kg.
    radius, inner_radius : ndarray, shape (bars,)
        In m, at the rest length.
    rest_length : ndarray, shape (bars,)
        In m. For a rigid bar, its length as drawn.
    stiffness, damping, poisson_ratio : ndarray, shape (bars,)
        In N/m, N s/m and without unit; 0 for a rigid bar.
    density, youngs_modulus : ndarray, shape (bars,)
        In kg/m³ and Pa where the mass or the stiffness was given that way, else 0.
    """

    compressible: np.ndarray
    inner_radius: np.ndarray
    poisson_ratio: np.ndarray


@dataclass(frozen=True, eq=False)
class Strings(Members):
    """The strings of a structure, in the order of its file.

    Attributes
    ----------
    names : tuple of str
    nodes : ndarray of int, shape (strings, 2)
        The positions of each string's two ends among the nodes.
    stiffness, rest_length, damping, mass : ndarray, shape (strings,)
        In N/m, m, N s/m and kg.
    tension_only : ndarray of bool, shape (strings,)
        False for a spring, which also pushes.
    radius, density, youngs_modulus : ndarray, shape (strings,)
        In m, kg/m³ and Pa where they were given, else 0.
    response_time : ndarray, shape (strings,)
        Of the string's winch, in s; 0 where the rest length follows its command at once.
    max_speed : ndarray, shape (strings,)
        Of the string's winch, in m/s; infinite where there is no limit.
    via : tuple of tuple of int
        For each string, the nodes that it runs through between its ends, in order.
    """

    tension_only: np.ndarray
    response_time: np.ndarray
    max_speed: np.ndarray
    via: tuple[tuple[int, ...], ...]

    @cached_property
    def paths(self) -> tuple[tuple[int, ...], ...]:
        """For each string, all its nodes from one end to the other."""
        ends = self.nodes.tolist()
        return tuple((start, *via, end) for (start, end), via in zip(ends, self.via, strict=True))


@dataclass(frozen=True, eq=False)
class Bodies(_Table):
    """The rigid bodies of a structure, in the order of its file.

    Attributes
    ----------
    names : tuple of str
    nodes : tuple of tuple of int
        For each body, the positions of its nodes among all nodes.
    mass : ndarray, shape (bodies,)
        In kg.
    centre : ndarray, shape (bodies, 3)
        Of mass, in m.
    inertia : ndarray, shape (bodies, 3, 3)
        About the centre, in the axes as drawn, in kg m².
    rod : ndarray of bool, shape (bodies,)
        True where the nodes lie on one line, about which the body does not spin.
    """

    nodes: tuple[tuple[int, ...], ...]
    mass: np.ndarray
    centre: np.ndarray
    inertia: np.ndarray
    rod: np.ndarray
