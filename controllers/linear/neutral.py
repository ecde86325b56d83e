"""Lasting modes that are no fault: free drift, idle mechanisms and unseen rest lengths."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import casadi as ca
import numpy as np
from scipy import linalg

from casatens.errors import ControlError, warn
from casatens.linear.derivatives import Linearization
from casatens.linear.scaling import state_scales
from casatens.linear.spectrum import Spectrum, complement, unit_columns
from casatens.mechanics import internals

from .plant import Plant
from .riccati import missed_mode, require_stabilizable

# An equilibrium is balanced to a millionth, so a rigid motion is free only to about that.
_FREE = 1e-5
_SAME = 1e-6  # frequencies closer than this share are one
# Tensions show where stiff winches have taken a load only through its geometry, which is by about
# the cables' strain. Below this share of a signal, adding up the speeds tells far more.
_BARELY_SEEN = 3e-3


class Drift:
    """The motions that no input changes, and that a design leaves alone.

    They are the rigid motions that nothing resists, and the mechanisms that the `weighted` signals
    do not see. A mechanism is a mode that stretches no member, such as the swing of a pendulum or
    the breathing of an icosahedron, so neither winches nor dampers act on it.

    Attributes
    ----------
    shape : ndarray
        Orthonormal columns that span the rest of the tangent states, in their own order.
    positions, rates : ndarray
        The same for the rigid displacements and velocities. They have no column if it has none.
    """

    def __init__(self, point: Linearization, weighted: Sequence[str]) -> None:
        self._point, model = point, point.model
        equations, space = internals(model).equations, point.space
        size, self._free = equations.size, equations.free
        a, b, _, _ = point.matrices(model.input_names, [])
        # A mode has no part in the velocities, and the rate of the first follows the last.
        self._modes = modes = int(np.argmax(space.basis[size : 2 * size].any(axis=0)))
        self._arms = point.pose.positions - point.pose.positions.mean(axis=0)
        turns = [np.cross(axis, self._arms).ravel() for axis in np.eye(3) / equations.scales.length]
        rigid = np.column_stack([np.tile(np.eye(3), (len(self._arms), 1)), *turns])
        rigid, forces = linalg.orth(rigid[self._free], _FREE), a[modes : 2 * modes]
        loose = np.flatnonzero(~forces[:, :modes].any(axis=0))
        parts = space.projection[loose, :size] @ rigid
        parts = linalg.orth(parts @ _unseen(rigid - space.basis[:size, loose] @ parts))
        # Dampers and winches must not act on it.
        acting = np.hstack([forces[:, modes:], b[modes : 2 * modes]])
        sizes = np.linalg.norm(acting, axis=0)
        sizes[:modes] = sizes[:modes].max()
        acting /= np.where(sizes > 0, sizes, 1)
        parts = parts @ _unseen(acting[loose].T @ parts)

        rest, others = np.eye(modes), len(a) - 2 * modes
        states, left = np.eye(len(a), modes), list(loose[: parts.shape[1]])
        rest[np.ix_(loose, loose)] = np.hstack([parts, complement(parts)])
        self.positions = states[:, loose] @ parts
        self.rates = np.roll(self.positions, modes, axis=0)

        self._mechanisms: list[float] = []  # their frequencies in rad/s
        self._idle: dict[float, np.ndarray] = {}  # the displacements of those that are left alone
        c = point.matrices([], weighted)[2]
        for frequency, among, mixes in _mechanisms(point, -np.diag(forces), acting):
            self._mechanisms.append(frequency)
            mixes = mixes @ complement(self._seen(c, *self._swing(states[:, among] @ mixes)))
            if mixes.size:
                self._idle[frequency] = states[:, among] @ mixes
                rest[np.ix_(among, among)] = np.hstack([mixes, complement(mixes)])
                left += list(among[: mixes.shape[1]])
        rest = np.delete(rest, np.array(left, dtype=int), axis=1)
        self.shape = linalg.block_diag(rest, rest, np.eye(others))

    def require_reach(self, a: np.ndarray, b: np.ndarray) -> None:
        """Refuse a continuous system with a lasting mode that its inputs do not move."""
        mode = missed_mode(a, b)
        if mode and np.isclose(self._mechanisms, mode.frequency, _SAME, 0).any():
            raise ControlError(
                f"the inputs cannot stabilize the {mode}: it stretches no member, so neither "
                "winches nor dampers act on it; add a string that it stretches, or weight only "
                "signals that it leaves alone, such as tensions and lengths"
            )
        if mode:
            require_stabilizable(a, b)

    def warn_of_idle_modes(self) -> None:
        """Say that the mechanisms which are left alone will ring."""
        if self._idle:
            warn(
                f"the undamped mode at {min(self._idle) / (2 * np.pi):.4g} Hz stretches no member "
                "and changes no weighted signal, so the controller leaves it ringing; to damp it, "
                "add a string that it stretches"
            )

    def require_shape(self, weighted: Sequence[str], held: Sequence[str] = ()) -> None:
        """Refuse to hold signals that only say where the structure floats."""
        if not self.shape.size:
            raise ControlError(
                "no input can move the structure: it floats or swings without stretching a member; "
                "add a string that the motion stretches"
            )
        if not self.positions.size:
            return
        for names in (weighted, *([name] for name in held)):
            c = self._point.matrices([], names)[2]
            drift = [self.positions] if names is weighted else [self.positions, self.rates]
            if names and self._seen(c, *drift).shape[1] == len(names):
                raise ControlError(
                    "the inputs cannot stabilize the mode that drifts freely, the rigid motion of "
                    f"the whole structure, and it decides {', '.join(map(repr, names))}; ask for "
                    "tensions or lengths, which it leaves alone, or add supports"
                )

    def observed(self, plant: Plant) -> Plant:
        """The plant in the states of `shape`, followed by the others that the measurements see."""
        swings = [self._swing(idle) for idle in self._idle.values()]
        seen = [block @ self._seen(plant.C2, *swing) for swing in swings for block in swing]
        seen.append(self.positions @ self._seen(plant.C2, self.positions))
        rates = self.rates @ self._seen(plant.C2, self.positions, self.rates)
        plant, first = plant.within(np.hstack([self.shape, *seen, rates])), self.shape.shape[1]
        plant.A[:first, first:] = plant.A[first:, :first] = 0
        plant.A[len(plant.A) - rates.shape[1] :] = plant.B2[first:] = plant.C1[:, first:] = 0
        return replace(plant, drifting=tuple(range(first, len(plant.A))))

    def alignment(self, sensors: int) -> ca.Function | None:
        """A function that turns the signals [q, v, ...] back to the orientation of the design.

        A linear law would take the second-order part of a turn for a deformation. There is no such
        function where the structure cannot turn, or is tied to a point or lies on a line.
        """
        arms, fixed = self._arms, self._point.model.structure.nodes.fixed
        _, spread, axes = np.linalg.svd(arms)
        movable = int((~fixed[0]).sum())
        floats = (fixed == fixed[0]).all() and self.positions.shape[1] == {2: 3, 3: 6}.get(movable)
        if not floats or spread[1] <= 1e-6 * spread[0]:
            return None
        # Two directions that turn with the structure: the best fits of its two longest axes.
        fits = np.linalg.pinv(arms @ axes[:2].T).T
        y, size = ca.SX.sym("y", sensors), len(self._free)
        positions, velocities = ca.SX(self._point.pose.positions.ravel()), ca.SX.zeros(arms.size)
        free = self._free.tolist()
        positions[free], velocities[free] = y[:size], y[size : 2 * size]
        positions, velocities = (ca.reshape(value, 3, -1) for value in (positions, velocities))
        back = _frame(ca.DM(axes[:2].T)) @ _frame(positions @ fits).T
        centre = ca.sum2(positions) / len(arms)
        positions = back @ (positions - centre) + self._point.pose.positions.mean(axis=0)
        aligned = [ca.vec(value)[free] for value in (positions, back @ velocities)]
        return ca.Function("align", [y], [ca.vertcat(*aligned, y[2 * size :, :])])

    def _swing(self, displacements: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """These columns, and the same for their velocities."""
        return displacements, np.roll(displacements, self._modes, axis=0)

    def _seen(self, c: np.ndarray, *blocks: np.ndarray) -> np.ndarray:
        """The mixes of some motions that signals see, in their displacements or velocities."""
        rows = []
        for block in blocks:
            among = slice(self._modes) if block[: self._modes].any() else slice(self._modes, None)
            sizes = np.linalg.norm(c[:, among][:, : self._modes], axis=1, keepdims=True)
            rows.append(c @ block / np.where(sizes > 0, sizes, 1))
        return complement(_unseen(np.vstack(rows)))


def with_counted_lengths(plant: Plant, winches: int) -> tuple[Plant, np.ndarray]:
    """Set apart the rest lengths that the measurements miss, as of redundant cables.

    The `winches` take speeds, and their rest lengths are the last states before any drift. Also
    returns the orthogonal matrix whose columns are the new states.
    """
    end, turn = len(plant.A) - len(plant.drifting), np.eye(len(plant.A))
    lengths, scale = slice(end - winches, end), state_scales(plant.A)
    spectrum = Spectrum((plant.A * scale / scale[:, None]).T)
    for group in (group for group in spectrum.lasting if not group.frequency):
        sensors = unit_columns((plant.C2 * scale).T)
        unseen = spectrum.missed(group, sensors, _BARELY_SEEN).real * scale[:, None]
        mixes = linalg.orth(unseen[lengths]) if unseen.size else unseen[lengths]
        mixes = mixes @ _unseen(plant.B1[lengths].T @ mixes)
        turn[lengths, lengths] = np.hstack([complement(mixes), mixes])
        plant = replace(plant.within(turn), counted=tuple(range(end - mixes.shape[1], end)))
    return plant, turn


def _mechanisms(
    point: Linearization, squares: np.ndarray, acting: np.ndarray
) -> Iterator[tuple[float, np.ndarray, np.ndarray]]:
    """For each frequency that has any: its value, its modes, and the mixes that stretch nothing.

    `squares` are the modes' squared frequencies, and the columns of `acting` the forces on them.
    """
    structure = point.model.structure
    names = [f"{name}_length" for name in (*structure.bars.names, *structure.strings.names)]
    rows = np.vstack([point.matrices([], names)[2][:, : len(squares)], acting.T])
    order = np.argsort(squares)
    order = order[squares[order] > 0]
    frequencies = np.sqrt(squares[order])
    for among in np.split(
        order, np.flatnonzero(np.diff(frequencies) > _SAME * frequencies[1:]) + 1
    ):
        if among.size and (mixes := _unseen(rows[:, among])).size:
            yield float(np.sqrt(squares[among[0]])), among, mixes


def _unseen(rows: np.ndarray) -> np.ndarray:
    """An orthonormal basis of the vectors that rows of unit size take to nearly 0."""
    _, values, directions = np.linalg.svd(rows, full_matrices=len(rows) < rows.shape[1])
    return directions[int((values > _FREE).sum()) :].T


def _frame(pair: ca.SX) -> ca.SX:
    """The right-handed orthonormal axes that start along one column, in the plane of both."""
    first = pair[:, 0] / ca.norm_2(pair[:, 0])
    normal = ca.cross(first, pair[:, 1])
    normal = normal / ca.norm_2(normal)
    return ca.horzcat(first, ca.cross(normal, first), normal)
