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
from .footing import Grip, seated
from .frame import listing
from .pose import BALANCED, Pose, drawn_pose, refuse_net_load, without_signals
from .programming import minimize

_USABLE = 0.999  # of the force that would leave a member no rest length
_FRICTION_COST = 10.0  # newtons of tension that a newton of added friction must save
_ROUNDS = 100
_REMEMBERED = 6  # rounds, in Anderson's acceleration


@interruptible
def prestress(structure: Structure, min_force_density: ArrayLike = 1.0) -> Structure:
    """Choose rest lengths that hold the shape as drawn, with the least total tension in strings.

    The shape is held under gravity and the constant loads. It need not be stable: ask `stiffness`.
    A structure drawn with its feet on the ground is lowered as a whole until they carry it.

    Parameters
    ----------
    structure : Structure
    min_force_density : float or array_like, shape (strings,)
        The least tension per length of each string, in N/m.

    Returns
    -------
    Structure
        With new rest lengths for the strings and the compressible bars. Where the bars can share
        their load in several ways, they take the least sum of squared forces. Feet that need
        friction get the shears that give it.

    Raises
    ------
    StaticsError
        If no such prestress exists. The message names the nodes that cannot be balanced.
    """
    least = least_force_densities(min_force_density, len(without_signals(structure).strings))
    pose = drawn_pose(structure)
    refuse_net_load(pose, "no prestress holds the shape")
    if len(pose.frame.contacts):
        structure, pose = seated(structure, pose)
    return _realized(structure, _Program.of(pose, least))


def _realized(structure: Structure, program: _Program) -> Structure:
    """Find the rest lengths at which the laws give the program's forces.

    `with_tensions` sets a rest length as if the member were a linear spring. Newton's method on
    those nominal tensions makes up for any other law. New rest lengths may also change the load,
    as with a mass that is given by its density.
    """
    forces = program.solve()
    lowest, highest = _nominal_limits(program.pose)
    elastic = member_column(structure, "stiffness") > 0
    nominal = np.clip(program.member_forces(forces), lowest, highest)
    history: list[tuple[np.ndarray, np.ndarray]] = []
    for _ in range(_ROUNDS):
        held = program.grip.applied(_tensioned(structure, nominal), forces[program.friction])
        pose = drawn_pose(held)
        unit = np.abs(np.r_[forces, pose.tensions]).max(initial=0)
        load = pose.load - program.grip.directions @ forces[program.friction]
        same_load = np.abs(load - program.load).max(initial=0) <= 1e-13 * unit
        if not same_load:
            program = replace(program, load=load)
            forces = program.polished(forces)
            if np.abs(program.residual(forces)).max() > 1e-11 * np.abs(forces).max():
                forces = program.solve()
        error = (program.member_forces(forces) - pose.tensions) * elastic
        rounding = 1e-13 * unit + 4 * pose.frame.on_members(pose.span_rounding)
        if same_load and (np.abs(error) <= rounding).all():
            return held
        slopes = pose.axial_stiffnesses / np.where(elastic, member_column(held, "stiffness"), 1)
        step = error / np.where(slopes > 0, slopes, 1)
        history = [] if same_load else [*history[-_REMEMBERED:], (nominal + step, step)]
        nominal = np.clip(_extrapolated(history) if history else nominal + step, lowest, highest)
    pose.require_balance("the prestress, whose members cannot all be given their forces,")
    return held


def _extrapolated(history: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """Anderson's mix of some (guess, step that led to it), whose mixed step is the least."""
    guesses, steps = (np.transpose(column) for column in zip(*history, strict=True))
    mix = np.linalg.lstsq(np.diff(steps), steps[:, -1], rcond=1e-10)[0]
    return np.asarray(guesses[:, -1] - np.diff(guesses) @ mix)


def _tensioned(structure: Structure, nominal: np.ndarray) -> Structure:
    bars, strings = np.split(nominal, [len(structure.bars)])
    return structure.with_tensions(strings, bars if structure.bars.compressible.any() else None)


def _nominal_limits(pose: Pose) -> tuple[np.ndarray, np.ndarray]:
    """`with_tensions` finds no rest length for a pull of K l, or with a modulus a push of E A."""
    structure = pose.structure
    stiffness = member_column(structure, "stiffness")
    by_modulus = member_column(structure, "youngs_modulus") > 0
    elastic = np.r_[structure.bars.compressible, np.ones(len(structure.strings), dtype=bool)]
    lowest = np.where(by_modulus, -stiffness * member_column(structure, "rest_length"), -np.inf)
    lowest[len(structure.bars) :] = 0
    highest = np.where(elastic & ~by_modulus, stiffness * pose.lengths, np.inf)
    return _USABLE * lowest, _USABLE * highest


@dataclass(frozen=True)
class _Program:
    """Least `cost` @ forces with `matrix` @ forces = `load` and `lower` ≤ forces ≤ `upper`.

    The forces are those of the bars, the `strings`, the other constraints and the `friction` that
    the feet add.
    """

    pose: Pose
    grip: Grip
    matrix: Sparse
    load: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    cost: np.ndarray
    strings: slice
    friction: slice

    @classmethod
    def of(cls, pose: Pose, least: np.ndarray) -> _Program:
        grip, size = Grip(pose), pose.rigidity.shape[0]
        matrix = sparse.hstack([pose.rigidity.T, -grip.directions], format="csc")
        strings, friction = slice(len(pose.structure.bars), len(pose.lengths)), slice(size, None)
        lower, upper, cost = np.repeat([[-np.inf], [np.inf], [0]], matrix.shape[1], axis=1)
        lower[strings], cost[strings] = least * pose.lengths[strings], 1
        lower[friction], upper[friction], cost[friction] = 0, grip.limits, _FRICTION_COST
        return cls(pose, grip, matrix, pose.load, lower, upper, cost, strings, friction)

    def member_forces(self, forces: np.ndarray) -> np.ndarray:
        """Those of the bars and strings. Compressible bars share with the least squared forces."""
        pose, bars, rigid = self.pose, self.strings.start, self.cost == 0
        members = forces[: self.strings.stop].copy()
        if pose.structure.bars.compressible.any():
            others, shared = self.matrix[:, rigid], np.zeros(rigid.sum())
            if others.nnz:
                saddle = Saddle(sparse.identity(len(shared)), others.tocsr())
                shared = saddle.solve(shared, others @ forces[rigid])[0]
            moves = pose.frame.on_members(pose.frame.moves)[:bars] > 0
            members[:bars] = np.where(moves, shared[:bars], pose.tensions[:bars])
        return members

    def residual(self, forces: np.ndarray) -> np.ndarray:
        return self.load - self.matrix @ forces

    def solve(self) -> np.ndarray:
        """The best forces that the members can be given."""
        leeway = 0.0
        forces = self._optimum(self.lower, self.upper, leeway)
        if forces is None:
            forces = self._as_drawn()
        if forces is None:
            leeway = self._leeway()
            forces = self._optimum(self.lower, self.upper, leeway)
        if forces is None:
            raise StaticsError(
                "no prestress was found: the shape is too near one that none holds; "
                "give the nodes' positions with more digits, or use casatens.equilibrium"
            )
        forces = self.polished(forces)
        lowest, highest = self._limits(forces)
        beyond = np.flatnonzero(((forces > highest) | (forces < lowest))[: self.strings.stop])
        if not len(beyond):
            return forces
        limited = self._optimum(lowest, highest, leeway)
        if limited is None:
            names = self.pose.frame.members
            raise StaticsError(
                f"no prestress holds the shape: {names[beyond[0]]!r} would have to carry "
                f"{forces[beyond[0]]:.4g} N, which leaves it no rest length; make it stiffer, "
                "or lower min_force_density"
            )
        return self.polished(limited)

    def polished(self, forces: np.ndarray) -> np.ndarray:
        """Balance to rounding, by the least change of the forces that are off their bounds."""
        forces = np.where(forces - self.lower > 1e-9 * self._unit, forces, self.lower)
        loose = np.flatnonzero((forces > self.lower) & (forces < self.upper - 1e-9 * self._unit))
        if len(loose) and len(self.load):
            saddle = Saddle(sparse.identity(len(loose)), self.matrix[:, loose].tocsr())
            forces[loose] += saddle.solve(np.zeros(len(loose)), self.residual(forces))[0]
        return np.maximum(forces, self.lower)

    @property
    def _unit(self) -> float:
        """The solver's tolerances are absolute, so it sees forces near 1."""
        # Where the ground carries each node's weight, the load is only what rounding leaves.
        contacts = self.pose.frame.contacts
        pressures = self.pose.one_sided.forces[contacts.touch] if len(contacts) else []
        sizes = np.concatenate([np.abs(self.load), self.lower[self.strings], pressures])
        return float(sizes.max(initial=0)) or 1.0

    def _as_drawn(self) -> np.ndarray | None:
        """The present forces, if they will do. The solver can miss them if hardly any others do."""
        pose = self.pose
        others = (pose.multipliers * pose.equations.row_lengths)[len(pose.equations.bars) :]
        forces = np.concatenate([pose.tensions, others, 0 * self.grip.limits])
        balanced = np.abs(self.residual(forces)).max(initial=0) <= 1e-8 * self._unit
        return forces if balanced and (forces >= self.lower).all() else None

    def _limits(self, forces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The bounds, narrowed to forces that leave each member a rest length."""
        lower, upper, members = self.lower.copy(), self.upper.copy(), slice(self.strings.stop)
        lowest, highest = _nominal_limits(self.pose)
        if (forces[members] > highest).any():  # a law that hardens gives more than the nominal pull
            limited = np.isfinite(highest)
            tightest = drawn_pose(_tensioned(self.pose.structure, np.where(limited, highest, 0)))
            highest = np.where(limited, tightest.tensions, np.inf)
        lower[members], upper[members] = np.maximum(lower[members], lowest), highest
        return lower, upper

    def _optimum(self, lower: np.ndarray, upper: np.ndarray, leeway: float) -> np.ndarray | None:
        """The best forces that leave at most `leeway` unbalanced on each coordinate."""
        if leeway:
            return self._relaxed(lower, upper, leeway, price=1e2)
        unit = self._unit
        found = minimize(self.cost, self.matrix, self.load / unit, lower / unit, upper / unit)
        return None if found is None else found * unit

    def _relaxed(
        self, lower: np.ndarray, upper: np.ndarray, leeway: float, price: float
    ) -> np.ndarray | None:
        """The same, with each newton left unbalanced costing `price` newtons of tension."""
        size, unit = len(self.load), self._unit
        found = minimize(
            np.concatenate([self.cost / price, np.ones(2 * size)]),
            sparse.hstack([self.matrix, sparse.identity(size), -sparse.identity(size)]),
            self.load / unit,
            np.concatenate([lower / unit, np.zeros(2 * size)]),
            np.concatenate([upper / unit, np.full(2 * size, leeway / unit)]),
            insist=True,
        )
        return None if found is None else found[: len(lower)] * unit

    def _leeway(self) -> float:
        """How far the nodes must stay out of balance. Refuse more than rounding explains."""
        forces = self._relaxed(self.lower, self.upper, np.inf, price=1e5)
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
        floorless = self.lower.copy()
        floorless[self.strings] = 0
        loaded = np.abs(self.load).max(initial=0) > BALANCED * scale
        if loaded and self._optimum(floorless, self.upper, 0.0) is not None:
            remedy = "lower min_force_density, which is more than the loads allow in this shape"
        raise StaticsError(
            f"no prestress holds the shape as drawn: node{'s' * (len(worst) > 1)} {names} cannot "
            f"be balanced, by {nodes.max():.4g} N at the worst; {remedy}, or let the structure "
            "settle with casatens.equilibrium"
        )


def least_force_densities(given: Any, strings: int) -> np.ndarray:
    """Check the argument `min_force_density`."""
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
