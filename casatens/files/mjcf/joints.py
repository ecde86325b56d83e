"""MuJoCo's joints as shared nodes: one makes a ball joint, and two make a hinge."""

from __future__ import annotations

import numpy as np

from .links import Assembly, Link
from .scene import Scene


def add_joints(scene: Scene, assembly: Assembly) -> None:
    """Join each link to its parent, and close the loops that ``connect`` constraints make."""
    kinds = scene.kinds("mjtJoint", scene.model.jnt_type)
    for link in assembly.links:
        first = scene.model.body_jntadr[link.body]
        joints = np.arange(first, first + scene.model.body_jntnum[link.body])
        _join(scene, assembly, link, joints, kinds[joints].tolist())
    if scene.is_on("constraint", "equality"):
        _close_loops(scene, assembly)


def _join(
    scene: Scene, assembly: Assembly, link: Link, joints: np.ndarray, kinds: list[str]
) -> None:
    data, parent = scene.data, assembly.link_of[scene.model.body_parentid[link.body]]
    count = kinds.count("slide")
    slides, turns = joints[:count], joints[count:]
    link.turns = bool(len(turns))
    if kinds == ["free"]:
        return
    anchor = data.xanchor[turns[0]] if link.turns else link.centre
    # Two hinges through one point make a universal joint, and three a ball joint.
    is_compound = (
        set(kinds[count:]) == {"hinge"}
        and len(_across(data.xaxis[turns])) == 3 - len(turns)
        and np.ptp(data.xanchor[turns], axis=0).max() <= 1e-9 * assembly.size
    )
    is_known = (is_compound and not (count and len(turns) == 2)) or kinds[count:] in ([], ["ball"])
    if not is_known or (count and parent.turns):
        raise scene.refusal(
            "body",
            link.body,
            f"has the joints [{', '.join(kinds[:9])}] on body {parent.name!r}, which shared nodes "
            "cannot give; use one free, ball or hinge joint, or hinges through one point, and "
            "slides only before a ball or a hinge and on a parent that does not turn",
        )
    name = scene.name("joint", joints[-1])
    if not count:
        pivot = _share(assembly, link, parent, anchor, name)
    else:
        has_node = link.nodes and not link.turns
        pivot = link.nodes[0] if has_node else assembly.node_at(link, anchor, link.name)
        base = None if parent is assembly.world else parent.nodes[0]
        assembly.hold(pivot, _across(data.xaxis[slides]), base)
    if kinds[count:] == ["hinge"]:
        axis = data.xaxis[turns[0]]
        place = _along(assembly, link, anchor, axis)
        if count:
            assembly.hold(assembly.node_at(link, place, f"{name}_axis"), _across(axis), pivot)
        else:
            _share(assembly, link, parent, place, f"{name}_axis")
    elif kinds == ["hinge", "hinge"]:
        # The first axis stays in the parent and the second in the link, at a constant angle.
        first, second = data.xaxis[turns]
        tip = _along(assembly, link, anchor, second)
        places = anchor + np.linalg.norm(tip - anchor) * first, tip
        start, end = (
            assembly.node_at(owner, place, f"{scene.name('joint', joint)}_axis")
            for owner, place, joint in zip((parent, link), places, turns, strict=True)
        )
        assembly.crosses.append((f"{name}_cross", (start, end)))


def _across(directions: np.ndarray) -> np.ndarray:
    """Give unit vectors that span what is perpendicular to these; coordinate axes if they can."""
    _, sizes, axes = np.linalg.svd(np.atleast_2d(directions))
    normals = axes[(sizes > 1e-9).sum() :]
    aligned = np.eye(3)[np.abs(np.atleast_2d(directions)).max(axis=0) < 1e-12]
    return aligned if len(aligned) == len(normals) else normals


def _share(assembly: Assembly, link: Link, other: Link, position: np.ndarray, name: str) -> int:
    """Give two links a common node, which is a site of either if one is there."""
    in_other = assembly.find(link, position) is None and assembly.find(other, position) is not None
    if in_other:
        link, other = other, link
    node = assembly.node_at(link, position, name)
    assembly.attach(other, node)
    return node


def _along(assembly: Assembly, link: Link, anchor: np.ndarray, axis: np.ndarray) -> np.ndarray:
    """Choose a second point on a hinge's axis: a node that lies there, or one within the link."""
    axes, deviations = link.spread()
    reach = np.linalg.norm(link.centre - anchor) + deviations.max()
    step = max(float(np.linalg.norm(deviations * (axes @ axis))), 0.01 * reach)
    offsets = assembly.positions(link) - anchor
    on_axis = np.linalg.norm(np.cross(offsets, axis), axis=1) <= 1e-9 * reach
    distances = np.abs(offsets @ axis) * on_axis
    if distances.max(initial=0) >= step / 2:
        return assembly.positions(link)[distances.argmax()]
    return anchor + np.copysign(step, (link.centre - anchor) @ axis) * axis


def _close_loops(scene: Scene, assembly: Assembly) -> None:
    """Carry over each ``connect`` that holds at the start as a ball joint, and name the rest."""
    model, data = scene.model, scene.data
    kinds, closed = scene.kinds("mjtEq", model.eq_type), []
    active = np.flatnonzero(model.eq_active0)
    for row in active[kinds[active] == "connect"]:
        ends = [model.eq_obj1id[row], model.eq_obj2id[row]]
        if model.eq_objtype[row] == scene.mujoco.mjtObj.mjOBJ_SITE:
            bodies, points = model.site_bodyid[ends], data.site_xpos[ends]
        else:
            anchors = model.eq_data[row, :6].reshape(2, 3, 1)
            bodies = ends
            points = data.xpos[ends] + (data.xmat[ends].reshape(2, 3, 3) @ anchors)[..., 0]
        if np.linalg.norm(points[1] - points[0]) <= 1e-6 * assembly.size:
            first, second = (assembly.link_of[body] for body in bodies)
            if first is not second:
                _share(assembly, second, first, points[1], scene.name("equality", row))
            closed.append(row)
    scene.leave_out("the softness of {} (connect), held exactly here", "equality", closed)
    left = np.setdiff1d(active, closed)
    for kind in dict.fromkeys(kinds[left]):
        detail = "connect, open at the start" if kind == "connect" else kind
        scene.leave_out(f"{{}} ({detail})", "equality", left[kinds[left] == kind])
