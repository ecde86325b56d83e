"""Tell whether a plan does what was asked: keeps the limits, and gets to the reference."""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np

from casatens.errors import CasatensError
from casatens.linear.trimming import trim
from casatens.mechanics import Model, internals
from casatens.names import KINDS

from ..planning.limits import SHARE, Limits, typical_values
from .rows import Row
from .workspace import Workspace

Verdict = tuple[str, str | None]  # a status and its reason

_PATIENCE = 10  # samples over which the progress towards a reference is judged
_STALLED = 0.02  # the most progress in that time, as a part of the distance left, that is a stall
_SLOW = 100  # samples; a move that held rest lengths stretch beyond this is reported
_RISKS = {"grip": "slip or lift", "stretch": "go slack", "cable": "run out of cable"}
_BY_SPEED = "Model(control='winch_speed') moves the winches smoothly and has no such bound"


class Monitor:
    """Judges the plans of one run.

    Attributes
    ----------
    misses : deque
        By how many tolerances each of the latest plans has missed the reference throughout.
    """

    def __init__(self, model: Model, dt: float, limits: Limits, rows: list[Row]) -> None:
        self._model, self._dt, self._limits, self._rows = model, dt, limits, rows
        self._ranges = np.reshape(list(limits.ranges.values()), (-1, 2)).T
        self._tolerances = SHARE * np.reshape(list(limits.sizes.values()), (-1, 2)).T
        strings, self._typical = model.structure.strings, typical_values(model)
        slackening = {
            f"{name}_tension" for name in np.compress(strings.tension_only, strings.names)
        }
        self._floors = np.array([0 if name in slackening else -np.inf for name in limits.ranges])
        held = [k for k, place in zip(limits.winches, limits.wound, strict=True) if place < 0]
        self._held = {f"{model.input_names[k]}_tension" for k in held}
        self.reset()

    def reset(self) -> None:
        self.misses: deque[float] = deque(maxlen=_PATIENCE + 1)
        self._asked: dict[str, Any] = {}
        self._refusal: str | None = None

    def verdict(self, work: Workspace, reference: Any, first: bool) -> Verdict:
        """Judge the plan in `work`. `first` is true of a run's first."""
        missed = self._missed_reference(work, reference) if reference else None
        broken = self._broken_limit(work, first) if self._limits.ranges else None
        return broken or missed or ("solved", None)

    def _broken_limit(self, work: Workspace, first: bool) -> Verdict | None:
        """The worst limit in the interval to come, or as the interval before has left it."""
        values = work.checked[0] if first else np.vstack([work.before, work.checked[0]])
        values = np.maximum(values[:, : len(self._floors)], self._floors)
        excess = np.array(
            [self._ranges[0] - values.min(axis=0), values.max(axis=0) - self._ranges[1]]
        )
        if not (excess > self._tolerances).any():
            return None
        side, k = np.unravel_index(
            (np.maximum(excess, 0) / self._tolerances).argmax(), excess.shape
        )
        name, limit = self._rows[k].name, self._ranges[side, k]
        value, unit = limit + (2 * side - 1) * excess[side, k], self._unit(name)
        remedy = "widen it or the bounds and rates, shorten dt or lengthen the horizon"
        return "limit", (
            f"{name} reaches {value:.4g} {unit}, {('below', 'above')[side]} its limit of "
            f"{limit:g} {unit}; {remedy}"
        )

    def _missed_reference(self, work: Workspace, reference: Any) -> Verdict | None:
        """Judge the signal that stays furthest from its reference over the whole horizon."""
        objective = work.objective
        named = reference if isinstance(reference, Mapping) else {}
        if named != self._asked:
            self.reset()
            self._asked = dict(named)
        wanted, worst = {}, (0.0, "", 0.0)
        for k, name in enumerate(objective.names):
            if name in named and objective.weights[k]:
                targets = work.targets[:-1, k]
                if name in self._limits.ranges:  # to stop at a signal's own limit is as asked
                    targets = np.clip(targets, *self._limits.ranges[name])
                wanted[name] = float(targets[-1])
                size = max(abs(wanted[name] - objective.values[k]), self._typical[self._kind(name)])
                gap = np.abs(work.signals[:, k] - targets).min()
                worst = max(worst, (gap / (SHARE * size), name, gap))
        miss, name, gap = worst
        if miss <= 1:
            self.misses.clear()
            self._refusal = None
            return None
        self.misses.append(miss)
        if len(self.misses) <= _PATIENCE:
            return None

        progress = self.misses[0] - miss
        stalled = progress < _STALLED * miss
        binding = work.active[:, len(work.inputs) // 2 :, -work.picked.shape[1] :].any(axis=(0, 1))
        rows = [self._rows[k] for k in work.picked[1, binding]] if work.picked.size else []
        short = f"{name} stays {gap:.3g} {self._unit(name)} from its reference"
        if stalled and self._refused(wanted):
            return "unreachable", f"{short}, which cannot be held: {self._refusal}"
        jumping = [row.name for row in rows if row.name in self._held]
        if jumping and progress * _SLOW < _PATIENCE / SHARE and progress > 1e-2 * _STALLED * miss:
            return "slow", f"{short}, and nears it slowly: {self._held_lengths(jumping[0])}"
        limiting = [row.name for row in rows if row.asked and row.name not in wanted]
        if stalled and limiting:
            names = ", ".join(dict.fromkeys(limiting))
            remedy = "widen them, or choose a nearer reference"
            return "unreachable", f"{short}, held back by the limits of {names}; {remedy}"
        if stalled and (guard := next((row for row in rows if row.guard), None)):
            part, risk = guard.name.removesuffix("_length").rpartition("_")[0], _RISKS[guard.source]
            return "unreachable", (
                f"{short}, or else {part!r} would {risk}; lower the effort, choose a nearer "
                f"reference, or allow that with limits={{{guard.name!r}: (None, None)}}"
            )
        return None

    def _refused(self, wanted: dict[str, float]) -> bool:
        """Whether no inputs hold these signals at rest. It is asked once in each stall."""
        if self._refusal is None:
            at_rest = {
                k: v for k, v in wanted.items() if self._kind(k) not in ("velocity", "acceleration")
            }
            try:
                if at_rest:
                    trim(self._model, at_rest, bounds=tuple(self._limits.inputs))
                self._refusal = ""
            except CasatensError as error:
                self._refusal = str(error)
        return bool(self._refusal)

    def _held_lengths(self, tension: str) -> str:
        strings, name = self._model.structure.strings, tension.removesuffix("_tension")
        jump = 1e-3 * strings.stiffness[strings.names.index(name)]
        return (
            f"rest lengths are held for dt = {self._dt:g} s and then jump, and each millimetre "
            f"changes the tension of {name!r} by {jump:.3g} N, so they can only move in small "
            f"steps; {_BY_SPEED}, or else shorten dt"
        )

    def _kind(self, name: str) -> str:
        return internals(self._model).signals.outputs.locate(name)[0]

    def _unit(self, name: str) -> str:
        return KINDS[self._kind(name)].unit
