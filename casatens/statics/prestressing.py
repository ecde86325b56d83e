"""`prestress`: the rest lengths that hold a shape, by linear programming."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..errors import StaticsError
from ..mechanics.scales import member_column
from ..runtime.interrupts import interruptible
from ..structure import Structure
from .constrained import Saddle, Sparse
from .pose import BALANCED, Pose, drawn_pose, listing, refuse_net_load, without_signals
from .programming import minimize

_USABLE = 0.999  # of the force that would leave a member no rest length


@interruptible
def prestress(structure: Structure, min_force_density: ArrayLike = 1.0) -> Structure:
    """Choose rest lengths that hold the shape as drawn, with the least total tension in strings.

    The shape is held under gravity and the constant loads. It need not be stable: ask `stiffness`.

    Parameters
    ----------
    structure : Structure
    min_force_density : float or array_like, shape (strings,)
        The least tension per length of each string, in N/m.

    Returns
    -------
    Structure
        With new rest lengths for the strings and the compressible bars. Where the bars can share
        their load in several ways, they take the least sum of squared forces.

    Raises
    ------
    StaticsError
        If no such prestress exists. The message names the nodes that cannot be balanced.
    """
    least = _least(min_force_density, len(without_signals(structure).strings))
    pose = drawn_pose(structure)
    refuse_net_load(pose, "no prestress holds the shape")
    program = _Program.of(pose, least)
    forces = program.solve()
    # A mass that was given by its density follows the rest length, and changes the load.
    weight_changes = member_column(structure, "density")[pose.frame.stiffness > 0].any()
    for _ in range(40):
        held = _with_forces(structure, program, forces)
        if not (weight_changes and structure.gravity.any()):
            return held
        load = drawn_pose(held).load
        if np.abs(load - program.load).max(initial=0) <= 1e-13 * np.abs(forces).max():
            return held
        program = replace(program, load=load)
        forces = program.polished(forces)
        if np.abs(program.residual(forces)).max() > 1e-11 * np.abs(forces).max():
            forces = program.solve()
    drawn_pose(held).require_balance("the prestress, whose strings weigh less as they stretch,")
    return held


@dataclass(frozen=True)
class _Program:
    """Least Σ string tensions with `matrix` @ forces = `load` and `lower` ≤ forces.

    The forces are those of the bars, the strings and the linear constraints.
    """

    pose: Pose
    matrix: Sparse
    load: np.ndarray
    lower: np.ndarray
    is_string: np.ndarray

    @classmethod
    def of(cls, pose: Pose, least: np.ndarray) -> _Program:
        strings = slice(len(pose.structure.bars), len(pose.lengths))
        lower = np.full(pose.rigidity.shape[0], -np.inf)
        lower[strings] = least * pose.lengths[strings]
        return cls(pose, pose.rigidity.T.tocsc(), pose.load, lower, np.isfinite(lower))

    def residual(self, forces: np.ndarray) -> np.ndarray:
        return self.load - self.matrix @ forces

    def solve(self) -> np.ndarray:
        """The best forces that the members can be given."""
        unlimited, leeway = np.full(len(self.lower), np.inf), 0.0
        forces = self._optimum(self.lower, unlimited, leeway)
        if forces is None:
            leeway = self._leeway()
            forces = self._optimum(self.lower, unlimited, leeway)
        if forces is None:
            raise StaticsError(
                "no prestress was found: the shape is too near one that none holds; "
                "give the nodes' positions with more digits, or use casatens.equilibrium"
            )
        lowest, highest = self._limits()
        forces = self.polished(forces)
        beyond = np.flatnonzero((forces > highest) | (forces < lowest))
        if not len(beyond):
            return forces
        limited = self._optimum(np.maximum(self.lower, lowest), highest, leeway)
        if limited is None:
            names = self.pose.structure.bars.names + self.pose.structure.strings.names
            raise StaticsError(
                f"no prestress holds the shape: {names[beyond[0]]!r} would have to carry "
                f"{forces[beyond[0]]:.4g} N, which leaves it no rest length; make it stiffer, "
                "or lower min_force_density"
            )
        return self.polished(limited)

    def polished(self, forces: np.ndarray) -> np.ndarray:
        """Balance to rounding, by the least change of the forces that are off their bounds."""
        forces = np.where(forces - self.lower > 1e-9 * self._unit, forces, self.lower)
        loose = np.flatnonzero(forces > self.lower)
        if len(loose) and len(self.load):
            saddle = Saddle(sparse.identity(len(loose)), self.matrix[:, loose].tocsr())
            forces[loose] += saddle.solve(np.zeros(len(loose)), self.residual(forces))[0]
        return np.maximum(forces, self.lower)

    @property
    def _unit(self) -> float:
        """The solver's tolerances are absolute, so it sees forces near 1."""
        sizes = np.concatenate([np.abs(self.load), self.lower[self.is_string]])
        return float(sizes.max(initial=0)) or 1.0

    def _limits(self) -> tuple[np.ndarray, np.ndarray]:
        """No rest length gives a pull of K l, or with a modulus a push of E A."""
        structure, stiffness = self.pose.structure, self.pose.frame.stiffness
        by_modulus = member_column(structure, "youngs_modulus") > 0
        elastic = np.concatenate(
            [structure.bars.compressible, np.ones(len(structure.strings), bool)]
        )
        limits = np.outer([-1, 1], np.full(len(self.lower), np.inf))
        rigidity = stiffness * member_column(structure, "rest_length")
        limits[0, np.flatnonzero(by_modulus)] = -rigidity[by_modulus]
        given = elastic & ~by_modulus
        limits[1, np.flatnonzero(given)] = (stiffness * self.pose.lengths)[given]
        return _USABLE * limits[0], _USABLE * limits[1]

    def _optimum(self, lower: np.ndarray, upper: np.ndarray, leeway: float) -> np.ndarray | None:
        """The best forces that leave at most `leeway` unbalanced on each coordinate."""
        if leeway:
            return self._relaxed(lower, upper, leeway, price=1e2)
        unit, cost = self._unit, self.is_string * 1.0
        found = minimize(cost, self.matrix, self.load / unit, lower / unit, upper / unit)
        return None if found is None else found * unit

    def _relaxed(
        self, lower: np.ndarray, upper: np.ndarray, leeway: float, price: float
    ) -> np.ndarray | None:
        """The same, with each newton left unbalanced costing `price` newtons of tension."""
        size, unit = len(self.load), self._unit
        found = minimize(
            np.concatenate([self.is_string / price, np.ones(2 * size)]),
            sparse.hstack([self.matrix, sparse.identity(size), -sparse.identity(size)]),
            self.load / unit,
            np.concatenate([lower / unit, np.zeros(2 * size)]),
            np.concatenate([upper / unit, np.full(2 * size, leeway / unit)]),
            insist=True,
        )
        return None if found is None else found[: len(lower)] * unit

    def _leeway(self) -> float:
        """How far the nodes must stay out of balance. Refuse more than rounding explains."""
        forces = self._relaxed(self.lower, np.full(len(self.lower), np.inf), np.inf, price=1e5)
        if forces is None:
            return 0.0
        nodes = np.linalg.norm(self.pose.frame.spread(self.residual(forces)), axis=1)
        scale = max(np.abs(forces).max(initial=0), self._unit)
        if nodes.max() <= BALANCED * scale:
            return float(nodes.max() + BALANCED * self._unit)
        worst = np.argsort(-nodes, kind="stable")[: int((nodes > 1e-4 * nodes.max()).sum())]
        names = listing(self.pose.structure.nodes.names[i] for i in worst)
        near = nodes.max() < 1e-3 * scale
        remedy = (
            "give positions with more digits" if near else "move nodes, add strings or supports"
        )
        raise StaticsError(
            f"no prestress holds the shape as drawn: node{'s' * (len(worst) > 1)} {names} cannot "
            f"be balanced, by {nodes.max():.4g} N at the worst; {remedy}, or let the structure "
            "settle with casatens.equilibrium"
        )


def _least(given: Any, strings: int) -> np.ndarray:
    try:
        least = np.broadcast_to(np.asarray(given, dtype=float), (strings,))
        valid = np.isfinite(given).all() and np.min(given, initial=0) >= 0
    except (TypeError, ValueError):
        valid = False
    if not valid:
        raise StaticsError(
            f"min_force_density is {given!r}; give a number in N/m that is not negative, or "
            f"{strings} of them, one for each string"
        )
    return least


def _with_forces(structure: Structure, program: _Program, forces: np.ndarray) -> Structure:
    pose, is_string = program.pose, program.is_string
    bars = None
    if structure.bars.compressible.any():
        others = program.matrix[:, ~is_string]
        shared = np.zeros(others.shape[1])
        if others.nnz:
            saddle = Saddle(sparse.identity(len(shared)), others.tocsr())
            shared = saddle.solve(shared, others @ forces[~is_string])[0]
        count = len(structure.bars)
        bars = np.where(pose.frame.moves[:count], shared[:count], pose.tensions[:count])
    return structure.with_tensions(forces[is_string], bars)
