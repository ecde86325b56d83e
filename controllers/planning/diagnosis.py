"""Say what stands in the way of a move, and what to do about it."""

from __future__ import annotations

import numpy as np

from casatens.errors import ControlError
from casatens.mechanics import internals

from .goal import MISSED
from .move import Attempt
from .setting import Setting
from .transcription import unit_of

_NEAR = 1e-3  # a row this close to its bound, in its units, is at the bound
_MOST_NAMED = 4
_FULL_SPEED = 0.9  # the part of a move for which a winch can run at its top speed
_SWITCHES = {
    "speed": "a winch is at its max_speed",
    "touch": "a node would touch or leave the ground",
    "stick": "a foot would slip",
}


def unholdable(setting: Setting, pose: Attempt) -> ControlError:
    """The refusal of a target at which the structure cannot rest."""
    return ControlError(
        f"no allowed inputs can hold the target: {_shortfall(setting, pose)}; choose a shape that "
        "the inputs can hold, widen the bounds and limits, or actuate more members"
    )


def unreachable(setting: Setting, pose: Attempt, attempt: Attempt) -> str:
    """Why a move that ends in a valid pose cannot be made, and the remedy."""
    remedy = (
        slow_input(setting, pose)
        or held_lengths(setting, pose)
        or "allow more time, shorten dt, or widen the bounds, rates and limits"
    )
    return f"{_shortfall(setting, attempt)}; {remedy}"


def unsteady(setting: Setting, pose: Attempt, cause: str) -> str:
    """Why a plan fails on the simulated plant, and the remedy."""
    remedy = held_lengths(setting, pose) or (
        "the steps of the inputs set off vibrations, so shorten dt, allow more time, widen the "
        "limits, or add damping"
    )
    return f"on the simulated plant {cause}; {remedy}"


def slow_input(setting: Setting, pose: Attempt) -> str:
    """Blame the input that is furthest from reaching the final pose in time, if there is one."""
    task, model, strokes = setting.task, setting.task.model, _strokes(setting, pose)
    speeds = np.where(strokes < 0, -task.top_speeds[0], task.top_speeds[1])
    needs = np.nan_to_num(np.abs(strokes) / speeds.clip(0), posinf=np.inf)
    worst = int(needs.argmax())
    if needs[worst] <= _FULL_SPEED * task.duration:
        return ""
    name, stroke = model.input_names[worst], strokes[worst]
    if model.control == "force_density":
        work = f"the force density of {name} has to change by {stroke:.3g} N/m"
    else:
        work = f"{name} has to {'wind in' if stroke < 0 else 'pay out'} {abs(stroke):.3g} m"
    if needs[worst] == np.inf:
        return f"{work}, which its bounds do not allow; widen them"
    return (
        f"{work}, which takes {needs[worst]:.3g} s at full speed; allow more time, or raise its "
        "max_speed, bounds or rates"
    )


def held_lengths(setting: Setting, pose: Attempt) -> str:
    """Blame rest lengths that are held between samples, if their steps are large.

    Behind a response time τ, a winch's length still ripples by dt / 8τ of each step.
    """
    task, pointwise, model = setting.task, setting.pointwise, setting.task.model
    if model.control != "rest_length":
        return ""
    names, lags = model.input_names, task.of_strings("response_time", 0)
    steps = np.abs(_strokes(setting, pose)) * task.dt / task.duration
    jumps = task.of_strings("stiffness", 0) * steps / np.fmax(8 * lags / task.dt, 1)
    strings = pointwise.strings_of(range(len(names)))
    tensions = np.abs(pointwise.split(setting.first)["tensions"][strings])
    spans = [np.ptp(task.limits.ranges.get(f"{name}_tension", (0, np.inf))) for name in names]
    spare = jumps - np.minimum(tensions, spans) / 2
    worst = int(spare.argmax())
    if spare[worst] <= 0:
        return ""
    jump = float(f"{jumps[worst]:.2g}")
    return (
        f"rest lengths are held for dt = {task.dt:g} s, so the tension of {names[worst]} jumps by "
        f'about {jump:,g} N at each sample of this move. Use control="winch_speed", '
        "or a dt that is a small part of the strings' response_time"
    )


def _strokes(setting: Setting, pose: Attempt) -> np.ndarray:
    """The change of each rest length or force density from the start to the final pose."""
    task, pointwise, last = setting.task, setting.pointwise, pose.y[-1]
    first = task.settings(task.start, task.first_input)
    return task.settings(pointwise.states(last), pointwise.split(last)["u"]) - first


def broken_limit(setting: Setting, times: np.ndarray, values: np.ndarray, by: float = _NEAR) -> str:
    """Name the limit that these values, (times, limits), break most, if by more than `by` units."""
    task, names = setting.task, list(setting.task.limits.ranges)
    excess = np.abs(values - np.clip(values, *task.ranges))
    excess /= setting.units.of_signals(task.model, names)
    if not (excess > by).any():
        return ""
    k, worst = np.unravel_index(np.nanargmax(excess), excess.shape)
    (lower, upper), unit = task.ranges[:, worst], unit_of(task.model, names[worst])
    return (
        f"{names[worst]} is {values[k, worst] + 0:.4g} {unit} at t = {times[k]:.3g} s, outside "
        f"{lower:g} to {upper:g}"
    )


def missed_target(setting: Setting, missed: np.ndarray) -> str:
    """Name the signal of the target that is missed most. The errors are in the move's units."""
    model, name = setting.task.model, list(setting.task.target)[np.abs(missed).argmax()]
    error = np.abs(missed).max() * setting.units.of_signals(model, [name])[0]
    return f"misses {name} by {error:.3g} {unit_of(model, name)}"


def _shortfall(setting: Setting, attempt: Attempt) -> str:
    """How the best attempt fails, and which bounds it has run into."""
    if not attempt.solution.feasible:  # its numbers are not those of any motion
        return f"IPOPT found no motion within the limits ({attempt.solution.failure})"
    pointwise, stages = setting.pointwise, ~attempt.mesh.opens
    causes = [
        broken_limit(setting, attempt.mesh.times[stages], attempt.rows[stages, setting.limited])
    ]
    if np.abs(attempt.missed).max() > MISSED:
        causes.append(f"the best plan {missed_target(setting, attempt.missed)}")
    elif np.abs(attempt.unrest).max(initial=0) > MISSED:
        names, size = setting.task.model.state_names, pointwise.unknowns["q"].stop
        name = (names[:size] * 2 + names[2 * size :])[np.abs(attempt.unrest).argmax()]
        causes.append(f"the inputs cannot bring {name} to rest at the target and hold it there")
    cause, binding = ", and ".join(filter(None, causes)), _binding(setting, attempt)
    return f"{cause}, while {', '.join(binding)}" if binding else cause


def _binding(setting: Setting, attempt: Attempt) -> list[str]:
    """The bounds that an attempt is at for the most time."""
    task, pointwise, units = setting.task, setting.pointwise, setting.units
    model, stroke = task.model, float(np.max(units.inputs))
    rows, parts = attempt.rows[~attempt.mesh.opens], pointwise.split(attempt.y[~attempt.mesh.opens])
    counts: dict[str, int] = {}

    def note(text: str, values: np.ndarray, bound: float, unit: float) -> None:
        counts[text] = int(np.sum(np.abs(values - bound) <= _NEAR * unit))

    for (name, pair), values in zip(
        task.limits.ranges.items(), rows[:, setting.limited].T, strict=True
    ):
        for bound in pair:
            text = f"{name} is at its limit of {bound:g} {unit_of(model, name)}"
            note(text, values, bound, units.of_signals(model, [name])[0])
    for name, values, pair in zip(
        model.input_names, parts["u"].T, task.limits.inputs.T, strict=True
    ):
        for bound in pair:
            what = "its max_speed or bound" if model.control == "winch_speed" else "its bound"
            note(f"the input {name} is at {what} of {bound:g}", values, bound, stroke)
    members = internals(model).signals.members
    for k in np.flatnonzero(pointwise.switches.any(axis=1)):
        note(f"{members[pointwise.members[k]]} is slack", parts["tensions"][:, k], 0, units.force)
    for kind, text in _SWITCHES.items():
        if kind == "speed" and model.control == "winch_speed":  # its input is named above
            continue
        margins = rows[:, pointwise.rows["margin"]][:, pointwise.kinds == kind]
        note(text, margins.min(axis=1, initial=np.inf), 0, 1e-4)
    ranked = sorted(counts, key=lambda text: -counts[text])
    return [text for text in ranked[:_MOST_NAMED] if counts[text]]
