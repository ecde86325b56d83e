"""Put the kernel together for one system and stepper, and bind it to the arrays of a run."""

from __future__ import annotations

import ctypes
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..loop.events import FIT_NODES
from .controller import Controller
from .libraries import Unit, find, law_unit, loop_unit
from .plan import Plan
from .sources import BLOCK, LANES, Struct, struct
from .stages import plan_stages

_STAGES = 16  # of DOP853 with its interpolant; Rodas5P has fewer
_IN_FRAME = ("q", "v", "a", "drive", "carried", "multipliers", "u")

Sweep = Callable[[np.ndarray, np.ndarray], int]  # (times, a row for each) -> how many it filled


def units_for(plan: Plan, controller: Controller, *, stiff: bool) -> list[Unit]:
    """The libraries that a `Program` needs."""
    codes = [law.explicit for law in plan.laws] + [law.stiff for law in plan.laws if stiff]
    laws = [law_unit(code.source) for code in codes if code.loops]
    return [loop_unit(), *laws, *controller.units(stiff=stiff)]


class Program:
    """The compiled loop of one system. Threads may share it; each run has its own working space."""

    def __init__(self, plan: Plan, controller: Controller, *, stiff: bool) -> None:
        self._plan, self._controller, self._stiff = plan, controller, stiff
        self._outline = outline = controller.outline
        length = outline.ends[-1]
        self._template = run = struct("Run")().fill(
            **plan.fields,
            memories=len(outline.feedback.memory),
            length=length,
            stride=_room(length),
        )
        lengths = self._lengths(run)
        if stiff:
            stages, more = plan_stages(plan, controller)
            run.fill(stiff=stages)
            lengths |= more
        ends = np.cumsum([0, *map(_room, lengths.values())]).tolist()
        starts, self._room = dict(zip(lengths, ends, strict=False)), ends[-1]
        self._inputs = slice(starts["u"], starts["u"] + run.inputs)
        self._pointers = np.array([_word(name) for name in starts])
        self._offsets = 8 * np.array(list(starts.values()), dtype=np.uintp)
        library = find(loop_unit())
        self._start, self._advance = library.start, library.advance
        self._sweep = library.sweep
        self._sweep.argtypes = [ctypes.c_void_p] * 3 + [ctypes.c_int]

    def bind(self, arrays: Mapping[str, np.ndarray]) -> tuple[Callable[[], bool], Sweep]:
        """The calls that advance a run, given its "data", "settings", "sample" and state, by part.

        The data and the state must have `BLOCK` entries behind them that may be read.
        """
        outline, controller = self._outline, self._controller
        run = type(self._template).from_buffer_copy(self._template)
        space = np.zeros(self._room + BLOCK)
        skip = -space.ctypes.data % 64 // 8  # to the start of a cache line
        space, frame = space[skip:], run.frame
        np.frombuffer(run, np.uintp)[self._pointers] = self._offsets + space.ctypes.data
        held, data = arrays["held"], arrays["data"]
        memory = held[outline.memory]
        frame.fill(mode=held, data=data)
        shared = ("settings", "clock", "y", "f", "watch", "interpolant", "sample")
        run.fill(
            memory=memory, **{name: arrays[name] for name in shared}, **self._compliances(data)
        )
        feedback = run.feedback.fill(**controller.fields(stiff=self._stiff))
        set_inputs = controller.setter(memory, data, space[self._inputs])
        vars(run)["kept"]["all"] = self, space, frame, feedback
        pointer, advance = ctypes.byref(run), self._advance
        self._start(pointer)

        def call() -> bool:
            if set_inputs:
                set_inputs()
            advance(pointer)
            return True

        def sweep(times: np.ndarray, samples: np.ndarray) -> int:
            if set_inputs:
                set_inputs()
            return int(self._sweep(pointer, times.ctypes.data, samples.ctypes.data, len(times)))

        return call, sweep

    def _lengths(self, run: Struct) -> dict[str, int]:
        """The working arrays, and the length of each."""
        unknowns = run.size + run.rows
        groups: list[tuple[str, int]] = [
            ("q v a drive carried force momentum", run.field),
            ("multipliers by_row row_rate", run.rows),
            ("u", run.inputs),
            ("by_state", run.states),
            ("controller_rates", self._outline.feedback.states),
            ("z top along_q along_v", unknowns),
            ("gradient product", run.size),
            ("numbers", run.number_count),
            ("elimination", LANES * unknowns),
            ("y1 f1 probe estimate drift", run.length),
            ("stages", _STAGES * run.stride),
            ("watch1", 2 * run.switches),
            ("fits", len(FIT_NODES) * run.switches),
            ("sample_mode", self._outline.memory.start),
            ("next_memory", run.memories),
            ("reports", run.report_length),
        ]
        return {name: length for names, length in groups for name in names.split()}

    def _compliances(self, data: np.ndarray) -> dict[str, Any]:
        equations = self._plan.equations
        if not equations.may_lose_rank:
            return {}
        soft, sharp = (equations.compliance(data, sharp) for sharp in (False, True))
        in_motion = np.full(len(soft), np.inf)
        in_motion[equations.rows] = soft[equations.rows]
        return {"in_motion": in_motion, "sharp": sharp, "soft": soft}


def _word(name: str) -> int:
    """Where a pointer stands in the struct `Run` or its frame, counted in pointers."""
    run, frame = struct("Run"), struct("Frame")
    kind, start = (frame, run.frame.offset) if name in _IN_FRAME else (run, 0)
    return int(start + getattr(kind, name).offset) // ctypes.sizeof(ctypes.c_void_p)


def _room(length: int) -> int:
    """Whole blocks that hold an array and its spare entry."""
    return (length // BLOCK + 1) * BLOCK
