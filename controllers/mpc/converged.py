"""MPC's problem, solved in full by IPOPT on a mesh of Radau collocation."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from casatens.mechanics import Model, internals
from casatens.mechanics.scales import member_column

from ..planning.limits import TYPICAL_MOTION, Limits
from ..planning.mesh import lay_mesh
from ..planning.pointwise import Pointwise
from ..planning.program import Solution
from ..planning.transcription import Transcription, Units
from .objective import Objective
from .reference import Aim

_STAGES = 3  # and one more where that is cheap
_ANGLE = 2.0  # in rad, through which the fastest mode may turn in a step that is to follow it
_CHEAP = 2500  # unknowns up to which the mesh follows the fastest mode
_BETWEEN = 0.01  # the part of a limit's size by which it is wider between the samples
_MODE_ROUNDS = 5
_OPTIONS = {
    "ipopt.max_iter": 200,
    "ipopt.tol": 1e-8,
    "ipopt.acceptable_tol": 1e-4,
    "ipopt.acceptable_iter": 3,
    "ipopt.acceptable_constr_viol_tol": 1e-6,
    # The cost varies by many orders from call to call. A barrier that is faint beside it lets the
    # steps jam at the bounds of strings that are just taut, so it has to follow the cost.
    "ipopt.nlp_scaling_method": "gradient-based",
    "ipopt.mu_strategy": "adaptive",
    "ipopt.mu_init": 1.0,
    "ipopt.bound_push": 1.0,
    "ipopt.slack_bound_push": 1.0,
    # With laxer pivots MUMPS miscounts the negative eigenvalues, and IPOPT then takes tiny steps.
    "ipopt.mumps_pivtol": 1e-2,
    "ipopt.mumps_scaling": 8,
}


class Converged:
    """Replaces a plan by the optimum that IPOPT finds from it.

    A string that goes slack puts a kink in the problem, at which IPOPT would stall. So each solve
    keeps the mode that the last plan implies at each point, until the modes repeat.
    """

    def __init__(
        self, model: Model, dt: float, horizon: int, objective: Objective, limits: Limits
    ) -> None:
        self._objective, scales = objective, internals(model).equations.scales
        winches = [f"{model.input_names[k]}_tension" for k in limits.winches]
        ranges = dict(limits.ranges)
        for name in winches:
            ranges[name] = tuple(np.maximum(ranges.get(name, (0, np.inf)), 0))
        self._pointwise = pointwise = Pointwise(model, list(ranges), objective.names)
        first = pointwise.complete(np.zeros(1), objective.centre[None], limits.passive[None])[0]
        affordable = _CHEAP / (horizon * _STAGES * len(first) / 2)
        steps = max(int(min(np.ceil(scales.frequency * dt / _ANGLE), affordable)), 1)
        stages = _STAGES + (affordable >= 2 * steps)
        self._mesh = mesh = lay_mesh(dt * np.arange(horizon + 1), steps, stages)
        motion, time = TYPICAL_MOTION * scales.length, max(dt, 1 / scales.frequency)
        tension = np.abs(pointwise.split(first)["tensions"]).mean()
        force = TYPICAL_MOTION * tension + scales.node_mass * motion / time**2
        units = Units(motion, time, force, objective.input_reach)
        self._problem = problem = Transcription(pointwise, mesh, first, units)
        self._follow = problem.limit_inputs(limits.inputs, limits.changes)

        limited, tracked, margins = (pointwise.rows[key] for key in ("signal", "solved", "margin"))
        sizes = np.array(
            [min(limits.sizes[name]) if name in limits.ranges else 0 for name in ranges]
        )
        wider = _BETWEEN * np.outer(~(mesh.opens | mesh.closes), sizes)
        lower, upper = np.reshape(list(ranges.values()), (-1, 2)).T
        problem.kept[:, limited] = problem.where_free(limited)
        problem.row_bounds[:, :, limited] = lower - wider, upper + wider
        problem.kept[mesh.opens, tracked] = objective.weights > 0
        problem.weights[:, tracked] = objective.weights * problem.row_units[tracked] ** 2

        # A winch's string stays taut and within its speed. Where it has a damper, its spring may
        # not push either, which the margin of its slack switch tells.
        strings = pointwise.strings_of(limits.winches)
        self._held = pointwise.switches[strings].any(axis=0) | (pointwise.kinds == "speed")
        damped = member_column(model.structure, "damping")[pointwise.members[strings]] > 0
        slack = pointwise.switches[strings] & damped[:, None] & (pointwise.kinds == "slack")
        owners, switches = np.nonzero(slack)
        self._springs = [winches[k] for k in owners], margins.start + switches
        self._spring_units = problem.row_units[pointwise.rows["law"]][strings[owners]]
        watched = slack.any(axis=0) | (
            (pointwise.kinds == "speed") & (model.control != "winch_speed")
        )
        problem.kept[:, margins] = problem.where_free(margins) & watched
        problem.weights[:, limited] = problem.weights[:, self._springs[1]] = 1

        self._inputs = problem.variable("u")
        self._end = sparse.vstack([problem.at(name, -1) for name in "qvw"], format="csr")
        problem.penalize(self._inputs, 0, objective.effort**-0.5)
        problem.curvature += self._end.T @ sparse.csr_array(objective.P + objective.P.T) @ self._end
        problem.build()

    def improve(
        self, times: np.ndarray, states: np.ndarray, inputs: np.ndarray, last: np.ndarray, aim: Aim
    ) -> int:
        """Update the plan in place, and count the iterations. `last` is the input now applied."""
        problem, pointwise, mesh = self._problem, self._pointwise, self._mesh
        self._follow(last)
        self._write_cost(aim)
        at, middles = times[0] + mesh.times, times[0] + mesh.middles
        y = self._guess(times, states, inputs)
        held = np.flatnonzero(internals(pointwise.model).equations.assembly.flags)[self._held]
        found: Solution | None = None
        tried: list[np.ndarray] = []
        iterations = 0
        for _ in range(_MODE_ROUNDS):
            modes = pointwise.modes(y, at, middles)
            modes[:, held] = 1
            if any(np.array_equal(modes, before) for before in tried):
                break
            tried.append(modes)
            solution = problem.solve(found or y, pointwise.given(at, modes, aim.forces), _OPTIONS)
            iterations += solution.iterations
            if solution.failure:
                raise FloatingPointError(f"IPOPT stopped: {solution.failure}")
            found, y = solution, problem.unpack(solution)
        states[1:], inputs[:] = (
            pointwise.states(y)[mesh.closes],
            pointwise.split(y)["u"][mesh.opens],
        )
        return iterations

    def _write_cost(self, aim: Aim) -> None:
        problem, objective, rows = self._problem, self._objective, self._pointwise.rows
        problem.row_bounds[:, self._mesh.opens, rows["solved"]] = aim.signals
        problem.gradient = 2 * self._end.T @ (aim.slope - objective.P @ objective.centre)
        problem.gradient -= 2 * self._inputs.T @ (objective.effort * aim.inputs).ravel()
        stiffness = np.array([aim.stiffness[name] for name in self._pointwise.names])
        problem.weights[:, rows["signal"]] = stiffness * problem.row_units[rows["signal"]] ** 2
        names, springs = self._springs
        problem.weights[:, springs] = [
            aim.stiffness[name] for name in names
        ] * self._spring_units**2

    def _guess(self, times: np.ndarray, states: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        """y at the points, between its values at the two ends of each interval."""
        mesh, complete = self._mesh, self._pointwise.complete
        starts, ends = (
            complete(times[k:][: len(inputs)], states[k:][: len(inputs)], inputs) for k in (0, 1)
        )
        part = ((times[0] + mesh.times - times[mesh.interval]) / (times[1] - times[0]))[:, None]
        return (1 - part) * starts[mesh.interval] + part * ends[mesh.interval]
