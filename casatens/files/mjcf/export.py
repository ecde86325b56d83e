"""Export to MJCF, the model format of MuJoCo."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from casatens.errors import FileError
from casatens.structure import Load, Structure

from ..disk import warn, write_text
from .tree import Tree, element

_STEPS_PER_RADIAN = 10
_LONGEST_STEP = 1e-3


def write(structure: Structure, path: Path) -> None:
    """Write a MuJoCo model with the same physics, or refuse the parts that have no counterpart."""
    root = Element("mujoco", model=structure.name)
    step = _time_step(structure)
    option = element(root, "option", gravity=structure.gravity, integrator="RK4", timestep=step)
    element(option, "flag", contact="disable")
    element(element(root, "default"), "geom", contype=0, conaffinity=0)
    world = element(root, "worldbody")
    try:
        if causes := list(_inexpressible(structure)):
            raise FileError("; ".join(causes))
        tree = Tree(structure, world)
    except FileError as error:
        raise FileError(f"{path}: MJCF cannot express this structure: {error}") from None
    _add_tendons(root, structure, tree)
    _add_loads(root, structure, tree)
    _close_loops(root, structure, tree, step)
    if structure.nodes.velocities.any():
        element(element(root, "keyframe"), "key", name="start", qvel=tree.velocities())
    ElementTree.indent(root)
    write_text(path, ElementTree.tostring(root, encoding="unicode") + "\n")
    if tree.loops:
        warn(
            path,
            f"{_listing('bar', [structure.bars.names[bar] for bar, _, _ in tree.loops])} an end "
            "that closes a loop, which MuJoCo holds softly; the gap shrinks with the time step",
        )


def _listing(kind: str, names: list[str]) -> str:
    more = f" and {len(names) - 3:,} more" if len(names) > 3 else ""
    subject = f"{kind}{'s' * (len(names) > 1)} {', '.join(map(repr, names[:3]))}{more}"
    return f"{subject} {'have' if len(names) > 1 else 'has'}"


def _inexpressible(structure: Structure) -> Iterator[str]:
    bars, strings = structure.bars, structure.strings
    moving = ~structure.nodes.fixed[strings.nodes].all(axis=(1, 2))
    members = (
        ("bar", bars, bars.compressible, "a compressible length (make it rigid)"),
        ("string", strings, moving & (strings.mass > 0), "mass, which tendons lack (set it to 0)"),
        (
            "string",
            strings,
            moving & strings.tension_only & (strings.damping > 0),
            "damping, which in a tendon also acts when slack, and pushes (set it to 0, or set "
            "tension_only: false)",
        ),
    )
    for kind, table, marked, cause in members:
        if marked.any():
            yield f"{_listing(kind, [table.names[row] for row in np.flatnonzero(marked)])} {cause}"
    names = structure.nodes.names
    if tied := [names[node] for row in structure.constraints for node, _, _ in row.terms]:
        yield f"{_listing('node', tied)} a linear constraint (remove it)"
    varying = [load for load in structure.loads if not isinstance(load, Load) or load.signal]
    if varying:
        kinds = sorted({type(getattr(load, "signal", load)).__name__.lower() for load in varying})
        yield (
            f"{_listing('node', [names[load.node] for load in varying])} a load with a "
            f"{' or '.join(kinds)} signal (remove it with with_loads, and apply it in MuJoCo)"
        )


def _time_step(structure: Structure) -> float:
    """Resolve the fastest vibration, as far as stiffness over mass at each node bounds it."""
    nodes, bars, strings = structure.nodes, structure.bars, structure.strings

    def at_nodes(ends: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.bincount(ends.ravel(), np.repeat(values, 2), len(nodes))

    mass = nodes.mass + at_nodes(bars.nodes, bars.mass / 6)
    mass = np.where(nodes.fixed.all(axis=1) | (mass == 0), np.inf, mass)
    vibration = np.sqrt(at_nodes(strings.nodes, strings.stiffness) / mass)
    fastest = (vibration + at_nodes(strings.nodes, strings.damping) / mass).max()
    step = 1 / max(_STEPS_PER_RADIAN * fastest, 1 / _LONGEST_STEP)
    decade = int(np.floor(np.log10(step)))
    return max(nice for digit in (0.5, 1, 2, 5) if (nice := float(f"{digit}e{decade}")) <= step)


def _add_tendons(root: Element, structure: Structure, tree: Tree) -> None:
    strings, tendons = structure.strings, element(root, "tendon")
    for row, name in enumerate(strings.names):
        rest = strings.rest_length[row]
        tendon = element(
            tendons,
            "spatial",
            name=name,
            stiffness=strings.stiffness[row],
            # A tendon pulls nothing between its two spring lengths.
            springlength=[0.0, rest] if strings.tension_only[row] else rest,
            damping=strings.damping[row],
            width=0.3 * tree.size,
        )
        for node in strings.nodes[row]:
            element(tendon, "site", site=structure.nodes.names[node])


def _add_loads(root: Element, structure: Structure, tree: Tree) -> None:
    """Write constant loads as actuators that have a bias and no gain."""
    if not structure.loads:
        return
    frame = tree.spare_name("world_frame")
    element(tree.world.xml, "site", name=frame, size=0.1 * tree.size)
    actuators = element(root, "actuator")
    for load in structure.loads:
        assert isinstance(load, Load)
        element(
            actuators,
            "general",
            site=structure.nodes.names[load.node],
            refsite=frame,
            gear=[*load.force, 0, 0, 0],
            gainprm=0,
            biastype="affine",
            biasprm=1,
        )


def _close_loops(root: Element, structure: Structure, tree: Tree, step: float) -> None:
    if not tree.loops:
        return
    equality = element(root, "equality")
    stiffest = {"solref": [2 * step, 1], "solimp": [0.9999, 0.9999, 0.001]}
    for _, site, node in tree.loops:
        element(equality, "connect", site1=site, site2=structure.nodes.names[node], **stiffest)
