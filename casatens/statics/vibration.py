"""The eigenproblem K φ = ω² M φ on the motions that the constraints allow."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import ArpackError, ArpackNoConvergence, LinearOperator, eigsh

from ..errors import StaticsError
from .constrained import Saddle, Sparse, Split, sparse_order
from .pose import Pose
from .shares import EPS, STATE_STIFFNESS, STIFFNESS_ALONG

Pairs = tuple[np.ndarray, np.ndarray]


class Vibration:
    """Mass, damping and stiffness at an equilibrium, and their undamped modes.

    Modes come as ω² in 1/s², ascending, and shapes φ as columns with φᵀ M φ = 1. An ω² that
    cannot be told from 0 is exactly 0.

    `mode` replaces the pose's flags, and `rows` its `freedom.rows`. The states of elements follow
    the motion, and with `relaxed` they also have time to seek their values.
    """

    def __init__(
        self, pose: Pose, mode: np.ndarray | None = None, rows: Sparse = None, relaxed: bool = True
    ) -> None:
        self.pose, self.rows = pose, pose.freedom.rows if rows is None else rows
        mode = pose.point.mode if mode is None else mode
        self._point = pose.point._replace(mode=mode, multipliers=pose.multipliers)
        at = self._point._asdict()
        self.mass, self.stiffness = self._patterns = pose.evaluate("mass", "stiffness", **at)
        self._by_states = None
        if pose.equations.states:
            moved = pose.states.settled if relaxed else pose.states.following
            self._by_states = pose.evaluate(STATE_STIFFNESS, **at)[0] @ moved
            self.stiffness = self.stiffness + self._by_states
        pose.require_finite(self.stiffness.sum(axis=1))
        self._symmetric = (self.stiffness + self.stiffness.T) / 2

    @cached_property
    def damping(self) -> Sparse:
        return self.pose.evaluate("damping", **self._point._asdict())[0]

    @cached_property
    def split(self) -> Split:
        return Split.of(self.rows)

    def every_mode(self, mass: Sparse = None) -> Pairs:
        """All modes, by dense algebra. Another `mass` gives the eigenvalues in that metric."""
        null, mass = self.split.null, self.mass if mass is None else mass
        if not null.shape[1]:
            return np.zeros(0), null
        _, vectors = linalg.eigh(null.T @ (self._symmetric @ null), null.T @ (mass @ null))
        return self._refined(null @ vectors)

    def lowest_modes(self, count: int) -> Pairs:
        """The lowest modes, by Lanczos' method about a shift below them all."""
        size = self.mass.shape[0]
        if size - self._rank <= max(200, 4 * count + 40):
            squares, shapes = self.every_mode()
            return squares[:count], shapes[:, :count]
        shift = self._shift_below()
        squares, shapes = self._lanczos(shift, count)
        if squares[-1] > -1e6 * shift:
            # Rigid-body modes so near the shift drown the others in their rounding.
            return self._lanczos(-1e-2 * squares[-1], count)
        return squares, shapes

    def is_stiff(self) -> bool:
        """A quick proof that no mode is unstable. It may fail where some are only neutral."""
        return self._shifted(-1e-15 * self._highest).definite

    def unresisted(self, motions: np.ndarray) -> int:
        """How many independent mixes of these motions meet no stiffness."""
        return int((self._ritz(motions)[0] == 0).sum()) if motions.size else 0

    def _ritz(self, basis: np.ndarray) -> Pairs:
        """The best modes within the span of some columns."""
        stiffness = basis.T @ self._applied(basis)
        vectors = linalg.eigh(stiffness + stiffness.T, basis.T @ (self.mass @ basis))[1]
        return self._refined(basis @ vectors)

    @cached_property
    def _order(self) -> np.ndarray:
        if self.rows is self.pose.jacobian:
            return self.pose.frame.order("motion", self.rows, *self._patterns)
        return sparse_order(self.rows, *self._patterns)

    @property
    def _rank(self) -> int:
        """About how many of the rows are independent."""
        return int(len(self.pose.equations.rows) + self.rows.shape[0] - self.pose.jacobian.shape[0])

    @cached_property
    def _highest(self) -> float:
        return float(np.max(np.abs(self._symmetric.diagonal()) / self.mass.diagonal())) or 1.0

    def _shifted(self, shift: float) -> Saddle:
        return Saddle(self._symmetric - shift * self.mass, self.rows, self._order)

    def _shift_below(self) -> float:
        """Bisect on the inertia of K - shift M, which tells if a mode is left below the shift."""
        low, high = 1e-15 * self._highest, 1e5 * self._highest
        if self.is_stiff():
            return -2 * low
        while high > 1.5 * low:
            middle = np.sqrt(low * high)
            low, high = (low, middle) if self._shifted(-middle).definite else (middle, high)
        return float(-1.1 * high - 1e-14 * self._highest)

    def _lanczos(self, shift: float, count: int) -> Pairs:
        """It can miss copies of a repeated frequency, so it searches again beside those found."""
        saddle, random = self._shifted(shift), np.random.default_rng(0)
        shapes, before = np.zeros((self.mass.shape[0], 0)), np.inf
        for _ in range(count + 20):
            known = shapes[:, : count + 2]
            basis = np.hstack([known, self._search(saddle, shift, known, count + 2, random)])
            if not basis.size:
                break
            squares, shapes = self._ritz(basis)
            if len(squares) >= count:
                total = squares[:count].sum()
                if total >= before - 1e-7 * np.abs(squares[:count]).sum():
                    return squares[:count], shapes[:, :count]
                before = total
        raise StaticsError("the lowest modes did not converge; ask for another count")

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
        # ARPACK's tests of convergence suit an operator of unit size.
        weight = self.mass.diagonal().mean()

        def solve(force: np.ndarray) -> np.ndarray:
            motion = saddle.solve(force - momenta @ (known.T @ force))[0]
            return (motion - known @ (momenta.T @ motion)) * (-shift * weight)

        inverse = LinearOperator(self.mass.shape, solve, dtype=float)
        start = solve(random.standard_normal(len(known)))
        options = {"OPinv": inverse, "v0": start, "tol": 1e-11, "maxiter": 100}
        try:
            found = eigsh(inverse, count, self.mass / weight, 0.0, **options)[1]
        except ArpackNoConvergence as error:
            found = error.eigenvectors
        except ArpackError as error:
            raise StaticsError(f"the lowest modes were not found ({error})") from error
        return found / np.sqrt(weight)

    def _applied(self, shapes: np.ndarray) -> np.ndarray:
        """K φ for each column φ, to more digits than the assembled K gives."""
        along, forces = self.pose.frame.numeric(STIFFNESS_ALONG), np.empty_like(shapes)
        for k, shape in enumerate(shapes.T):
            forces[:, k] = along(**self._point._replace(accelerations=shape)._asdict())[0]
        return forces if self._by_states is None else forces + self._by_states @ shapes

    def _refined(self, shapes: np.ndarray) -> Pairs:
        """Rayleigh quotients, whose error is of second order in that of the shapes."""
        pose, frame = self.pose, self.pose.frame
        squares = np.einsum("ij,ij->j", shapes, self._applied(shapes))
        # Force densities are only as certain as the lengths and the balance that they come from.
        imbalance = pose.unbalanced.max() / (pose.carried.max() or 1.0)
        forces = frame.on_spans(np.abs(pose.tensions))
        in_body = frame.spans[frame.owners < 0]
        forces[frame.owners < 0] = pose.carried[in_body].max(axis=1, initial=0)
        doubt = 10 * (pose.span_rounding + (imbalance + 10 * EPS) * forces)
        noise = np.repeat(doubt / pose.reaches, 3) @ (frame.differences @ shapes) ** 2
        noise += 1e-2 * EPS * np.abs(self._symmetric.diagonal()).max() * (shapes**2).sum(axis=0)
        squares[np.abs(squares) <= noise] = 0
        order = np.argsort(squares, kind="stable")
        shapes = shapes[:, order]
        largest = shapes[np.abs(shapes).argmax(axis=0), np.arange(len(order))]
        return squares[order], shapes * np.sign(largest)
