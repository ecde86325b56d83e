"""Reading MJCF through MuJoCo's own compiler, which resolves defaults, includes and inertias."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from casatens.errors import FileError, StructureError
from casatens.structure import Structure, checks
from casatens.structure.schema import build

from ..description import default_name
from ..disk import warn
from .actuators import Actuators
from .contacts import Contacts
from .forces import note_other_forces, read_strings
from .joints import add_joints
from .links import Assembly
from .listing import spare_name
from .scene import Scene

_UNTITLED = "MuJoCo Model"  # what MuJoCo calls a model with no name


def read(path: Path, defaults: Any) -> Structure:
    """Read a MuJoCo model, and name in one warning what changes its physics and is left out."""
    try:
        scene = Scene(path)
        structure = build(_description(scene), defaults=defaults, name=default_name(path))
    except checks.InvalidEntry as error:
        raise StructureError(f"{path}: {error}") from None
    if scene.notes:
        warn(path, f"not carried over: {'; '.join(dict.fromkeys(scene.notes))}")
    return structure


def _description(scene: Scene) -> dict[str, Any]:
    assembly = Assembly(scene)
    if not assembly.links and not assembly.nodes:
        raise FileError(
            f"{scene.path}: has no site and no body with a joint, so it holds no structure; load "
            "the model that includes it, or give its bodies joints"
        )
    actuators = Actuators(scene, assembly)
    strings = read_strings(scene, actuators.winches)
    note_other_forces(scene)
    contacts = Contacts(scene, assembly)
    add_joints(scene, assembly)
    bodies, taken = {}, set(strings)
    for link in assembly.links:
        if link.turns:
            bodies[spare_name(link.name, taken)] = assembly.body(link)
        else:
            assembly.point_masses(link)
    bars = {
        spare_name(name, taken): {"nodes": ends, "mass": 0.0} for name, ends in assembly.crosses
    }
    contacts.note_bare_nodes()
    checks.check_size(len(assembly.nodes), len(strings) + len(bodies))
    for node in assembly.nodes:
        node["velocity"] = node["velocity"] * ~node["fixed"]  # a pivot keeps some rounding error
    title = scene.model.names.partition(b"\0")[0].decode(errors="replace").strip()
    return {
        "name": None if title == _UNTITLED else title,
        "gravity": scene.model.opt.gravity if scene.is_on("gravity") else (0, 0, 0),
        "nodes": dict(zip(assembly.names, assembly.nodes, strict=True)),
        "bars": bars,
        "strings": strings,
        "bodies": bodies,
        "constraints": assembly.constraints,
        "loads": actuators.loads,
        "ground": contacts.ground or None,
    }
