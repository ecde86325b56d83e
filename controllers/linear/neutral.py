"""Modes at 0 Hz that are no fault: the drift of a floating structure, and unseen rest lengths."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import casadi as ca
import numpy as np
from scipy import linalg

from casatens.errors import ControlError
from casatens.linear.derivatives import Linearization
from casatens.linear.scaling import state_scales
from casatens.linear.spectrum import Spectrum, complement, unit_columns
from casatens.mechanics import internals

from .plant import Plant

# An equilibrium is balanced to a millionth, so a rigid motion is free only to about that.
_FREE = 1e-5
# Tensions show where stiff winches have taken a load only through its geometry, which is by about
# the cables' strain. Below this share of a signal, adding up the speeds tells far more.
_BARELY_SEEN = 3e-3


class Drift:
    """The rigid motions that nothing resists and that no input changes.

    Attributes
    ----------
    shape : ndarray
        Orthonormal columns that span the rest of the tangent states, in their own order.
    positions, rates : ndarray
        The same for the drift's displacements and velocities. They have no column if it has none.
    """

    def __init__(self, point: Linearization) -> None:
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
        parts = parts @ _unseen((acting[loose] / np.where(sizes > 0, sizes, 1)).T @ parts)

        drift, rest = np.zeros((modes, parts.shape[1])), np.eye(modes)
        drift[loose], rest[np.ix_(loose, loose)] = parts, np.hstack([parts, complement(parts)])
        rest = np.delete(rest, loose[: parts.shape[1]], axis=1)
        others = len(a) - 2 * modes
        self.shape = linalg.block_diag(rest, rest, np.eye(others))
        self.positions = np.pad(drift, ((0, modes + others), (0, 0)))
        self.rates = np.roll(self.positions, modes, axis=0)

    def require_shape(self, weighted: Sequence[str], held: Sequence[str] = ()) -> None:
        """Refuse to hold signals that only say where the structure floats."""
        if not self.positions.size:
            return
        if not self.shape.size:
            raise ControlError("the structure floats as one rigid piece, which no input can move")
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
        """The plant in the states of `shape`, followed by the drift that the measurements see."""
        positions = self.positions @ self._seen(plant.C2, self.positions)
        rates = self.rates @ self._seen(plant.C2, self.positions, self.rates)
        plant, first = plant.within(np.hstack([self.shape, positions, rates])), self.shape.shape[1]
        plant.A[:first, first:] = plant.A[first:, :first] = 0
        plant.A[first + positions.shape[1] :] = plant.B2[first:] = plant.C1[:, first:] = 0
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

    def _seen(self, c: np.ndarray, *blocks: np.ndarray) -> np.ndarray:
        """The mixes of rigid motions that signals see, in any of these blocks of states."""
        rows = []
        for block in blocks:
            among = slice(self._modes) if block is self.positions else slice(self._modes, None)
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


def _unseen(rows: np.ndarray) -> np.ndarray:
    """An orthonormal basis of the vectors that rows of unit size take to nearly 0."""
    _, values, directions = np.linalg.svd(rows)
    return directions[int((values > _FREE).sum()) :].T


def _frame(pair: ca.SX) -> ca.SX:
    """The right-handed orthonormal axes that start along one column, in the plane of both."""
    first = pair[:, 0] / ca.norm_2(pair[:, 0])
    normal = ca.cross(first, pair[:, 1])
    normal = normal / ca.norm_2(normal)
    return ca.horzcat(first, ca.cross(normal, first), normal)
