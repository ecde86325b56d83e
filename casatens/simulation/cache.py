"""A model's stepping loops: built once, kept with the model, and compiled when that pays."""

from __future__ import annotations

import math
import threading
from collections import defaultdict
from collections.abc import Hashable
from functools import cached_property

import casadi as ca

from ..mechanics import Model, internals
from ..mechanics.internals import Internals
from ..runtime.c_compiler import CompilerError, require_compiler
from .feedback.kinds import Feedback
from .kernel import libraries
from .kernel.controller import Controller
from .kernel.plan import Plan
from .kernel.program import Program, units_for
from .loop.graph import Loop
from .steppers.methods import METHODS
from .system.closed_loop import Outline, System

# Estimates in s, of compiling one law and of building and stepping the interpreter's graph.
_LAW = 0.3
_GRAPH, _GRAPH_A_MEMBER = 0.1, 2.5e-4
_STEP, _STEP_A_MEMBER = 3e-5, 2e-6

# Once the cache holds the loop, laws that take no longer than this many s are compiled on sight.
# That happens once for all structures and processes, and keeps like runs on one form of the loop.
_ALLOWANCE = 1.5

_BUILDING = threading.RLock()  # threads may share a model
_interpreted: defaultdict[Hashable, float] = defaultdict(float)  # s of all models, by toolchain


class Kernel:
    """One stepper's loop on one system, in its two forms. Each is built when it is first needed.

    Attributes
    ----------
    system : Outline
    compiled : the loop in C, once `compile` or `consider_compiling` has made it
    obstacle : why it cannot be compiled, once that is known
    """

    def __init__(self, inner: Internals, system: Outline, method: str) -> None:
        self._inner, self.system, self.method = inner, system, method
        self.compiled: Program | None = None
        self.obstacle: str | None = None
        if not (METHODS[method].compilable and system.feedback.compilable):
            self.obstacle = "method='idas' and a continuous Python controller cannot be compiled"
        self._members = system.equations.weight
        self._price: float | None = None
        self._seconds = _interpreted[libraries.toolchain()]

    @cached_property
    def interpreted(self) -> ca.Function:
        """The loop as a CasADi graph."""
        equations, feedback = self.system.equations, self.system.feedback
        with _BUILDING:
            system = self._inner.keep((System, feedback.form), System, equations, feedback)
            return Loop(system, METHODS[self.method].build(system)).advance()

    def compile(self) -> None:
        """Compile now, if that can be done."""
        self.consider_compiling(math.inf)

    def least_seconds(self, steps: float) -> float:
        """About the time that the interpreter needs for so many steps."""
        return steps * (_STEP + _STEP_A_MEMBER * self._members)

    def count(self, seconds: float) -> None:
        """Note time that the interpreter has spent in a run that could have been compiled."""
        if self.obstacle is None:
            self._seconds += seconds
            _interpreted[libraries.toolchain()] += seconds

    def consider_compiling(self, ahead: float) -> None:
        """Take the compiled loop if the cache has it, or if compiling it is worth the time.

        `ahead` is the time in s that the interpreter would still need. What it has spent on
        earlier runs counts too, since as much again is to be expected.
        """
        if self.compiled is not None or self.obstacle is not None:
            return
        if "interpreted" not in vars(self):
            ahead += _GRAPH + _GRAPH_A_MEMBER * self._members
        with _BUILDING:
            try:
                if self._price is None:
                    self._price = self._seconds_to_compile()
                if self.compiled is None and self._seconds + ahead >= self._price:
                    self._build()
            except CompilerError as error:
                self.obstacle = str(error)

    def _seconds_to_compile(self) -> float:
        loop = libraries.loop_unit()
        if libraries.find(loop) is None:
            return loop.seconds + _LAW * len(self.system.equations.assembly.placed)
        return sum(unit.seconds for unit in libraries.missing(self._units)) - _ALLOWANCE

    def _build(self) -> None:
        if libraries.find(libraries.loop_unit()) is None:
            require_compiler()  # before any source is written
        libraries.build(libraries.missing(self._units))
        self.compiled = Program(*self._parts(), stiff=self.method == "stiff")

    @cached_property
    def _units(self) -> list[libraries.Unit]:
        return units_for(*self._parts(), stiff=self.method == "stiff")

    def _parts(self) -> tuple[Plan, Controller]:
        keep, system = self._inner.keep, self.system
        plan = keep(Plan, Plan, system.equations)
        return plan, keep((Controller, system.feedback.form), Controller, system)


def kernel_for(model: Model, feedback: Feedback, method: str) -> Kernel:
    """The kernel for this form of feedback, from the model's store if it was built before."""
    inner = internals(model)
    with _BUILDING:
        outline = inner.keep((Outline, feedback.form), Outline, inner.equations, feedback)
        return inner.keep((method, feedback.form), Kernel, inner, outline, method)
