"""The linear plant that a controller is designed on, and the loop that the two close."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from casatens.linear.derivatives import Linearization, Matrices
from casatens.linear.names import BASE_INPUTS
from casatens.linear.scaling import tustin
from casatens.mechanics import Model, internals
from casatens.simulation.feedback.linear_law import Datum, LinearLaw

from .riccati import Problem


@dataclass(frozen=True)
class Plant:
    """x' = A x + B1 w + B2 u,  z = C1 x + D11 w + D12 u,  y = C2 x + D21 w + D22 u.

    w holds the disturbances, u the inputs, z the errors and y the measurements. Two kinds of state
    never decay, whatever the controller does, and their indices are listed:

    - `drifting`: the rigid motion of a floating structure, or a mechanism. u does not move it and z
      does not see it, but y does, so an observer has to follow it.
    - `counted`: mixes of rest lengths that y does not show and w does not move. An observer knows
      them by adding up the winches' speeds.
    """

    A: np.ndarray
    B1: np.ndarray
    B2: np.ndarray
    C1: np.ndarray
    C2: np.ndarray
    D11: np.ndarray
    D12: np.ndarray
    D21: np.ndarray
    D22: np.ndarray
    drifting: tuple[int, ...] = ()
    counted: tuple[int, ...] = ()

    @classmethod
    def of(cls, matrices: Matrices, inputs: int, measurements: int) -> Plant:
        """Split a system whose last inputs are u and whose last outputs are y."""
        a, b, c, d = matrices
        w, z = d.shape[1] - inputs, len(d) - measurements
        corners = d[:z, :w], d[:z, w:], d[z:, :w], d[z:, w:]
        return cls(a, b[:, :w], b[:, w:], c[:z], c[z:], *corners)

    @property
    def matrices(self) -> Matrices:
        """The system from [w, u] to [z, y]."""
        d = np.block([[self.D11, self.D12], [self.D21, self.D22]])
        return self.A, np.hstack([self.B1, self.B2]), np.vstack([self.C1, self.C2]), d

    def like(self, matrices: Matrices, first: int = 0) -> Plant:
        """A system with the same u and y, in which these states start at the index `first`."""
        return replace(
            Plant.of(matrices, self.B2.shape[1], len(self.C2)),
            drifting=tuple(k + first for k in self.drifting),
            counted=tuple(k + first for k in self.counted),
        )

    def within(self, basis: np.ndarray) -> Plant:
        """The plant whose states are the parts along these orthonormal columns."""
        a, b, c, d = self.matrices
        return self.like((basis.T @ a @ basis, basis.T @ b, c @ basis, d))

    def held(self, dt: float) -> Plant:
        """The plant from sample to sample, with w and u held."""
        a, b, c, d = self.matrices
        return self.like((*_held(a, b, dt), c, d))

    def averaged(self, dt: float) -> Plant:
        """The plant `held`, in which each error that jumps with u is its mean over the sample.

        Otherwise a design could use the jump to cancel that error at the samples alone.
        """
        a, b, c, d = self.matrices
        rows, states = np.flatnonzero(self.D12.any(axis=1) & self.C1.any(axis=1)), len(a)
        summing = np.pad(np.vstack([a, c[rows]]), ((0, 0), (0, len(rows))))
        step, driven = _held(summing, np.vstack([b, d[rows]]), dt)
        c[rows], d[rows] = step[states:, :states] / dt, driven[states:] / dt
        return self.like((*_held(a, b, dt), c, d))

    def dual(self) -> Plant:
        """The transpose, in which control and estimation change places."""
        a, b, c, d = self.matrices
        dual = Plant.of((a.T, c.T, b.T, d.T), len(self.C2), self.B2.shape[1])
        return replace(dual, drifting=self.counted, counted=self.drifting)

    def but(self, states: Sequence[int]) -> np.ndarray:
        """The columns of the identity that pick all states but these."""
        return np.delete(np.eye(len(self.A)), list(states), axis=1)


@dataclass(frozen=True)
class Core:
    """A controller that reads e = y - D22 u, and knows the input u that was applied.

        command = C ξ + D e,    ξ' = A ξ + B e + applied u.

    An observer in this form stays right while the inputs saturate. Its ξ starts with the estimate
    of the plant's state.
    """

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray
    applied: np.ndarray

    def closed_loop(self, plant: Plant) -> Matrices:
        """From w to z, with the states of the plant and then of the controller.

        Of a drifting state only the error of its estimate is kept. A counted one has no such error.
        """
        by_state, by_w = np.hstack([self.D @ plant.C2, self.C]), self.D @ plant.D21
        moved, states = np.vstack([plant.B2, self.applied]), len(plant.A)
        a = np.block([[plant.A, np.zeros((states, len(self.A)))], [self.B @ plant.C2, self.A]])
        a, b = a + moved @ by_state, np.vstack([plant.B1, self.B @ plant.D21]) + moved @ by_w
        c = np.hstack([plant.C1, np.zeros((len(plant.C1), len(self.A)))]) + plant.D12 @ by_state
        for k in plant.drifting:
            a[states + k], b[states + k] = a[states + k] - a[k], b[states + k] - b[k]
        for k in plant.counted:
            a[:, k], c[:, k] = a[:, k] + a[:, states + k], c[:, k] + c[:, states + k]
        kept = np.delete(np.arange(len(a)), [*plant.drifting, *(states + k for k in plant.counted)])
        return a[np.ix_(kept, kept)], b[kept], c[:, kept], plant.D11 + plant.D12 @ by_w

    def sampled(self, d22: np.ndarray, dt: float) -> Core:
        """The discrete controller, from one designed on the `bilinear` image of a sampled plant.

        `d22` is that of the image.
        """
        b = np.hstack([self.B, self.applied - self.B @ d22])
        a, b, c, d = tustin((self.A, b, self.C, np.hstack([self.D, -self.D @ d22])), dt)
        (b, applied), (d, echo) = np.hsplit(b, [len(d22)]), np.hsplit(d, [len(d22)])
        loop = np.linalg.inv(np.eye(len(echo)) - echo)
        return Core(a, b, loop @ c, loop @ d, applied)

    def law(
        self,
        point: Linearization,
        measurements: Sequence[str],
        disturbances: Sequence[str],
        d22: np.ndarray,
        dt: float | None,
    ) -> LinearLaw:
        """The same controller, reading the signals themselves."""
        core, inputs = self, len(self.C)
        if dt and d22.any():  # a sample still shows the last input, so that becomes a state
            a = linalg.block_diag(self.A, np.zeros((inputs, inputs)))
            a[: len(self.A), len(self.A) :] = -self.B @ d22
            b = np.vstack([self.B, np.zeros_like(d22.T)])
            c, applied = (
                np.hstack([self.C, -self.D @ d22]),
                np.vstack([self.applied, np.eye(inputs)]),
            )
            core, d22 = replace(self, A=a, B=b, C=c, applied=applied), np.zeros_like(d22)
        settling = np.eye(inputs) + core.D @ d22
        loop = np.linalg.inv(settling)
        c, d, windup = loop @ core.C, loop @ core.D, core.applied - core.B @ d22
        return LinearLaw(
            tuple(measurements),
            point.model.input_names,
            setpoint=point.values(measurements),
            u0=np.array(point.u),
            A=core.A + windup @ c,
            B=core.B + windup @ d,
            C=c,
            D=d,
            windup=windup,
            drift=np.zeros(len(core.A)),
            dt=dt,
            datums=_datums(point.model, measurements, disturbances),
            settling=settling if (core.D @ d22).any() else None,
        )


def _held(a: np.ndarray, b: np.ndarray, dt: float) -> tuple[np.ndarray, np.ndarray]:
    step = Problem(a, b, 0 * a, np.zeros((b.shape[1],) * 2), 0 * b).sampled(dt)
    return step.A, step.B


def _datums(
    model: Model, measurements: Sequence[str], disturbances: Sequence[str]
) -> tuple[Datum, ...]:
    """Along an axis in which the base accelerates, positions and velocities are relative to it."""
    nodes, datums = model.structure.nodes, []
    for place, name in enumerate(measurements):
        kind, index = internals(model).signals.outputs.locate(name)
        axis = index % 3
        held = nodes.fixed[:, axis] * nodes.fixed.sum(axis=1)  # a pin is a support before a guide
        if kind in ("position", "velocity") and BASE_INPUTS[axis] in disturbances and held.any():
            support, suffix = int(held.argmax()), name.rpartition("_")[2]
            drawn = float(nodes.positions[support, axis]) if kind == "position" else 0.0
            datums.append(Datum(place, f"{nodes.names[support]}_{suffix}", drawn))
    return tuple(datums)


def tangent_plant(
    point: Linearization,
    disturbances: Sequence[str],
    errors: Sequence[str],
    measurements: Sequence[str],
) -> Plant:
    """The tangent model. Its z holds the `errors` and then the inputs."""
    members = point.model.input_names
    inputs = list(dict.fromkeys([*members, *disturbances]))
    columns = [inputs.index(name) for name in (*disturbances, *members)]
    a, b, c, d = point.matrices(inputs, [*errors, *measurements])
    count, split = len(members), len(errors)
    c = np.vstack([c[:split], np.zeros((count, len(a))), c[split:]])
    d = np.vstack(
        [d[:split, columns], np.eye(count, len(columns), len(disturbances)), d[split:, columns]]
    )
    return Plant.of((a, b[:, columns], c, d), count, len(measurements))
