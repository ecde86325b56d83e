"""A motion on a mesh, as the variables and the rows of a nonlinear program.

The variables are q and w at the nodes, v at the ends of steps, an input for each interval, the
multipliers at the stages and the tensions at all points. Velocities and accelerations at the stages
are derivatives of the steps' polynomials. The constraints are imposed on the positions, so no plan
can gain by stretching a rigid bar through the integrator's error.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from casatens.mechanics import Model, internals
from casatens.names import KINDS

from .mesh import Mesh
from .pointwise import Pointwise, slices
from .program import Program, Rows, Solution


def unit_of(model: Model, name: str) -> str:
    """The SI unit of a signal."""
    return KINDS[internals(model).signals.outputs.locate(name)[0]].unit


@dataclass(frozen=True, eq=False)
class Units:
    """The sizes of a motion: in m, in s, in N, and those of its inputs."""

    length: float
    time: float
    force: float
    inputs: np.ndarray | float

    def of_signals(self, model: Model, names: list[str]) -> np.ndarray:
        """How much each signal changes in such a motion."""
        speed = self.length / self.time
        sizes = {"m": self.length, "m/s": speed, "m/s²": speed / self.time, "N": self.force}
        return np.array([sizes[unit_of(model, name)] for name in names])

    def of_unknowns(self, pointwise: Pointwise) -> np.ndarray:
        """The same for each entry of y."""
        equations, speed = internals(pointwise.model).equations, self.length / self.time
        sizes = {"v": speed, "w_rate": speed, "a": speed / self.time, "u": self.inputs}
        sizes["multipliers"] = self.force / equations.row_lengths[equations.rows]
        sizes["tensions"] = self.force
        units = np.empty(pointwise.values.numel_in(0))
        for name, part in pointwise.split(units).items():
            part[:] = sizes.get(name, self.length)
        return units


class LinearRows(NamedTuple):
    """Rows that are linear in the variables. Their `bounds` may change between solves."""

    matrix: sparse.csr_array
    bounds: np.ndarray
    units: np.ndarray
    weights: np.ndarray


class Transcription:
    """Choose rows and write a cost, `build`, and then `solve` as often as needed.

    `typical` is a y near the motion. Variables count from it, and the rows get their units there.

    Attributes
    ----------
    bounds : dict
        For "q", "v", "w", "u", "multipliers" and "tensions", (2, count, width) lower and upper.
    kept : (points, rows) ndarray
        Which rows of `Pointwise` are imposed; at first, the equations of motion.
    row_bounds : (2, points, rows) ndarray
    row_units : (rows,) ndarray
    weights : (points, rows) ndarray
        A row whose weight is finite at `build` is soft. Its excess costs weight · (excess / unit)².
    curvature : sparse array
        The Hessian of the cost.
    gradient : ndarray
        The gradient of the cost where all variables are 0.
    """

    def __init__(self, pointwise: Pointwise, mesh: Mesh, typical: np.ndarray, units: Units) -> None:
        self.pointwise, self.mesh = pointwise, mesh
        points, stage = len(mesh.times), ~mesh.opens
        # The point that each entry of a variable stands at, in order.
        self._points = {
            "q": np.r_[0, np.flatnonzero(stage)],
            "v": np.r_[0, np.flatnonzero(mesh.ends_step)],
            "w": np.r_[0, np.flatnonzero(stage)],
            "u": np.flatnonzero(mesh.opens),
            "multipliers": np.flatnonzero(stage),
            "tensions": np.arange(points),
        }
        widths = {name: len(part) for name, part in pointwise.split(typical).items()}
        self._widths = widths
        self._blocks = slices({name: len(at) * widths[name] for name, at in self._points.items()})
        self._origin = self._pack(np.tile(typical, (points, 1)))
        unknowns = units.of_unknowns(pointwise)
        self._units = self._pack(np.tile(unknowns, (points, 1)))
        size = len(self._origin)
        self._bounds = np.outer([-np.inf, np.inf], np.ones(size))
        self.bounds = {
            name: self._bounds[:, block].reshape(2, len(self._points[name]), widths[name])
            for name, block in self._blocks.items()
        }
        self.curvature, self.gradient = sparse.csr_array((size, size)), np.zeros(size)
        self._linear: list[LinearRows] = []
        self._maps = self._lay_maps()
        order = np.argsort(
            np.concatenate([np.repeat(np.arange(points), n) for n in widths.values()]),
            kind="stable",
        )
        self._lift = sparse.vstack([self._maps[name] for name in widths], format="csr")[order]
        joints = self.at("v", mesh.ends_step) - self.variable("v")[widths["v"] :]
        self.constrain(joints, units.length / units.time)

        rows = pointwise.rows
        self.kept = np.zeros((points, pointwise.values.numel_out(0)), dtype=bool)
        self.kept[stage, : rows["law"].start] = self.kept[:, rows["law"]] = True
        self.row_bounds = np.zeros((2, *self.kept.shape))
        self.row_bounds[1, :, rows["margin"]] = np.inf
        self.weights = np.full(self.kept.shape, np.inf)
        times = mesh.times[:1]
        given = pointwise.given(times, pointwise.modes(typical[None], times, times), 0)
        given[:, 1 + np.flatnonzero(internals(pointwise.model).equations.assembly.flags)] = 1
        effects = np.abs(pointwise.jacobian(typical, given[0]).full()) * unknowns
        self.row_units = np.nan_to_num(effects, posinf=0).max(axis=1)
        self.row_units[self.row_units == 0] = 1
        names = pointwise.names + pointwise.solved
        self.row_units[rows["signal"].start :] = units.of_signals(pointwise.model, names)

    def variable(self, name: str) -> sparse.csr_array:
        """The matrix that takes the variables to all those of one name, in order of time."""
        block = self._blocks[name]
        shape = block.stop - block.start, len(self._origin)
        return sparse.eye_array(*shape, k=block.start if shape[0] else 0, format="csr")

    def at(self, name: str, points: Any) -> sparse.csr_array:
        """The matrix that takes the variables to one part of y at some points."""
        index = np.arange(self._maps[name].shape[0]).reshape(len(self.mesh.times), -1)
        return self._maps[name][index[points].ravel()]

    def across(self, operator: Any, name: str) -> sparse.csr_array:
        """Apply an operator over time to each entry of a variable."""
        operator, width = sparse.coo_array(operator), self._widths[name]
        rows, columns = (np.add.outer(width * k, np.arange(width)).ravel() for k in operator.coords)
        entries = np.repeat(operator.data, width), (rows, self._blocks[name].start + columns)
        return sparse.csr_array(entries, (width * operator.shape[0], len(self._origin)))

    def constrain(self, matrix: Any, units: Any, weight: float = np.inf) -> LinearRows:
        """Add linear rows, at first held at 0. `units` repeat over them."""
        count = matrix.shape[0]
        rows = LinearRows(
            matrix, np.zeros((2, count)), np.resize(units, count), np.full(count, weight)
        )
        self._linear.append(rows)
        return rows

    def limit_inputs(self, bounds: np.ndarray, changes: np.ndarray) -> Callable[[np.ndarray], None]:
        """Bound the inputs and their changes. Call the result with the input before the first."""
        self.bounds["u"][:] = bounds[:, None]
        count, rated = len(self._points["u"]), np.isfinite(changes).any(axis=0)
        steps = self.across(np.eye(count) - np.eye(count, k=-1), "u")[np.tile(rated, count)]
        rows = self.constrain(steps, self._units[self._blocks["u"]][np.tile(rated, count)])
        rows.bounds[:] = np.tile(changes[:, rated], count)

        def follow(last: np.ndarray) -> None:
            rows.bounds[:, : rated.sum()] = (last + changes)[:, rated]

        return follow

    def where_free(self, part: slice) -> np.ndarray:
        """(points, rows): the stages, and the openings at which these rows jump."""
        return ~self.mesh.opens[:, None] | self.pointwise.jumps[part]

    def penalize(self, matrix: Any, aim: Any, units: Any, weight: float = 1) -> None:
        """Add weight · Σ ((matrix @ variables - aim) / units)² to the cost. Both repeat."""
        count = matrix.shape[0]
        weighted = matrix.T @ sparse.diags_array(2 * weight / np.resize(units, count) ** 2)
        self.curvature += weighted @ matrix
        self.gradient -= weighted @ np.resize(aim, count)

    def build(self, watch: Callable[[], bool] = bool) -> None:
        """Fix the rows and the cost's curvature. `watch` stops the solver by returning True."""
        linear = sparse.vstack([rows.matrix for rows in self._linear], format="csr")
        units = self._stack("units", np.broadcast_to(self.row_units, self.kept.shape))
        rows = Rows(self.kept, linear, units, self._stack("weights", self.weights) < np.inf)
        arguments = self._lift, self._origin, self._units, rows, self.curvature, watch
        self._program = Program(self.pointwise, *arguments)

    def solve(
        self,
        guess: np.ndarray | Solution,
        given: np.ndarray,
        options: dict[str, Any],
        exact: bool = True,
    ) -> Solution:
        """Solve from y at each point, whose first holds the start, or from an earlier solution."""
        if not isinstance(guess, Solution):
            for name in "qvw":
                self.bounds[name][:, 0] = self.pointwise.split(guess)[name][0]
            guess = self._pack(guess)
        bounds = self._bounds, self._stack("bounds", self.row_bounds)
        weights = self._stack("weights", self.weights)
        return self._program.solve(guess, given, self.gradient, *bounds, weights, options, exact)

    def unpack(self, solution: Solution) -> np.ndarray:
        """y at each point."""
        return (self._lift @ solution.z).reshape(len(self.mesh.times), -1)

    def _pack(self, y: np.ndarray) -> np.ndarray:
        parts = self.pointwise.split(y)
        return np.concatenate([parts[name][at].ravel() for name, at in self._points.items()])

    def _stack(self, field: str, at_points: np.ndarray) -> np.ndarray:
        """One property of all rows of the program."""
        linear = (getattr(rows, field) for rows in self._linear)
        return np.concatenate([at_points[..., self.kept], *linear], axis=-1)

    def _lay_maps(self) -> dict[str, sparse.csr_array]:
        """For each part of y, the matrix that takes the variables to it at all points."""
        mesh, stage = self.mesh, ~self.mesh.opens

        def pick(index: np.ndarray, where: Any = True) -> sparse.csr_array:
            rows = np.flatnonzero(np.broadcast_to(where, index.shape))
            shape = len(index), index.max() + 1
            return sparse.csr_array((np.ones(len(rows)), (rows, index[rows])), shape)

        # A step's velocities start from the variable v, and go on as the slope of its positions.
        starts = mesh.stages * np.arange(mesh.step[-1] + 2)
        first = mesh.slope[:, starts[:-1]].multiply(pick(mesh.step))
        first = sparse.hstack([first, sparse.csr_array((len(stage), 1))], format="csr")
        later = mesh.slope - first @ pick(starts)
        at_starts = sparse.hstack([pick(mesh.step, mesh.opens), sparse.csr_array((len(stage), 1))])
        return {
            "q": self.across(pick(mesh.node), "q"),
            "v": self.across(mesh.slope, "q") + self.across(at_starts, "v"),
            "w": self.across(pick(mesh.node), "w"),
            "u": self.across(pick(mesh.interval), "u"),
            "a": self.across(later[:, 1:] @ mesh.slope[stage], "q") + self.across(first, "v"),
            "w_rate": self.across(mesh.slope, "w"),
            "multipliers": self.across(pick(mesh.node - 1, stage), "multipliers"),
            "tensions": self.variable("tensions"),
        }
