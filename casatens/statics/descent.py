"""Lower the potential energy by damped Newton steps that keep the constraints.

A step d minimizes a model of the energy plus μ/2 dᵀ M d. With a large μ it is a short slide
downhill, as if through honey, and with a small one it is Newton's. The model knows at which length
each string goes slack, and the step is bent so that stiff members turn without stretching.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..mechanics.scales import member_column
from .constrained import Saddle, Sparse, elimination_order
from .pose import EPS, Pose
from .turning import turned

_STEPS = 3000
_FAR = 1e7  # member lengths; a node that gets this far is falling


@dataclass(frozen=True)
class _Step:
    """A straight step, the fall in energy that the model promises, and its μ."""

    change: np.ndarray
    promise: float
    damping: float
    stiffness: np.ndarray  # of each member, 0 where it is slack after the step


class Station:
    """A pose on the way down."""

    def __init__(self, pose: Pose, order: np.ndarray | None = None) -> None:
        self.pose, self._order = pose, order
        energy, size, gradient, constraint = pose.evaluate(
            "energy", "energy_size", "energy_gradient", "constraint"
        )
        self._energy, self._constraint = float(energy[0]), constraint
        self._loads = pose.force + gradient  # the forces that have no potential
        self._size = float(size[0])

    @cached_property
    def noise(self) -> float:
        """How far rounding moves the energy."""
        return 10 * EPS * (self._size + self.pose.carried @ np.abs(self.pose.positions).max(axis=1))

    @property
    def excess(self) -> float:
        """The worst unbalanced force, in units of its rounding."""
        return float(np.max(self.pose.unbalanced / self.pose.rounding))

    def fall_to(self, other: Station) -> float:
        """The fall in energy, with the work of the loads and of the constraints' errors."""
        work = (self._loads + other._loads) @ (other.pose.point.q - self.pose.point.q) / 2
        slip = self.pose.multipliers @ (other._constraint - self._constraint)
        return float(self._energy - other._energy + work - slip)

    @cached_property
    def matrices(self) -> list[Sparse]:
        """Mass and stiffness."""
        mass, stiffness = self.pose.evaluate("mass", "stiffness", multipliers=self.pose.multipliers)
        self.pose.require_finite(stiffness.sum(axis=1))
        if self._order is None:
            self._order = elimination_order(_ones(stiffness) + _ones(mass), self.pose.jacobian)
        return [mass, (stiffness + stiffness.T) / 2]

    @cached_property
    def highest(self) -> float:
        """An estimate of the highest ω²."""
        mass, stiffness = self.matrices
        rates = np.abs(stiffness.diagonal()) / mass.diagonal()
        return float(max(rates.max(), self.pose.equations.scales.frequency**2))

    def step(self, damping: float, push: np.ndarray | None = None) -> _Step | None:
        """The least of the model, or None if the damping is too small for it to have one."""
        pose, (mass, hessian) = self.pose, self.matrices
        stretching, stiffness = pose.stretching, pose.frame.stiffness
        stretch = pose.lengths - member_column(pose.structure, "rest_length")
        switches = np.concatenate(
            [np.zeros(len(pose.structure.bars), bool), pose.structure.strings.tension_only]
        )
        now = taut = ~switches | self._engaged
        gap = -self._constraint / pose.equations.row_lengths
        force = pose.force - pose.jacobian.T @ (pose.multipliers * pose.equations.row_lengths)
        best = None
        for _ in range(8):
            gained = stiffness * (taut * 1.0 - now)
            matrix = hessian + damping * mass
            if gained.any():
                matrix = matrix + stretching.T @ sparse.diags(gained) @ stretching
            saddle = Saddle(matrix, pose.jacobian, self._order)
            if not saddle.definite:
                return best
            right = force - stretching.T @ (gained * stretch) + (0 if push is None else push)
            change = saddle.solve(right, gap)[0]
            after = stretch + stretching @ change
            then = ~switches | (after > 0) | (taut & (after > -8 * pose.blur))
            promise = force @ change - change @ (hessian @ change) / 2
            promise -= (stiffness * (then * 1.0 - now)) @ after**2 / 2
            if best is None or promise > best.promise or np.array_equal(then, taut):
                best = _Step(change, float(promise), damping, stiffness * taut)
            if np.array_equal(then, taut):
                break
            taut = then
        return best

    def take(self, step: _Step) -> Station | None:
        """Bend the step until members have the lengths that the model gave them, if that works.

        Rigid bars must reach theirs. Elastic members pull toward theirs as long as that helps.
        """
        pose, frame = self.pose, self.pose.frame
        rows, differences = pose.equations.row_lengths, frame.differences
        wanted = pose.lengths + pose.stretching @ step.change
        densities = sparse.diags(np.repeat(np.abs(pose.tensions) / pose.lengths, 3))
        drag = differences.T @ densities @ differences + step.damping * self.matrices[0]
        drag = drag + 1e-12 * self.highest * self.matrices[0]
        change = turned(pose, step.change, self.matrices[0])
        q, before, pulling = pose.point.q + change, np.inf, True
        reach = np.abs(differences @ change).max(initial=0)
        close = 1e-9 * reach + 4 * pose.blur.max(initial=0) + 8 * EPS * np.abs(q).max()
        for _ in range(20):
            gap, jacobian = pose.evaluate("constraint", "jacobian", q=q)
            vectors = frame.vectors(frame.positions(q))
            lengths = np.linalg.norm(vectors, axis=1) + 1e-300
            pull = step.stiffness * (wanted - lengths) * pulling
            # What is left of the pull must store little energy beside the step's gain.
            pulling = pulling and 1e-3 * abs(step.promise) < pull @ (wanted - lengths) < before / 4
            before = pull @ (wanted - lengths)
            if not pulling and np.abs(gap / rows).max(initial=0) <= close:
                return Station(Pose(frame, q), self._order)
            stretching = frame.stretching(vectors / lengths[:, None])
            metric = stretching.T @ sparse.diags(step.stiffness) @ stretching + drag
            saddle = Saddle(metric, frame.unit_rows(jacobian), self._order)
            if not saddle.definite:
                return None
            bend = saddle.solve(stretching.T @ pull, -gap / rows)[0]
            if np.abs(differences @ bend).max(initial=0) > reach + 100 * close:
                return None
            q = q + bend
        return None

    @cached_property
    def _engaged(self) -> np.ndarray:
        return self.pose.engaged(self.pose.point.mode)


def descend(here: Station) -> Station:
    """Go down until the forces balance to rounding, or until nothing more is gained."""
    if here.excess <= 1:
        return here
    start, scales = here.pose.point.q, here.pose.equations.scales
    # The first step moves no node by much more than a tenth of a member.
    masses = here.pose.frame.spread(here.matrices[0].diagonal()).max(axis=1)
    pull = np.max(here.pose.unbalanced[masses > 0] / masses[masses > 0])
    damping = max(10 * pull / scales.length, 1e-6 * here.highest)
    idle, best = 0, np.inf
    for _ in range(_STEPS):
        step = here.step(damping)
        there = here.take(step) if step and step.promise > -here.noise else None
        quality = -np.inf
        if step and there:
            quality = (here.fall_to(there) + here.noise) / (abs(step.promise) + here.noise)
        if not (step and there and quality > 0.01):
            damping *= 4
            if damping > 1e12 * here.highest:
                break
            continue
        # Less damping than the convergence needs would let rounding carry a free structure off.
        if quality > 0.6 and there.pose.unbalanced.max() > 1e-2 * here.pose.unbalanced.max():
            damping = max(damping / (10 if quality > 0.9 else 2), 1e-16 * there.highest)
        elif quality < 0.2:
            damping *= 2
        stalled = step.promise <= here.noise and there.excess > 0.7 * best
        here, idle, best = there, idle + 1 if stalled else 0, min(best, there.excess)
        gone = np.abs(here.pose.point.q - start).max() > _FAR * scales.length
        if here.excess <= 1 or gone or idle >= (3 if here.excess < 100 else 30):
            break
    return here


def _ones(matrix: Sparse) -> Sparse:
    """The pattern, with the entries that are 0 only in this pose."""
    return sparse.csc_matrix((np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape)
