"""The plan that MPC carries from one sample to the next."""

from __future__ import annotations

import contextlib
from concurrent.futures import Future
from typing import Any

import casadi as ca
import numpy as np

from casatens.errors import warn
from casatens.mechanics import Model, internals
from casatens.runtime.buffers import one_thread
from casatens.runtime.c_compiler import CompilerError, find_compiler
from casatens.runtime.interrupts import interruptible

from ..planning.limits import Limits
from ..planning.trajectory import Trajectory
from .compiled import Compiled
from .converged import Converged
from .interpreted import Interpreted
from .objective import Objective
from .reference import Aim, References
from .rows import Row
from .rti import RealTimeIteration
from .workspace import Workspace

_CARRIED = ("kept_states", "kept_inputs", "active", "rate")


class Planner:
    """Shifts the last plan and has a solver improve it. IPOPT starts from the real-time iteration.

    Attributes
    ----------
    start : float or None
        The time at which the plan that `work` keeps begins, or None if there is none.
    work : Workspace
        As the last call of `replan` left it.
    references : References
    """

    start: float | None

    def __init__(
        self,
        model: Model,
        dt: float,
        horizon: int,
        objective: Objective,
        limits: Limits,
        rows: list[Row],
        penalty: float,
        solver: str,
        compile: bool | None,
    ) -> None:
        self._arguments = model, dt, horizon, objective, limits, rows, penalty, solver, compile
        self.solver, self._dt, self._horizon, self._rows = solver, dt, horizon, rows
        self._by_speed, self._limits = model.control == "winch_speed", limits
        self.work = work = Workspace(model, dt, horizon, objective, limits, rows)
        self.references = References(model, objective, work.stage, horizon)
        self._interpreted, length = Interpreted(work), internals(model).equations.scales.length
        self._rti = RealTimeIteration(work, self._interpreted, rows, penalty, length)
        self._program, self._compiling = None, None
        if solver == "converged":
            self._program = Converged(model, dt, horizon, objective, limits)
        elif compile is not False and internals(model).equations.sym is ca.SX:
            self._compiling = self._start_compiling(wait=bool(compile))
        self.reset()

    def __reduce__(self) -> tuple[Any, ...]:
        # Functions and work arrays are built anew; what carries over between calls is kept.
        arrays, rti = {name: getattr(self.work, name).copy() for name in _CARRIED}, self._rti
        return Planner, self._arguments, (arrays, self.start, rti.damping, rti.given, self.compiled)

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        arrays, self.start, self._rti.damping, self._rti.given, compiled = state
        for name, values in arrays.items():
            getattr(self.work, name)[:] = values
        if self.compiled and not compiled:  # so that a copy rounds as its original does
            self._rti.engine, self._compiling = self._interpreted, self._compiled.load_later()

    @property
    def compiled(self) -> bool:
        """Whether the next call runs compiled code. Asking takes a finished build into use."""
        if self._compiling is not None and self._compiling.done():
            finished, self._compiling = self._compiling, None
            with contextlib.suppress(CompilerError):  # only time is lost
                finished.result()
                self._rti.engine = self._compiled
        return self._rti.engine is not self._interpreted

    def reset(self) -> None:
        """Forget the plan."""
        self.start, self._diverged = None, False

    def input_at(self, t: float, last: np.ndarray) -> np.ndarray:
        """What the plan holds for this time, as far as it may follow the input `last`.

        Beyond the plan's end that is its last input, or no speed.
        """
        inputs, stage = self.work.kept_inputs, self._horizon
        if self.start is not None:
            stage = max(round((t - self.start) / self._dt), 0)
        if stage < self._horizon:
            wanted = inputs[stage].copy()
            if not self.work.rates:
                return wanted
        else:
            wanted = 0 * last if self._by_speed else last if self.start is None else inputs[-1]
        return np.clip(np.clip(wanted, *(last + self._limits.changes)), *self._limits.inputs)

    def replan(self, *arguments: Any) -> int:
        """Take the arguments of `_replan`, and guard it as far as it runs CasADi and NumPy."""
        if self.compiled and not isinstance(arguments[-2], Trajectory):
            return self._replan(*arguments)
        with one_thread(), np.errstate(all="ignore"):
            return interruptible(self._replan)(*arguments)

    def _replan(
        self,
        t: float,
        x: np.ndarray,
        forces: np.ndarray | None,
        last: np.ndarray,
        reference: Any,
        afresh: bool,
    ) -> int:
        """Replace the plan and count the iterations, or raise and leave it as it was."""
        work, rti = self.work, self._rti
        work.measured[:], work.last[:], work.forces[:] = x, last, 0.0 if forces is None else forces
        shift = -1 if afresh or self.start is None else round((t - self.start) / self._dt)
        warm = 0 <= shift <= self._horizon
        rti.engine.begin(t, shift * warm)
        work.goal[:] = self.references.fill(work.targets, reference, work.times, forces)
        iterations = 0
        if not warm:  # standing still is a rough guess, which gets an iteration of its own
            work.states[1:], work.inputs[:] = work.states[0], 0.0 if self._by_speed else last
            work.states[1:, work.size : 2 * work.size] = 0
            rti.reset(wary=afresh and self._diverged)
        self._diverged = True
        if not warm:
            iterations = rti.improve(last=False)
        iterations += rti.improve()
        self._diverged = False
        if self._program is not None:
            iterations = self._converge(self._program)
        rti.engine.keep()
        self.start = t
        return iterations

    def _converge(self, program: Converged) -> int:
        work, rti, objective = self.work, self._rti, self.work.objective
        rti.linearize()
        slope = objective.root.T @ (work.miss - objective.root @ (work.ends[-1] - objective.centre))
        stiffness = dict(
            zip((row.name for row in self._rows[::-1]), rti.stiffness[::-1], strict=True)
        )
        signals, inputs = np.hsplit(work.targets[:-1], [len(objective.names)])
        aim = Aim(signals, inputs, slope, work.forces, stiffness)
        iterations = program.improve(work.times, work.states, work.inputs, work.last, aim)
        rti.engine.check()
        return iterations

    def _start_compiling(self, *, wait: bool) -> Future[bool] | None:
        """Use compiled code now if it is cached or worth waiting for. Else start to build it."""
        try:
            self._compiled = Compiled(self.work)
            if not self._compiled.load(build=wait):
                return self._compiled.load_later() if find_compiler() else None
            self._rti.engine = self._compiled
        except (CompilerError, RuntimeError) as error:  # CasADi has no C for a Python callback
            if wait:
                warn(f"NMPC runs without compiled code: {error}")
        return None
