"""Export to MJCF, the model format of MuJoCo."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from casatens.errors import FileError
from casatens.structure import Load, Structure
from casatens.structure.members import spans

from ..disk import warn, write_text
from .listing import NO_LIMIT, START, listing
from .tree import Tree, element

_STEPS_PER_RADIAN = 10
_LONGEST_STEP = 1e-3


def write(structure: Structure, path: Path) -> None:
    """Write a MuJoCo model. What MJCF cannot express is named in a refusal or in a warning."""
    root = Element("mujoco", model=structure.name)
    step = _time_step(structure)
    option = element(root, "option", gravity=structure.gravity, integrator="RK4", timestep=step)
    if not structure.ground:
        element(option, "flag", contact="disable")
    element(element(root, "default"), "geom", contype=0, conaffinity=0)
    world = element(root, "worldbody")
    try:
        if causes := list(_inexpressible(structure)):
            raise FileError("; ".join(causes))
        tree = Tree(structure, world)
    except FileError as error:
        raise FileError(f"{path}: MJCF cannot express this structure: {error}") from None
    _add_ground(structure, tree)
    _add_tendons(root, structure, tree)
    _add_loads(root, structure, tree)
    _close_loops(root, structure, tree, step)
    if structure.nodes.velocities.any():
        element(element(root, "keyframe"), "key", name=START, qvel=tree.velocities())
    ElementTree.indent(root)
    write_text(path, ElementTree.tostring(root, encoding="unicode") + "\n")
    if differences := list(_differences(structure, tree)):
        warn(path, "; ".join(differences))


def _have(kind: str, names: Any, marked: Any = None) -> str:
    """Begin a sentence about some parts, or about the marked ones."""
    names = list(dict.fromkeys(names if marked is None else np.array(names, object)[marked]))
    return f"{listing(kind, names)} {'have' if len(names) > 1 else 'has'}"


def _moving(structure: Structure) -> np.ndarray:
    """Mark the strings that reach a node which can move."""
    pairs, owners = spans(structure.strings)
    free = ~structure.nodes.fixed[pairs].all(axis=(1, 2))
    return np.bincount(owners, free, len(structure.strings)) > 0


def _winches(structure: Structure) -> np.ndarray:
    """Mark the strings whose winch becomes an actuator."""
    strings = structure.strings
    return ((strings.response_time > 0) | np.isfinite(strings.max_speed)) & (strings.stiffness > 0)


def _damped_when_slack(structure: Structure) -> np.ndarray:
    return _moving(structure) & structure.strings.tension_only & (structure.strings.damping > 0)


def _inexpressible(structure: Structure) -> Iterator[str]:
    bars, strings, names = structure.bars, structure.strings, structure.nodes.names
    if bars.compressible.any():
        yield f"{_have('bar', bars.names, bars.compressible)} a compressible length (make it rigid)"
    if (heavy := _moving(structure) & (strings.mass > 0)).any():
        yield f"{_have('string', strings.names, heavy)} mass, which tendons lack (set it to 0)"
    # On the ground or with winches, MuJoCo's model can only be close to ours, so a warning will do.
    damped = _damped_when_slack(structure)
    if damped.any() and not (structure.ground or _winches(structure).any()):
        yield (
            f"{_have('string', strings.names, damped)} damping, which in a tendon also acts when "
            "slack, and pushes (set it to 0, or set tension_only: false)"
        )
    if tied := [names[node] for row in structure.constraints for node, _, _ in row.terms]:
        yield f"{_have('node', tied)} a linear constraint (remove it)"
    varying = [load for load in structure.loads if not isinstance(load, Load) or load.signal]
    if varying:
        kinds = sorted({type(getattr(load, "signal", load)).__name__.lower() for load in varying})
        yield (
            f"{_have('node', [names[load.node] for load in varying])} a load with a "
            f"{' or '.join(kinds)} signal (remove it with with_loads, and apply it in MuJoCo)"
        )


def _differences(structure: Structure, tree: Tree) -> Iterator[str]:
    """Word what is written, but behaves differently in MuJoCo."""
    strings, winches = structure.strings, _winches(structure)
    for kind in ("bar", "body"):
        if closing := [part.name for part, _, _ in tree.loops if part.kind == kind]:
            yield (
                f"{_have(kind, closing)} an end that closes a loop, which MuJoCo holds softly (the "
                "gap shrinks with the time step)"
            )
    if structure.ground:
        yield (
            "MuJoCo's own soft contact replaces the ground's stiffness, dissipation, shear_damping "
            "and shears, and acts at the surface of a node, which can therefore roll"
        )
    marked = {
        "damping, which in MuJoCo also acts when slack": _damped_when_slack(structure),
        "a damper that in MuJoCo also resists the winch": winches & (strings.damping > 0),
        "a max_speed, which MuJoCo cannot combine with a response_time (limit how fast ctrl "
        "changes)": winches & (strings.response_time > 0) & np.isfinite(strings.max_speed),
    }
    for cause, rows in marked.items():
        if rows.any():
            yield f"{_have('string', strings.names, rows)} {cause}"
    if moved := [structure.nodes.names[node] for row in structure.motions for node in row.nodes]:
        yield f"{_have('node', moved)} motions, which are left out, so the supports stand still"


def _time_step(structure: Structure) -> float:
    """Resolve the fastest vibration, as far as stiffness over mass at each node bounds it."""
    nodes, bars, strings, bodies = (
        structure.nodes,
        structure.bars,
        structure.strings,
        structure.bodies,
    )
    pairs, owners = spans(strings)

    def at_nodes(ends: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.bincount(ends.ravel(), np.repeat(values, 2), len(nodes))

    mass = nodes.mass + at_nodes(bars.nodes, bars.mass / 6)
    for row, members in enumerate(map(list, bodies.nodes)):
        # A push at the end of a long arm meets the body's inertia more than its mass.
        arms = ((nodes.positions[members] - bodies.centre[row]) ** 2).sum(axis=1)
        moment = np.linalg.eigvalsh(bodies.inertia[row])[1]
        mass[members] += 1 / (1 / bodies.mass[row] + arms / moment)
    mass = np.where(nodes.fixed.all(axis=1) | (mass == 0), np.inf, mass)
    count = np.bincount(owners)[owners]  # each span of a cable over pulleys pulls with all of it
    vibration = np.sqrt(at_nodes(pairs, count * strings.stiffness[owners]) / mass)
    fastest = (vibration + at_nodes(pairs, count * strings.damping[owners]) / mass).max()
    lags = strings.response_time[strings.response_time > 0]
    step = 1 / max(_STEPS_PER_RADIAN * fastest, 1 / _LONGEST_STEP, *(2 / lags))
    decade = int(np.floor(np.log10(step)))
    return max(nice for digit in (0.5, 1, 2, 5) if (nice := float(f"{digit}e{decade}")) <= step)


def _section(root: Element, tag: str) -> Element:
    found = root.find(tag)
    return element(root, tag) if found is None else found


def _add_ground(structure: Structure, tree: Tree) -> None:
    """Write each plane. Its priority makes its own friction the one that counts."""
    for row, plane in enumerate(structure.ground):
        element(
            tree.world.xml,
            "geom",
            name=tree.spare_name(f"ground{row + 1}" if row else "ground"),
            type="plane",
            pos=plane.point,
            zaxis=plane.normal,
            size=[0, 0, 10 * tree.size],
            friction=plane.friction,
            condim=3 if plane.friction else 1,
            conaffinity=1,
            priority=1,
        )


def _add_tendons(root: Element, structure: Structure, tree: Tree) -> None:
    strings, tendons, winches = structure.strings, element(root, "tendon"), _winches(structure)
    for row, name in enumerate(strings.names):
        rest = strings.rest_length[row]
        spring = {
            "stiffness": strings.stiffness[row],
            # A tendon pulls nothing between its two spring lengths.
            "springlength": [0.0, rest] if strings.tension_only[row] else rest,
            "damping": strings.damping[row],
        }
        if winches[row]:
            spring = {}
            _add_winch(root, structure, row)
        tendon = element(tendons, "spatial", name=name, **spring, width=0.3 * tree.size)
        start, end = strings.nodes[row]
        for node in (start, *strings.via[row], end):
            element(tendon, "site", site=structure.nodes.names[node])


def _add_winch(root: Element, structure: Structure, row: int) -> None:
    """Write a string's whole force as an actuator, whose activation is the length paid out."""
    strings = structure.strings
    name, stiffness, speed = strings.names[row], strings.stiffness[row], strings.max_speed[row]
    if strings.response_time[row]:
        drive = {"dyntype": "filter", "dynprm": strings.response_time[row]}
    else:
        drive = {"dyntype": "integrator", "ctrlrange": [-speed, speed]}
    element(
        _section(root, "actuator"),
        "general",
        name=name,
        tendon=name,
        **drive,
        gainprm=stiffness,
        biastype="affine",
        biasprm=[stiffness * strings.rest_length[row], -stiffness, -strings.damping[row]],
        **({"forcerange": [-NO_LIMIT, 0]} if strings.tension_only[row] else {}),
    )


def _add_loads(root: Element, structure: Structure, tree: Tree) -> None:
    """Write constant loads as actuators that have a bias and no gain."""
    if not structure.loads:
        return
    frame = tree.spare_name("world_frame")
    element(tree.world.xml, "site", name=frame, size=0.1 * tree.size)
    for load in structure.loads:
        assert isinstance(load, Load)
        element(
            _section(root, "actuator"),
            "general",
            site=structure.nodes.names[load.node],
            refsite=frame,
            gear=[*load.force, 0, 0, 0],
            gainprm=0,
            biastype="affine",
            biasprm=1,
        )


def _close_loops(root: Element, structure: Structure, tree: Tree, step: float) -> None:
    stiffest = {"solref": [2 * step, 1], "solimp": [0.9999, 0.9999, 0.001]}
    for _, site, node in tree.loops:
        ends = {"site1": site, "site2": structure.nodes.names[node]}
        element(_section(root, "equality"), "connect", **ends, **stiffest)
