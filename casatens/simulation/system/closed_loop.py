"""A model and its feedback as the functions that a stepper calls.

Each takes (t, y, held, data). y = [q, v, w, W, ξ] is integrated: the model's state, the work, and
the controller's state. `data` is constant in a run. `held` is constant within a step: the mode, the
feedback's memory, and all that follows from those and `data` alone, such as the factors of a
constant mass matrix.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import casadi as ca
import numpy as np

from casatens.mechanics.assembly import Point
from casatens.mechanics.element import Expr
from casatens.mechanics.equations import Equations

from ..feedback.kinds import Feedback
from ..state import Settings, read_settings
from . import projection
from .sample import SampleLayout

LOOK_AHEAD = 1e-4  # in radians of the fastest mode: the difference that gives a margin's rate


class Outline:
    """The sizes of the closed loop, and how the feedback closes it. Nothing here is costly.

    Attributes
    ----------
    ends : where q, v, w, W and ξ start in y, and where y ends
    memory : the slice of `held` that is the feedback's. The mode comes before it.
    layout : that of a sample
    """

    def __init__(self, equations: Equations, feedback: Feedback) -> None:
        self.equations, self.feedback, self.size = equations, feedback, equations.size
        self.switches, modes = (equations.assembly.sizes[axis] for axis in ("switch", "mode"))
        self.memory = slice(modes, modes + len(feedback.memory))
        self.ends = np.cumsum(
            [0, self.size, self.size, equations.states, 1, feedback.states]
        ).tolist()
        self._plant_size = len(equations.assembly.data)
        self.data_size = self._plant_size + len(feedback.data)
        self.layout = SampleLayout(equations)

    def run_data(self, p: np.ndarray, tol: float, feedback: Feedback) -> np.ndarray:
        """`data` for these parameters, and a feedback of the same form."""
        return np.concatenate([self.equations.data(p, tol), feedback.data])

    def gains(self, data: Expr) -> Expr:
        """The feedback's part of the data."""
        return _split(data, self._plant_size)[1]

    def close(self, t: Expr, y: Expr, mode: Expr, memory: Expr, data: Expr) -> tuple[Point, Expr]:
        """The point with the feedback's input, and the rates of the controller's state."""
        plant_data, gains = _split(data, self._plant_size)
        x, _, state = ca.vertsplit(y, [0, *self.ends[3:]])
        point = self.equations.point(t, x, self.feedback.idle_inputs(gains), plant_data, mode)
        u, rates = self.feedback.respond(point, state, memory, gains)
        return point._replace(u=u), rates


class System(Outline):
    """The closed loop for the interpreter.

    Attributes
    ----------
    rates : -> y'
    margins : -> for each switch, a number that is positive while its frozen flag is right
    survey : with settings -> y', the projection's residual, and [margins, their rates]
    correct : with settings -> y after one step of the projection
    current : -> `held` for the mode that t and y imply
    renew : with settings -> the same, after any sample of the feedback that is due
    observe : -> the sample, as `layout` packs it, for a current `held`
    complete : ([mode, memory], data) -> `held`
    """

    def __init__(self, equations: Equations, feedback: Feedback) -> None:
        super().__init__(equations, feedback)
        sym = equations.sym
        self.t = sym.sym("t")
        self.y = sym.sym("y", self.ends[-1])
        self.held = sym.sym("held", self.memory.stop)
        self.settings = sym.sym("settings", len(Settings._fields))
        self.data = sym.sym("data", self.data_size)
        _, self._work, self._controller_state = ca.vertsplit(self.y, [0, *self.ends[3:]])
        mode, memory = _split(self.held, self.memory.start)

        self.point, self.controller_rates = self.close(self.t, self.y, mode, memory, self.data)
        self.algebraic = ca.vertcat(*equations.motion(self.point))
        self.power = equations.power(self.point, self.algebraic)
        outputs, self.complete = self._hoist(self._outputs())
        rates, margins, watch, residual, corrected, observed = outputs
        function = partial(self.function, merge=sym is ca.MX)  # `_hoist` has merged scalar code
        self.rates = function("rates", [rates])
        self.margins = function("margins", [margins])
        self.survey = function("survey", [rates, residual, watch], self.settings)
        self.correct = function("correct", [corrected], self.settings)
        self.observe = function("observe", [observed])

        now = self._now(memory)
        sampled = feedback.sample(now, memory, self.gains(self.data), read_settings(self.settings))
        current = self.complete(ca.vertcat(now.mode, memory), self.data)
        self.current = self.function("current", [current])
        renewed = self.complete(ca.vertcat(self._now(sampled).mode, sampled), self.data)
        self.renew = self.function("renew", [renewed], self.settings)

    def function(
        self, name: str, outputs: Sequence[Expr], *extra: Expr, merge: bool = True
    ) -> ca.Function:
        """A function of (t, y, held, data) and any extra symbols. It may `merge` equal terms."""
        inputs = [self.t, self.y, self.held, self.data, *extra]
        return ca.Function(name, inputs, list(outputs), {"cse": merge})

    def rates_for(self, accelerations: Expr) -> Expr:
        """y' as an expression, with these accelerations."""
        plant = self.equations.rates(self.point, accelerations=accelerations)
        return ca.vertcat(plant, self.power, self.controller_rates)

    def _outputs(self) -> list[Expr]:
        equations, point, settings = self.equations, self.point, read_settings(self.settings)
        rates = self.rates_for(self.algebraic[: self.size, :])
        (margins,) = equations.evaluate(point, "margin")
        # A difference, since a winch's margin may follow a Python function with no derivative.
        ahead = LOOK_AHEAD / settings.frequency
        later = self.function("margins", [margins])(
            self.t + ahead, self.y + ahead * rates, self.held, self.data
        )
        projected = equations, point, self._work, settings
        return [
            rates,
            margins,
            ca.horzcat(margins, (later - margins) / ahead),
            projection.residual(*projected),
            ca.vertcat(projection.correct(*projected), self._controller_state),
            self.layout.pack(point, self._work),
        ]

    def _now(self, memory: Expr) -> Point:
        """The point with its true mode. A winch's flag follows its input, so that comes first."""
        point, _ = self.close(self.t, self.y, None, memory, self.data)
        return point._replace(mode=self.equations.evaluate(point, "mode")[0])

    def _hoist(self, outputs: list[Expr]) -> tuple[list[Expr], ca.Function]:
        """Move what is constant in a step into `held`. Also give the function that completes it."""
        outputs, given = [ca.densify(output) for output in outputs], [self.held, self.data]
        constants = []
        if self.equations.sym is ca.SX:
            outputs, symbols, constants = ca.extract_parametric(ca.cse(outputs), given)
            self.held = ca.vertcat(self.held, *symbols)
        return outputs, ca.Function("complete", given, [ca.vertcat(given[0], *constants)])


def _split(vector: Expr, size: int) -> list[Expr]:
    return ca.vertsplit(vector, [0, size, vector.numel()])
