"""One damped Newton step down the potential energy, which keeps the constraints.

A step d minimizes a model of the energy plus μ/2 dᵀ M d. With a large μ it is a short slide
downhill, as if through honey, and with a small one it is Newton's. The model knows where each
string goes slack, where each node meets the ground and when it slips. The step is then bent, so
that stiff members turn without stretching.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..constrained import Saddle, Sparse
from ..pose import Pose
from ..shares import EPS, FIELD_ENERGY, STATE_FORCE, STATE_STIFFNESS, STIFFNESS_ALONG
from .friction import Friction
from .turning import turned

_SOLVES = 8  # for one step, while strings and contacts switch; friction gets as many again
_BENDS = 20
_PROBES = 33
_NEAR_REST = 1e-6  # of the largest force
_SLENDER = 30  # members, from end to end
_RESOLVED = 1e-16  # of the highest ω²: the assembled stiffness loses lower modes in its rounding


@dataclass(frozen=True)
class Step:
    """A straight step, the fall in energy that the model promises, and its damping matrix."""

    change: np.ndarray
    promise: float
    drag: Sparse
    switched_on: np.ndarray  # the flag of each switch after the step
    friction: Friction | None


class Station:
    """A pose on the way down. Its energy and its forces leave out the shears of contacts."""

    def __init__(self, pose: Pose) -> None:
        self.pose = pose
        self._w = pose.point.w.copy()
        self._w[pose.frame.contacts.states] = 0
        sheared = pose.point.w[pose.frame.contacts.states].any()
        self._force = pose.evaluate("force", w=self._w)[0] if sheared else pose.force
        energy, size, gradient = pose.evaluate(
            "energy", "energy_size", "energy_gradient", w=self._w
        )
        self._energy, self._size = float(energy[0]), float(size[0])
        self._loads = self._force + gradient  # the forces that have no potential
        self._has_states = pose.equations.states > pose.frame.contacts.states.size

    @cached_property
    def noise(self) -> float:
        """How far rounding moves the energy."""
        return 10 * EPS * (self._size + self.pose.carried @ np.abs(self.pose.positions).max(axis=1))

    @cached_property
    def excess(self) -> float:
        """The worst unbalanced force, in units of its rounding."""
        return float(np.max(self.pose.unbalanced / self.pose.rounding))

    def fall_to(self, other: Station, step: Step | None = None) -> float:
        """The work of all forces on the way. That of friction counts if the `step` is given."""
        pose, change = self.pose, other.pose.point.q - self.pose.point.q
        work = (self._loads + other._loads) @ change / 2
        work -= (pose.multipliers * pose.equations.row_lengths) @ (other.pose.gaps - pose.gaps)
        if self._has_states:  # what the states take from the energy is no work on the nodes
            pulls = sum(station.pose.evaluate(STATE_FORCE)[0] for station in (self, other))
            work += pulls @ (other._w - self._w) / 2
        if step and step.friction:
            work -= step.friction.work(change)
        return float(self._energy - other._energy + work)

    @cached_property
    def matrices(self) -> tuple[Sparse, Sparse, np.ndarray]:
        """Mass and stiffness, and the order in which to eliminate."""
        pose = self.pose
        mass, stiffness = pose.evaluate(
            "mass", "stiffness", multipliers=self._multipliers, w=self._w
        )
        order = pose.frame.order("motion", pose.jacobian, mass, stiffness)
        if self._has_states:
            stiffness = stiffness + pose.evaluate(STATE_STIFFNESS)[0] @ self._settling
        pose.require_finite(stiffness.sum(axis=1))
        return mass, (stiffness + stiffness.T) / 2, order

    @cached_property
    def _multipliers(self) -> np.ndarray:
        """Those of a structure that is let go here, which at rest are the pose's.

        The pose's leave out the masses. They would load the light legs under a heavy payload that
        falls freely, and so make them seem to buckle.
        """
        pose = self.pose
        if not pose.jacobian.shape[0] or pose.unbalanced.max() < _NEAR_REST * pose.carried.max():
            return pose.multipliers
        mass = pose.evaluate("mass")[0]
        saddle = Saddle(mass, pose.jacobian, pose.frame.order("fall", pose.jacobian, mass))
        return saddle.solve(pose.force)[1] / pose.equations.row_lengths

    @cached_property
    def highest(self) -> float:
        """An estimate of the highest ω²."""
        mass, stiffness, _ = self.matrices
        rates = np.abs(stiffness.diagonal()) / mass.diagonal()
        return float(max(rates.max(), self.pose.equations.scales.frequency**2))

    @cached_property
    def slenderness(self) -> float:
        """The extent of a long structure in members' lengths, and 1 for any other."""
        extent = np.ptp(self.pose.positions, axis=0).max() / self.pose.equations.scales.length
        return float(extent) if extent > _SLENDER else 1.0

    @cached_property
    def _metric(self) -> tuple[Sparse, float]:
        """What the damping multiplies, and the share of the mass in it.

        Drag on every node would hold the far end of a long structure back for many steps. There the
        drag acts mainly on the motion of one end of a member against the other.
        """
        frame, mass, share = self.pose.frame, self.matrices[0], self.slenderness**-2
        if share == 1:
            return mass, share
        return share * mass + np.median(mass.diagonal()) * frame.laplacian, share

    def step(self, damping: float, push: np.ndarray | None = None) -> Step | None:
        """The least of the model, or None if the damping is too small for it to have one."""
        pose = self.pose
        metric, share = self._metric if push is None else (self.matrices[0], 1.0)
        directions, forces, stiffness = pose.one_sided
        inert, blur = stiffness == 0, 16 * EPS * np.abs(pose.positions).max()
        stretch = forces / np.where(inert, np.inf, stiffness)
        now = on = pose.switched_on
        force = self._force - pose.jacobian.T @ (pose.multipliers * pose.equations.row_lengths)
        friction = Friction.at(pose) if len(pose.frame.contacts) else None
        best = None
        for _ in range(_SOLVES * (2 if friction else 1)):
            gained = stiffness * (on * 1.0 - now)
            added = damping * metric
            right = force - directions.T @ (gained * stretch) + (0 if push is None else push)
            if gained.any():
                added = added + directions.T @ sparse.diags(gained) @ directions
            if friction:
                grip, held = friction.linearized()
                added, right = added + grip, right + held
            if (solution := self._solve(added, right, damping * share)) is None:
                return best
            change, resistance = solution
            after = stretch + directions @ change
            then = np.where(inert, now, (after > 0) | (on & (after > -blur)))
            promise = force @ change - change @ resistance / 2
            promise -= (stiffness * (then * 1.0 - now)) @ after**2 / 2
            done, solved = np.array_equal(then, on), None
            better = best is None or promise > best.promise
            if friction:
                touch, lands = pose.frame.contacts.touch, then & ~on & ~now
                flown = np.divide(stretch, stretch - after, out=0 * after, where=lands)[touch]
                pressures = (stiffness * after * on)[touch]
                revised = friction.landing(change, flown).revised(change, pressures)
                # A step with the wrong feet stuck would creep, so only the grips may be rough.
                better = done and np.array_equal(friction.stuck, revised.stuck)
                done, solved = better and friction.agrees(revised), friction.as_solved(revised)
                promise, friction = promise - solved.work(change), revised
            if better or done:
                best = Step(change, float(promise), damping * metric, on, solved)
            if done:
                break
            on = then
        return best

    def take(self, step: Step) -> Station | None:
        """Bend the step until members have the lengths that the model gave them, if that works.

        Constraints must be kept. Elastic members pull toward their lengths, and contacts toward
        their places, as long as that helps.
        """
        pose, frame, (mass, _, order) = self.pose, self.pose.frame, self.matrices
        differences, rows = frame.differences, pose.equations.row_lengths
        wanted, target = pose.lengths + pose.stretching @ step.change, pose.point.q + step.change
        stiffness, holding = self._resistance(step)
        change = turned(pose, step.change, mass, slender=self.slenderness > 1)
        q, before, pulling = pose.point.q + change, np.inf, True
        guided = frame.spread(change)[frame.guided]
        reach = max(np.abs(moved).max(initial=0) for moved in (differences @ change, guided))
        close = 1e-9 * reach + 4 * pose.blur.max(initial=0) + 8 * EPS * np.abs(q).max()
        drag = holding + step.drag + self.highest * (1e-12 * self._metric[0] + 1e-15 * mass)
        for bends in range(_BENDS):
            _, jacobian, gap = pose.evaluate("force", "jacobian", "constraint", q=q)
            stretching, lengths = pose.evaluate("stretching", "length", q=q)
            pull, hold = stiffness * (wanted - lengths), holding @ (target - q)
            stored = pull @ (wanted - lengths) + hold @ (target - q)
            # What is left of the pull must store little energy beside the step's gain.
            pulling, before = pulling and 1e-3 * abs(step.promise) < stored < before / 4, stored
            if not pulling and np.abs(gap / rows).max(initial=0) <= close:
                if self._leaps(q, step):
                    return None
                return Station(pose.moved(q, self._states_at(q, step)).relaxed())
            if not bends:
                densities = np.repeat(frame.on_spans(np.abs(pose.tensions)) / pose.reaches, 3)
                drag = drag + differences.T @ sparse.diags(densities) @ differences
            metric = stretching.T @ sparse.diags(stiffness) @ stretching + drag
            saddle = Saddle(metric, frame.unit_rows(jacobian), order)
            if not saddle.definite:
                return None
            bend = saddle.solve((stretching.T @ pull + hold) * pulling, -gap / rows)[0]
            if np.abs(differences @ bend).max(initial=0) > reach + 100 * close:
                return None
            q = q + bend
        return None

    def _leaps(self, q: np.ndarray, step: Step) -> bool:
        """Whether the way to q crosses a hill of some field, which its two ends would not show."""
        if not self.pose.equations.assembly.has(FIELD_ENERGY):
            return False
        way = np.linspace(self.pose.point.q, q, _PROBES)
        energies = np.array([self.pose.evaluate(FIELD_ENERGY, q=at)[0][0] for at in way])
        # A low hill may be the foot of a narrow peak. Shorter steps climb it if the loads can.
        hill = energies.max() - max(energies[0], energies[-1])
        return not hill <= 1e-5 * abs(step.promise) + self.noise

    def _solve(
        self, added: Sparse, force: np.ndarray, damping: float
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """The step d with (K + added) d = force, and K d. None if that matrix is not definite."""
        pose, (mass, hessian, order) = self.pose, self.matrices
        lack = _RESOLVED * self.highest - damping
        matrix = hessian + (added + lack * mass if lack > 0 else added)
        saddle = Saddle(matrix, pose.jacobian, order)
        if not saddle.definite:
            return None
        change = self._centred(saddle.solve(force, -pose.gaps)[0])
        if lack < 0 or self._has_states:
            return change, hessian @ change

        def resist(motion: np.ndarray) -> np.ndarray:
            at = {"multipliers": self._multipliers, "w": self._w, "accelerations": motion}
            return pose.evaluate(STIFFNESS_ALONG, **at)[0]

        change = saddle.iterate(lambda motion: resist(motion) + added @ motion, force, change)
        return self._centred(change), resist(change)

    def _centred(self, change: np.ndarray) -> np.ndarray:
        """Take out the drift that rounding gives a long, free structure, which has little drag."""
        equations, mass = self.pose.equations, self.matrices[0]
        for axis in equations.floating_axes if self.slenderness > 1 else ():
            shift = 1.0 * (equations.free % 3 == axis)
            change = change - shift * (shift @ (mass @ change)) / (shift @ (mass @ shift))
        return change

    @cached_property
    def _settling(self) -> Sparse:
        """∂w/∂q of the states that are no shears."""
        others = np.ones(len(self._w))
        others[self.pose.frame.contacts.states] = 0
        return sparse.diags(others) @ self.pose.states.settled

    def _states_at(self, q: np.ndarray, step: Step) -> np.ndarray:
        change = q - self.pose.point.q
        w = self._w + (self._settling @ change if self._has_states else 0)
        if step.friction:
            w[self.pose.frame.contacts.states] = step.friction.shears(change)
        return w

    def _resistance(self, step: Step) -> tuple[np.ndarray, Sparse]:
        """After the step: the stiffness of each elastic member, and the matrix of the contacts."""
        pose, frame = self.pose, self.pose.frame
        stiffness = pose.axial_stiffnesses
        if not np.array_equal(step.switched_on, pose.switched_on):
            mode = pose.point.mode.copy()
            mode[frame.flags] = step.switched_on
            stiffness = pose.evaluate("axial_stiffness", mode=mode)[0]
        directions, _, added = pose.one_sided
        stops = np.flatnonzero(step.switched_on & (frame.switch_members < 0) & (added > 0))
        holding = directions[stops].T @ sparse.diags(added[stops]) @ directions[stops]
        if step.friction:
            holding = holding + step.friction.linearized()[0]
        return np.where(frame.on_members(frame.rigid) > 0, 0, np.maximum(stiffness, 0)), holding
