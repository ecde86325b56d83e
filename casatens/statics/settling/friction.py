"""Coulomb friction over one step of the descent.

A contact with shear s that is moved by d along its plane has the trial shear z = s + d. With the
grip g, the longest shear that friction holds, the step takes the work

    k/2 |z|²            if |z| ≤ g: the contact sticks,
    k g (|z| - g/2)     otherwise: it slides, and is left with a shear of length g.

The grips follow the normal forces, so `revised` improves them from one solve to the next.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..constrained import Sparse
from ..pose import Pose

# A contact that has slid keeps this much of its grip. So it ends strictly inside its cone, where it
# stays stuck through the last steps and in a simulation.
_KEPT = 0.999


@dataclass(frozen=True)
class Friction:
    """A guess at the `trials`, shape (contacts, 2), at the `grips`, and at which contacts stick.

    `starts` are the shears s. That of a node which lands takes away its way through the air.
    `lifts` holds the last shear with which friction pulled a contact off the ground, or 0, and the
    negative grip that this led to.
    """

    pose: Pose
    starts: np.ndarray
    trials: np.ndarray
    grips: np.ndarray
    stuck: np.ndarray
    lifts: np.ndarray

    @classmethod
    def at(cls, pose: Pose) -> Friction:
        """The first guess: whatever touches sticks."""
        contacts = pose.frame.contacts
        touching = pose.switched_on[contacts.touch] & (pose.friction > 0)
        shears = pose.point.w[contacts.states]
        return cls(pose, shears, shears, pose.grips, touching, np.zeros((2, len(contacts))))

    def linearized(self) -> tuple[Sparse, np.ndarray]:
        """The stiffness on the free coordinates, and the force before the step."""
        contacts, count = self.pose.frame.contacts, len(self.grips)
        sizes = np.linalg.norm(self.trials, axis=1, keepdims=True) + 1e-300
        along, slides = self.trials / sizes, ~self.stuck[:, None]
        across = np.eye(2) - along[:, :, None] * along[:, None, :]
        turning = np.minimum(self.grips[:, None], sizes) / sizes
        blocks = np.where(slides[:, None], turning[:, None] * across, np.eye(2))
        shears = np.einsum("cij,cj->ci", blocks, self.starts) + slides * self.grips[:, None] * along
        layout = np.arange(count), np.arange(count + 1)
        stiffness = sparse.bsr_matrix((self._stiffness[:, None, None] * blocks, *layout))
        force = -contacts.tangents.T @ (self._stiffness[:, None] * shears).ravel()
        return contacts.tangents.T @ stiffness @ contacts.tangents, force

    def landing(self, change: np.ndarray, flown: np.ndarray) -> Friction:
        """The same guess, if nodes land after the parts `flown` of a step. Others have 0 there."""
        way = self._trials(change) - self.starts
        return replace(
            self, starts=np.where(flown[:, None] > 0, -flown[:, None] * way, self.starts)
        )

    def revised(self, change: np.ndarray, pressures: np.ndarray) -> Friction:
        """The next guess, given the step that this one led to and the normal forces after it.

        Those are negative where the ground would have to pull.
        """
        trials, signed = self._trials(change), self.pose.friction * pressures / self._stiffness
        grips = np.maximum(signed, 0)
        holds = np.linalg.norm(trials, axis=1) <= grips * np.where(self.stuck, 1, _KEPT)
        # A sliding contact that its own friction drives back has stopped on the way.
        stopped = ~self.stuck & ((trials * self.trials).sum(axis=1) < 0) & (self.grips > 0)
        # One that has only now touched is tried as stuck first, like all others.
        landed = ~self.stuck & (self.grips == 0) & (self.lifts[0] == 0)
        stuck = (holds | stopped | landed) & (grips > 0)
        # A contact that its own friction lifts would hop for ever, so its grip is interpolated.
        room = self.lifts[0] - self.grips
        hops = ~self.stuck & ~stuck & (room > 0) & (grips > 0)
        share = room / np.where(hops, room + grips - self.lifts[1], 1)
        grips = np.where(stuck, 1, _KEPT) * grips
        grips = np.where(hops, self.grips + share * (grips - self.grips), grips)
        held = np.where(self.stuck, np.linalg.norm(trials, axis=1), self.grips)
        lifts = np.where((held > 0) & (signed < 0), [held, signed], self.lifts)
        return replace(self, trials=trials, grips=grips, stuck=stuck, lifts=lifts)

    def agrees(self, revised: Friction) -> bool:
        """Whether a further solve would change the sliding forces little."""
        slides = ~self.stuck & (self.grips + revised.grips > 0)
        misses = np.linalg.norm(self._shears(self.trials) - revised._shears(revised.trials), axis=1)
        near = misses[slides] <= (1 - _KEPT) / 4 * revised.grips.max(initial=0)
        return bool(near.all())

    def as_solved(self, revised: Friction) -> Friction:
        """This guess, with the grips that its stuck contacts turned out to have."""
        return replace(self, grips=np.where(self.stuck, revised.grips, self.grips))

    def work(self, change: np.ndarray) -> float:
        """What a step stores in the shears and loses to sliding."""

        def potential(trials: np.ndarray) -> np.ndarray:
            sizes = np.linalg.norm(trials, axis=1)
            held = np.minimum(sizes, self.grips)
            return held * (sizes - held / 2)

        before = self.pose.point.w[self.pose.frame.contacts.states]
        return float(self._stiffness @ (potential(self._trials(change)) - potential(before)))

    def shears(self, change: np.ndarray) -> np.ndarray:
        """The shears after a step."""
        trials = self._trials(change)
        return np.where(self.stuck[:, None], trials, self._shears(trials))

    @property
    def _stiffness(self) -> np.ndarray:
        return self.pose.frame.contacts.values("stiffness", self.pose.point.data)

    def _trials(self, change: np.ndarray) -> np.ndarray:
        return self.starts + (self.pose.frame.contacts.tangents @ change).reshape(-1, 2)

    def _shears(self, trials: np.ndarray) -> np.ndarray:
        sizes = np.linalg.norm(trials, axis=1) + 1e-300
        return trials * (np.minimum(sizes, self.grips) / sizes)[:, None]
