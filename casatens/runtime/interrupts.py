"""Deliver Ctrl-C outside CasADi.

CasADi's bindings drop an exception that is raised while they convert an argument, build a result
or run a callback. The call then goes on, perhaps with None for a matrix. So a press that lands
there waits for the first call that Python makes outside.
"""

from __future__ import annotations

import signal
import sys
import threading
from collections.abc import Callable
from functools import wraps
from types import FrameType
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
R = TypeVar("R")


def interruptible(function: Callable[P, R]) -> Callable[P, R]:
    """Make Ctrl-C end a function that uses CasADi, with the exception of the usual handler."""

    @wraps(function)
    def guarded(*args: P.args, **kwargs: P.kwargs) -> R:
        usual = signal.getsignal(signal.SIGINT)
        if (
            isinstance(usual, _Guard)
            or not callable(usual)
            or threading.current_thread() is not threading.main_thread()
        ):
            return function(*args, **kwargs)
        guard = _Guard(usual)
        try:
            signal.signal(signal.SIGINT, guard)
            return function(*args, **kwargs)
        finally:
            guard.closing = True  # first, since any call could be interrupted
            signal.signal(signal.SIGINT, usual)
            guard.deliver(None)
            if guard.raised is not None:  # an import or a finalizer may have changed or dropped it
                raise guard.raised from None

    return guarded


def exposed(function: Callable[..., R], *args: Any) -> R:
    """Let Ctrl-C end this call within a CasADi callback. The caller must catch and keep it."""
    return function(*args)


def interrupt_waits() -> bool:
    """Whether a press waits for CasADi to return."""
    handler = signal.getsignal(signal.SIGINT)
    return isinstance(handler, _Guard) and handler.waiting


class _Guard:
    """The handler of SIGINT during an interruptible call. A second press does not wait."""

    def __init__(self, usual: Callable[[int, FrameType | None], Any]) -> None:
        self._usual = usual
        self.waiting = self.closing = False
        self.raised: BaseException | None = None

    def __call__(self, number: int, frame: FrameType | None) -> None:
        again, self.waiting = self.waiting, True
        if self.closing:
            return
        if again or not _within_casadi(frame):
            self.deliver(frame)
        else:
            sys.setprofile(self._watch)

    def deliver(self, frame: FrameType | None) -> None:
        if not self.waiting:
            return
        self.waiting = False
        if sys.getprofile() == self._watch:
            sys.setprofile(None)
        try:
            self._usual(signal.SIGINT, frame)
        except BaseException as error:
            self.raised = error
            raise

    def _watch(self, frame: FrameType, event: str, argument: Any) -> None:
        # Python runs its own handlers at these two events, and so never just before a lock's exit.
        if event in ("call", "c_return") and not self.closing and not _within_casadi(frame):
            self.deliver(frame)


def _within_casadi(frame: FrameType | None) -> bool:
    """Whether an exception from this frame would pass through CasADi to get back to us."""
    while frame is not None:
        module, name = frame.f_globals.get("__name__", ""), frame.f_code.co_name
        if module == __name__ and name in ("guarded", "exposed"):
            return False
        if module.partition(".")[0] == "casadi" or name == "eval_buffer":
            return True
        frame = frame.f_back
    return False
