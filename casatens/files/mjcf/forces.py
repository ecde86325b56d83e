"""MuJoCo's tendons as strings, and the names of its forces that we lack."""

from __future__ import annotations

from typing import Any

import numpy as np

from casatens.structure.members import lengths

from .listing import START, spare_name
from .scene import Scene

# The forces that we lack. Each row has the words of the warning, the kind of part, the flags that
# must be enabled for the force to act, and the arrays of the model that are not zero where it does.
_FORCES = (
    ("frictionloss of {}", "tendon", "constraint frictionloss", "tendon_frictionloss"),
    ("capstan friction of {}", "tendon", "constraint frictionloss", "tendon_capnum"),
    ("the limits (range) of {}", "tendon", "constraint limit", "tendon_limited"),
    ("actuatorfrcrange of {}", "tendon", "actuation", "tendon_actfrclimited"),
    ("armature of {}", "tendon", "", "tendon_armature"),
    ("nonlinear stiffness of {}", "tendon", "spring", "tendon_stiffnesspoly tendon_springyield"),
    ("nonlinear damping of {}", "tendon", "damper", "tendon_dampingpoly"),
    ("the spring (stiffness) of {}", "joint", "spring", "jnt_stiffness jnt_stiffnesspoly"),
    ("damping of {}", "joint", "damper", "dof_damping dof_dampingpoly"),
    ("frictionloss of {}", "joint", "constraint frictionloss", "dof_frictionloss"),
    ("the limits (range) of {}", "joint", "constraint limit", "jnt_limited"),
    ("armature of {}", "joint", "", "dof_armature"),
    ("gravcomp of {}", "body", "gravity", "body_gravcomp"),
)
_LEAST_REST = 1e-12  # of a string's length; stands for a springlength of 0, which we do not allow


def read_strings(scene: Scene, winches: dict[int, dict[str, Any]]) -> dict[str, dict[str, Any]]:
    """Give the spatial tendons as entries of the file format. A site's number is its node's."""
    model, strings = scene.model, {}
    stiffness = model.tendon_stiffness * scene.is_on("spring", "passive")
    damping = model.tendon_damping * scene.is_on("damper", "passive")
    shortest, longest = model.tendon_lengthspring.T
    taken = {model.tendon(tendon).name for tendon in range(model.ntendon)}
    spatial, wrapping = np.zeros((2, model.ntendon), bool)
    for tendon, (first, count) in enumerate(zip(model.tendon_adr, model.tendon_num, strict=True)):
        kinds = scene.wraps[first : first + count]
        if "joint" in kinds:
            continue
        sites = model.wrap_objid[first : first + count][kinds == "site"]
        straight = lengths(scene.data.site_xpos, np.stack([sites[:-1], sites[1:]], axis=1)).sum()
        _check_path(scene, tendon, kinds, straight)
        spatial[tendon], wrapping[tendon] = True, len(sites) < count
        name = model.tendon(tendon).name or spare_name(scene.name("tendon", tendon), taken)
        strings[name] = {
            "nodes": sites[[0, -1]],
            "via": sites[1:-1],
            "stiffness": stiffness[tendon],
            "rest_length": max(longest[tendon], _LEAST_REST * (straight or 1)),
            "damping": damping[tendon],
            # Between its two spring lengths a tendon is slack. With only one, it also pushes.
            "tension_only": bool(shortest[tendon] < longest[tendon] and stiffness[tendon]),
        } | winches.get(tendon, {})
    slackens = spatial & (shortest < longest) & (stiffness != 0)
    damped_when_slack = slackens & (damping != 0)
    for tendon, winch in winches.items():
        damped_when_slack[tendon] = winch["tension_only"] and winch["damping"]
    differences = {
        "fixed {}": ~spatial & ((stiffness != 0) | (damping != 0)),
        "the wrapping geoms of {}, not touched at the start": wrapping,
        "the push of {} below the first springlength": slackens & (shortest > 0),
        "damping of {} while slack (here it acts only in tension)": damped_when_slack,
    }
    for what, marked in differences.items():
        scene.leave_out(what, "tendon", np.flatnonzero(marked))
    return strings


def _check_path(scene: Scene, tendon: int, kinds: np.ndarray, straight: float) -> None:
    if "pulley" in kinds:
        raise scene.refusal(
            "tendon",
            tendon,
            "branches at a pulley element, which a string cannot; lead one tendon through sites, "
            "or make each branch a tendon",
        )
    if abs(scene.data.ten_length[tendon] - straight) > 1e-9 * straight:
        raise scene.refusal(
            "tendon",
            tendon,
            "wraps around a geom, and a string bends only at nodes; put sites in the geom's place",
        )


def note_other_forces(scene: Scene) -> None:
    """Name whatever else would change the motion in MuJoCo."""
    model = scene.model
    for what, kind, flags, fields in _FORCES:
        rows = scene.having(*fields.split())
        if scene.is_on(*flags.split()):
            scene.leave_out(what, kind, model.dof_jntid[rows] if fields[:3] == "dof" else rows)
    posed = (model.key_qpos != model.qpos0).any(axis=1) | model.key_qvel.any(axis=1)
    keys = [key for key in np.flatnonzero(posed) if model.key(key).name != START]
    scene.leave_out(f"{{}} (only one named {START!r} is applied)", "key", keys)
    overrides = model.opt.enableflags & int(scene.mujoco.mjtEnableBit.mjENBL_OVERRIDE)
    options = {
        "the drag of a fluid (option density, viscosity and wind)": model.opt.density
        or model.opt.viscosity,
        "the override of contact parameters": overrides and scene.is_on("contact"),
        "flex elements": model.nflex,
        "plugins": model.nplugin,
    }
    scene.notes += [what for what, present in options.items() if present]
