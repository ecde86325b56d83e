"""The eigenproblem K φ = ω² M φ on the motions that the constraints allow."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from ..errors import StaticsError
from ..mechanics.scales import member_column
from ..structure import FunctionLoad
from .constrained import Saddle, Sparse, Split, elimination_order
from .pose import EPS, Pose


class Vibration:
    """Mass, damping and stiffness at an equilibrium, and their undamped modes.

    Modes come as ω² in 1/s², ascending, and shapes φ as columns with φᵀ M φ = 1. An ω² that
    cannot be told from 0 is exactly 0.
    """

    def __init__(self, pose: Pose) -> None:
        self.pose = pose
        self.mass, self.damping, self.stiffness = pose.evaluate(
            "mass", "damping", "stiffness", multipliers=pose.multipliers
        )
        self._symmetric = (self.stiffness + self.stiffness.T) / 2

    @cached_property
    def split(self) -> Split:
        return Split.of(self.pose.jacobian)

    def every_mode(self, mass: Sparse = None) -> tuple[np.ndarray, np.ndarray]:
        """All modes, by dense algebra. Another `mass` gives the eigenvalues in that metric."""
        null, mass = self.split.null, self.mass if mass is None else mass
        if not null.shape[1]:
            return np.zeros(0), null
        _, vectors = linalg.eigh(null.T @ (self._symmetric @ null), null.T @ (mass @ null))
        return self._refined(null @ vectors)

    def lowest_modes(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The lowest modes, by Lanczos' method about a shift below them all."""
        size = self.mass.shape[0]
        if size - self.pose.jacobian.shape[0] <= max(300, 4 * count + 40):
            squares, shapes = self.every_mode()
            return squares[:count], shapes[:, :count]
        squares, shapes = np.zeros(0), np.zeros((size, 0))
        shift, saddle = self._shift_below()
        random = np.random.default_rng(0)
        # Lanczos can miss copies of a repeated frequency, so search again beside those found.
        while True:
            found = self._search(saddle, shift, shapes, count + 2, random)
            highest = squares[count - 1] if len(squares) else np.inf
            squares, shapes = self._refined(self._ritz(np.hstack([shapes, found])))
            if squares[count - 1] >= highest - 1e-9 * abs(squares[count - 1]):
                return squares[:count], shapes[:, :count]
            squares, shapes = squares[: count + 2], shapes[:, : count + 2]

    def _shift_below(self) -> tuple[float, Saddle]:
        """The inertia of K - shift M tells when no mode is left below the shift."""
        jacobian = self.pose.jacobian
        order = elimination_order(abs(self._symmetric) + abs(self.mass), jacobian)
        highest = np.max(np.abs(self._symmetric.diagonal()) / self.mass.diagonal()) or 1.0
        supported = self.pose.structure.nodes.fixed.all(axis=1).sum() >= 3
        for shift in -highest * np.logspace(-15 if supported else -13, 6, 22):
            if Saddle(self._symmetric - shift / 2 * self.mass, jacobian, order).definite:
                return shift, Saddle(self._symmetric - shift * self.mass, jacobian, order)
        raise StaticsError("the stiffness has no lowest mode; check the structure's numbers")

    def _search(
        self,
        saddle: Saddle,
        shift: float,
        known: np.ndarray,
        count: int,
        random: np.random.Generator,
    ) -> np.ndarray:
        """The modes nearest the shift among those orthogonal to the `known` ones."""
        momenta = self.mass @ known

        def solve(force: np.ndarray) -> np.ndarray:
            motion = saddle.solve(force - momenta @ (known.T @ force))[0]
            return motion - known @ (momenta.T @ motion)

        inverse = LinearOperator(self.mass.shape, solve, dtype=float)
        start = solve(random.standard_normal(len(known)))
        try:
            _, found = eigsh(
                self._symmetric, count, self.mass, shift, v0=start, OPinv=inverse, maxiter=300
            )
        except ArpackError as error:
            raise StaticsError(
                f"the lowest modes did not converge ({error}); ask for a larger count"
            ) from error
        return found

    def _ritz(self, basis: np.ndarray) -> np.ndarray:
        stiffness = basis.T @ self._applied(basis)
        return basis @ linalg.eigh(stiffness + stiffness.T, basis.T @ (self.mass @ basis))[1]

    @cached_property
    def _members(self) -> tuple[Sparse, Sparse]:
        """K = Δᵀ k Δ + the rest, where Δ takes differences along members."""
        raise NotImplementedError

    def _applied(self, shapes: np.ndarray) -> np.ndarray:
        return self._symmetric @ shapes

    def _refined(self, shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Rayleigh quotients, whose error is of second order in that of the shapes."""
        pose = self.pose
        squares = np.einsum("ij,ij->j", shapes, self._applied(shapes))
        densities = np.abs(pose.tensions) / np.maximum(pose.lengths, np.finfo(float).tiny)
        imbalance = pose.unbalanced.max() / (pose.carried.max() or 1.0)
        stiffness = member_column(pose.structure, "stiffness") + densities
        doubt = np.repeat(100 * EPS * stiffness + 10 * imbalance * densities, 3)
        noise = doubt @ (pose.differences @ shapes) ** 2
        noise += 10 * EPS * np.abs(self._symmetric.diagonal()) @ shapes**2
        squares[np.abs(squares) <= noise] = 0
        order = np.argsort(squares, kind="stable")
        shapes = shapes[:, order]
        largest = shapes[np.abs(shapes).argmax(axis=0), np.arange(len(order))]
        return squares[order], shapes * np.sign(largest)
