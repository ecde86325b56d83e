"""Notice a run that has left what a real machine can do, and name the part."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..errors import SimulationError, warn
from ..mechanics import Model, internals
from ..mechanics.scales import member_column, member_lengths
from ..mechanics.start import rigid_stretch
from ..results.result import Result
from ..structure import Structure
from ..structure.members import spans

NOT_FINITE = (
    "a force is NaN or infinite. Check the loads and the parameters; each free node needs mass"
)

_EMPTY = 1e-9  # of its drawn length: a winch with less cable than this has run out
_LOOKS = 100  # at the winches, in a run with few samples
_TOO_DEEP = 0.05  # of a typical member's length; a hard landing sinks in less
_TOO_LOSSY = 1e-3  # of the kinetic energy and the work
_TOO_LONG = 10  # times both the drawn and the present length
_TOO_FAST = 100  # drawn lengths a second
_TOO_DENSE = 100  # times the stiffness, at which the rest length would be 0
_UNITS = {
    "force_density": "force densities in N/m",
    "rest_length": "rest lengths in m",
    "winch_speed": "winch speeds in m/s",
}


def all_finite(values: np.ndarray) -> bool:
    """Whether none is NaN or infinite. On short arrays this is twice as quick as `ndarray.all`."""
    return np.count_nonzero(np.isfinite(values)) == values.size


def lost_energy(model: Model, result: Result) -> float:
    """The largest error in the energy balance, in J, if it is large enough to matter; else 0."""
    scales, error = internals(model).equations.scales, np.abs(result.energy_error).max()
    rounding = np.abs(result.energy).max() + scales.mass * (scales.length * scales.frequency) ** 2
    if error <= 1e-10 * rounding:
        return 0.0
    moved = scales.mass * np.abs(result.velocities).max() ** 2 / 2 + np.ptp(result.work)
    return float(error) if error > _TOO_LOSSY * moved else 0.0


class Reels:
    """Ends a run when a winch has wound in its whole cable."""

    def __init__(self, model: Model, t: float, x: np.ndarray) -> None:
        equations = internals(model).equations
        states = {name: k for k, name in enumerate(equations.assembly.state_names)}
        members = dict(zip(model.input_names, equations.options.actuated, strict=True))
        self.names = [name for name in members if f"{name}_rest_length" in states]
        if self.names:
            own = [states[f"{name}_rest_length"] for name in self.names]
            self._slots = 2 * equations.size + np.array(own)
            least = _EMPTY * member_lengths(model.structure)[[members[n] for n in self.names]]
            self._least = np.minimum(least, np.abs(x[self._slots]) - least)
            self._last = t, x[self._slots]

    def check(self, t: float, x: np.ndarray) -> None:
        """Look at the next state."""
        (then, before), now = self._last, x[self._slots]
        self._last = t, now
        if np.count_nonzero(empty := now < self._least):
            with np.errstate(all="ignore"):
                share = np.where(empty, np.nan_to_num(before / (before - now)).clip(0, 1), 2)
            when, name = then + share.min() * (t - then), self.names[share.argmin()]
            raise SimulationError(
                f"the simulation stopped near t = {when:.4g} s: the winch of {name!r} has wound in "
                "its whole cable, to a rest length of 0. Stop the winch sooner, or bound its input."
            )


def looks_between(times: np.ndarray) -> list[float]:
    """Times at which to check the winches where the samples are far apart, the last first."""
    looks, spacing = np.linspace(times[0], times[-1], _LOOKS + 1, retstep=True)
    looks = looks[-2:0:-1]
    after = np.searchsorted(times, looks)
    return looks[times[after] - times[after - 1] > 2 * spacing].tolist()


class CommandCheck:
    """Warns once of inputs that make no sense in the plant's units."""

    def __init__(self, model: Model) -> None:
        self._model, self._warned = model, False
        self._members = list(internals(model).equations.options.actuated)
        self._drawn = member_lengths(model.structure)[self._members]
        if model.control == "force_density":
            stiffness = member_column(model.structure, "stiffness")[self._members]
            self._most = np.where(stiffness > 0, _TOO_DENSE * stiffness, np.inf)
        else:
            self._most = self._drawn * (_TOO_FAST if model.control == "winch_speed" else _TOO_LONG)
        self._most = np.maximum(self._most, 2 * np.abs(model.u0))

    def suspects(self, inputs: np.ndarray) -> bool:
        """Whether `review` might warn of these inputs; this takes a microsecond."""
        return not self._warned and bool(np.count_nonzero(np.abs(inputs) > self._most))

    def review(self, t: np.ndarray, inputs: np.ndarray, positions: np.ndarray) -> None:
        """Look at (T,) times, (T, inputs) inputs and (T, nodes, 3) positions."""
        model, most = self._model, self._most
        if model.control == "rest_length":  # a crane may pay out far more than it was drawn with
            most = np.maximum(
                most, _TOO_LONG * _lengths(model.structure, positions)[:, self._members]
            )
        for sample, k in np.argwhere(np.abs(inputs) > most)[:1]:
            self._warned, name = True, model.input_names[k]
            size = f"{self._drawn[k]:.3g} m long"
            if model.control == "force_density":
                size = f"of stiffness {self._most[k] / _TOO_DENSE:.3g} N/m"
            advice = (
                ". A function wrapped around a force-density controller loses the conversion to "
                "rest lengths; for sensors, use the `noise` and `delay` of `simulate` instead"
            )
            warn(
                f"the input of {name!r} is {inputs[sample, k]:.4g} at t = {t[sample]:g} s, absurd "
                f"for a member {size}. This plant takes {_UNITS[str(model.control)]}, so check the "
                f"units of the controller{advice * (model.control == 'rest_length')}"
            )


def warn_of_buried_start(model: Model, t: float, x: np.ndarray) -> None:
    """Warn if x puts a node deep in the ground. The structure has warned of its own drawing."""
    structure, scales = model.structure, internals(model).equations.scales
    if not structure.ground:
        return
    drawn, weight = structure.nodes, scales.mass * np.linalg.norm(structure.gravity)
    placed = replace(drawn, positions=model.positions(x, t))
    for plane in structure.ground:
        depths = plane.depths(placed) * ~drawn.fixed.all(axis=1)
        deep = depths > plane.depths(drawn).clip(0) + _TOO_DEEP * scales.length
        node = int(np.argmax(depths * deep))
        if deep[node] and (force := plane.stiffness * depths[node]) > 3 * weight:
            warn(
                f"x0 puts node {drawn.names[node]!r} {depths[node]:.3g} m deep in the ground; it "
                f"will be thrown out with {force:.3g} N. Raise the positions in x0"
            )


def colliding_pulley(structure: Structure, positions: np.ndarray) -> str | None:
    """Say which pulley has run into the next node of its cable, if one has."""
    strings, names = structure.strings, structure.nodes.names
    pairs, owners = spans(strings)
    over_pulleys = np.bincount(owners)[owners] > 1 if len(owners) else owners
    if not over_pulleys.any():
        return None
    drawn, now = (_span_lengths(pairs, p) for p in (structure.nodes.positions, positions))
    left = np.where(over_pulleys, now / drawn, np.inf)
    if not left.min() < 0.01:
        return None
    (first, second), string = pairs[left.argmin()], strings.names[owners[left.argmin()]]
    return (
        f"nodes {names[first]!r} and {names[second]!r}, which follow each other on the cable "
        f"{string!r}, have run into each other. Give the pulley more room, or stop the run sooner"
    )


def torn_part(model: Model, positions: np.ndarray) -> str | None:
    """Say which rigid part the supports have pulled beyond its reach, if they have."""
    equations = internals(model).equations
    if not equations.driven:
        return None
    part, error = rigid_stretch(model.structure, positions)
    if not error > 1e-6 * equations.scales.length:
        return None
    return (
        f"the motions of the supports stretch {part} by {error:.3g} m. Make the motions smaller, "
        "or use a compressible bar"
    )


def locked_part(model: Model, t: float, x: np.ndarray, p: np.ndarray) -> str | None:
    """Say which rigid part the supports have pulled to the end of its reach, if they have."""
    equations, structure = internals(model).equations, model.structure
    if not equations.driven:
        return None
    bars, bodies, scales = structure.bars, structure.bodies, equations.scales
    parts = {f"{bars.names[k]}_tension": f"rigid bar {bars.names[k]!r}" for k in equations.bars}
    on_bodies = {  # a body reports no force of its own, but its supports do
        f"{structure.nodes.names[node]}_r{axis}": f"body {name!r}"
        for name, nodes in zip(bodies.names, bodies.nodes, strict=True)
        for node in nodes
        for axis in "xyz"
    }
    for signals in filter(None, (parts, on_bodies)):
        forces = np.abs(model.output(signals)(t, x, model.u0, p).full())
        if forces.max() > 1e4 * scales.mass * scales.length * scales.rate**2:
            return (
                f"the supports move further than {[*signals.values()][forces.argmax()]} can "
                "follow, and its force grows without bound. Make the motions smaller, free a "
                "support, or use a compressible bar"
            )
    return None


def _span_lengths(pairs: np.ndarray, positions: np.ndarray) -> np.ndarray:
    return np.linalg.norm(positions[..., pairs[:, 1], :] - positions[..., pairs[:, 0], :], axis=-1)


def _lengths(structure: Structure, positions: np.ndarray) -> np.ndarray:
    """(T, members) lengths of the bars and then the strings."""
    pairs, owners = spans(structure.strings)
    strings = np.zeros((len(positions), len(structure.strings)))
    np.add.at(strings.T, owners, _span_lengths(pairs, positions).T)
    return np.hstack([_span_lengths(structure.bars.nodes, positions), strings])
