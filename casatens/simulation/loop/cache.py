"""A model's stepping loops: built once, kept with the model, and compiled when that pays."""

from __future__ import annotations

import threading
from collections.abc import Hashable

import casadi as ca

from casatens.mechanics import Model, internals
from casatens.runtime.c_compiler import CompilerError, Library, find_compiler

from ..feedback.kinds import Feedback
from ..steppers.methods import METHODS
from .closed_loop import System
from .graph import Loop

_SAVING = {ca.SX: 0.85, ca.MX: 0.2}  # the part of the interpreter's time that compiling saves
_MOST_MEMBERS = 2000  # beyond this it saves a tenth at most: long vector operations take the time
_WORTH_A_LOOK = 2e-3  # s per member; a shorter run ends before its source is written and looked up

_BUILDING = threading.RLock()  # threads may share a model


class Kernel:
    """One stepper's loop on one system."""

    def __init__(self, system: System, method: str) -> None:
        self.system, self.method = system, method
        loop = Loop(system, METHODS[method].build(system))
        self.shapes = loop.shapes
        self.interpreted = loop.advance()
        self.compiled: ca.Function | None = None
        self.compilable = METHODS[method].compilable and system.feedback.compilable
        self.seconds_run = 0.0
        self._library: Library | None = None

    def compile(self) -> None:
        """Compile now, if that can be done."""
        self._load(build=True)

    def consider_compiling(self, ahead: float) -> None:
        """Compile if the seconds interpreted so far, over all runs, and those `ahead` repay it."""
        equations = self.system.equations
        members = equations.assembly.sizes["member"]
        if members > _MOST_MEMBERS:
            return
        saved = _SAVING[equations.sym] * (self.seconds_run + ahead)
        if self._library is None and saved > _WORTH_A_LOOK * members:
            self.compilable = self.compilable and find_compiler() is not None
            self._load(build=False)
        if self._library is not None and saved > self._library.seconds:
            self._load(build=True)

    def _load(self, *, build: bool) -> None:
        with _BUILDING:
            if self.compiled is None and self.compilable:
                self._load_library(build=build)

    def _load_library(self, *, build: bool) -> None:
        try:
            self._library = self._library or Library([self.interpreted])
        except RuntimeError:  # a load calls a function that has no C form
            self.compilable = False
            return
        try:
            functions = self._library.load(build=build)
        except CompilerError:
            functions = None
        if functions is not None:
            self.compiled = functions[0]
        elif build:
            self.compilable = False


def kernel_for(model: Model, feedback: Feedback, method: str) -> Kernel:
    """The kernel for this form of feedback, from the model's store if it was built before."""
    store: dict[Hashable, tuple[System, dict[str, Kernel]]] = internals(model).cache
    with _BUILDING:
        if feedback.form not in store:
            store[feedback.form] = System(model, feedback), {}
        system, kernels = store[feedback.form]
        if method not in kernels:
            kernels[method] = Kernel(system, method)
        return kernels[method]
