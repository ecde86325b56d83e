"""A model and its feedback as the functions that a stepper calls.

Each takes (t, y, held, data). y = [q, v, W, ξ] is integrated, with ξ the controller's state.
`held` = [mode, the feedback's memory] is constant within a step. `data` is constant in a run.
"""

from __future__ import annotations

from collections.abc import Sequence

import casadi as ca
import numpy as np

from ..mechanics import Model
from ..mechanics.assembly import Point
from ..mechanics.element import Expr
from . import projection
from .feedback import Feedback
from .records import Settings, read_settings


class System:
    """The closed loop.

    Attributes
    ----------
    rates : -> y'
    margins : -> for each switch, a number that is positive while its frozen flag is right
    current : -> `held` with the mode that t and y imply
    renew : with settings -> the same, after any sample of the feedback that is due
    residual : with settings -> how far y is from what the projection holds
    correct : with settings -> y after one step of the projection
    observe : -> [x, W, E, axial forces, u]
    """

    def __init__(self, model: Model, feedback: Feedback) -> None:
        self.equations = equations = model._equations
        self.feedback = feedback
        self.size = equations.size
        self.switches = equations.assembly.sizes["switch"]
        self.modes = equations.assembly.sizes["mode"]
        sym = equations.sym
        self.t = sym.sym("t")
        self.y = sym.sym("y", 2 * self.size + 1 + feedback.states)
        self.held = sym.sym("held", self.modes + len(feedback.memory))
        self.settings = sym.sym("settings", len(Settings._fields))
        plant_size = len(equations.assembly.data)
        self.data = sym.sym("data", plant_size + len(feedback.data))
        self._plant_data, self._gains = _split(self.data, plant_size)
        self._x, rest = _split(self.y, 2 * self.size)
        work, self._controller_state = _split(rest, 1)
        mode, self._memory = _split(self.held, self.modes)

        self.point, controller_rates = self._close(mode)
        self.power = equations.evaluate(self.point, "power")[0]
        self.controller_rates = controller_rates
        self.algebraic = ca.vertcat(*equations.motion(self.point))
        accelerations = self.algebraic[: self.size, :]
        settings = read_settings(self.settings)
        projected = equations, self.point, work, settings
        now = self._now(self._memory)
        memory = feedback.sample(now, self._memory, self._gains, settings)
        energy = equations.evaluate(now, "energy")[0]
        outputs = self._hoist(
            ca.vertcat(self.point.v, accelerations, self.power, controller_rates),
            equations.evaluate(self.point, "margin")[0],
            ca.vertcat(now.mode, self._memory),
            ca.vertcat(self._x, work, energy, equations.axial_forces(now), now.u),
            ca.vertcat(self._now(memory).mode, memory),
            projection.residual(*projected),
            ca.vertcat(projection.correct(*projected), self._controller_state),
        )
        self.rates = self.function("rates", outputs[:1])
        self.margins = self.function("margins", outputs[1:2])
        self.current = self.function("current", outputs[2:3])
        self.observe = self.function("observe", outputs[3:4])
        self.renew = self.function("renew", outputs[4:5], self.settings)
        self.residual = self.function("residual", outputs[5:6], self.settings)
        self.correct = self.function("correct", outputs[6:], self.settings)

    def function(self, name: str, outputs: Sequence[Expr], *extra: Expr) -> ca.Function:
        """A function of (t, y, held, data) and any extra symbols."""
        inputs = [self.t, self.y, self.held, self.data, *extra]
        return ca.Function(name, inputs, list(outputs), {"cse": self.equations.sym is ca.SX})

    def run_data(self, p: np.ndarray, tol: float, feedback: Feedback) -> np.ndarray:
        """`data` for these parameters, and a feedback of the same form."""
        data = np.concatenate([self.equations.data(p, tol), feedback.data])
        if self._prepare is None:
            return data
        return np.concatenate([data, self._prepare(data).full().ravel()])

    def _close(self, mode: Expr, memory: Expr = None) -> tuple[Point, Expr]:
        """The point with the feedback's input, and the rates of the controller's state."""
        idle = self.feedback.idle_inputs(self._gains)
        point = self.equations.point(self.t, self._x, idle, self._plant_data, mode)
        memory = self._memory if memory is None else memory
        u, rates = self.feedback.respond(point, self._controller_state, memory, self._gains)
        return point._replace(u=u), rates

    def _now(self, memory: Expr) -> Point:
        """The point with its true mode. A winch's flag follows its input, so that comes first."""
        point, _ = self._close(None, memory)
        return point._replace(mode=self.equations.evaluate(point, "mode")[0])

    def _hoist(self, *outputs: Expr) -> list[Expr]:
        """The outputs, with all that depends on `data` alone computed once and added to `data`."""
        dense = [ca.densify(output) for output in outputs]
        self._prepare = None
        if self.equations.sym is ca.SX:
            dense, symbols, constants = ca.extract_parametric(ca.cse(dense), self.data)
            if symbols:
                self._prepare = ca.Function("prepare", [self.data], [ca.vertcat(*constants)])
                self.data = ca.vertcat(self.data, *symbols)
        return dense


def _split(vector: Expr, size: int) -> list[Expr]:
    return ca.vertsplit(vector, [0, size, vector.numel()])
