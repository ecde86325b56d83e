"""Structures with the numbers of real hardware: stiff cables, light tubes and gravity."""

import itertools

from cases import build, member, node

import casatens

GRAVITY = (0, 0, -9.81)
TUBE = {"radius": 0.01, "inner_radius": 0.009, "density": 1600}


def cable_robot(mass=10.0, **cable):
    """A payload "p" on eight cables "c0" to "c7" from the corners of a room."""
    nodes, cables = {"p": node(0, 0, 1.5, mass=10.0)}, {}
    for k, corner in enumerate(itertools.product((-2, 2), (-1.5, 1.5), (0, 3))):
        nodes[f"a{k}"] = node(*corner, fixed="xyz")
        cables[f"c{k}"] = member(f"a{k}", "p", **{"stiffness": 1e5, "damping": 50} | cable)
    robot = casatens.prestress(build(nodes, {}, cables, GRAVITY), min_force_density=30)
    return robot.change("p", mass=mass)


def mast(stages=3, **cable):
    """A tower on three pins, with 1 kg on each of its top nodes."""
    defaults = {"bars": TUBE, "strings": {"stiffness": 2e5, "damping": 20} | cable}
    tower = casatens.tower(stages, radius=0.25, height=0.6, prestress=500, defaults=defaults)
    tower = tower.change(tower.nodes.names[-3:], mass=1.0).with_gravity(GRAVITY)
    return casatens.prestress(tower, min_force_density=300)


def free_boom():
    """A boom in orbit, between a heavy end and a light one."""
    defaults = {"bars": TUBE, "strings": {"stiffness": 1e5, "damping": 5}}
    boom = casatens.tower(3, radius=0.25, height=0.6, prestress=300, fixed=False, defaults=defaults)
    return boom.change(["n1", "n2", "n3"], mass=30).change(["n10", "n11", "n12"], mass=1)


def hoist(mass=10.0, **cable):
    """A mass "p" that hangs on one cable "c"."""
    nodes = {"a": node(0, 0, 10, fixed="xyz"), "p": node(0, 0, 8, fixed="xy", mass=mass)}
    fields = {"stiffness": 1e5, "damping": 200, "pretension": 98.1} | cable
    return build(nodes, {}, {"c": member("a", "p", **fields)}, GRAVITY)


def tapped(structure, name, force):
    """The structure with a push along x on one node, which peaks at `force` and lasts 40 ms."""
    pulse = {"type": "table", "times": [0, 0.02, 0.04], "values": [0, 1, 0]}
    return structure.with_loads([{"node": name, "force": [force, 0, 0], "signal": pulse}])


def guyed_pole(**winch):
    """A steel pole of 12 m with 150 kg on its "top", held by the guys "g0" to "g2"."""
    nodes, guys = {"foot": node(0, 0, 0, fixed="xyz"), "top": node(0, 0, 12, mass=150)}, {}
    for k, (x, y) in enumerate([(5, 0), (-2.5, 4.33), (-2.5, -4.33)]):
        nodes[f"a{k}"] = node(x, y, 0, fixed="xyz")
        guys[f"g{k}"] = member(f"a{k}", "top", stiffness=1e6, damping=100, **winch)
    pole = member("foot", "top", radius=0.08, inner_radius=0.075, density=7850)
    return casatens.prestress(build(nodes, {"pole": pole}, guys, GRAVITY), min_force_density=600)


def boom():
    """A planar boom of three bays that stands out from a wall, with 1 kg at its tip "t3"."""
    nodes, bars, strings = {}, {}, {}
    for k, (side, z) in itertools.product(range(4), [("t", 0.3), ("b", 0)]):
        mass = 0.5 if k == 3 else 0.05
        nodes[f"{side}{k}"] = node(0.5 * k, 0, z, fixed="y" if k else "xyz", mass=mass)
    tube = {"radius": 0.008, "inner_radius": 0.007, "density": 2700}
    for k in range(3):
        top, bottom, next_top, next_bottom = f"t{k}", f"b{k}", f"t{k + 1}", f"b{k + 1}"
        bars[f"u{k}"] = member(bottom, next_top, **tube)
        bars[f"d{k}"] = member(top, next_bottom, **tube)
        spans = {"top": (top, next_top), "bot": (bottom, next_bottom), "v": (next_top, next_bottom)}
        for name, ends in spans.items():
            strings[f"{name}{k}"] = member(*ends, stiffness=5e4, damping=20)
    return casatens.prestress(build(nodes, bars, strings, GRAVITY), min_force_density=200)
