"""Winches, pulleys, ground, motions and bodies in a description: their defaults and refusals."""

import copy
from functools import reduce
from operator import getitem

import numpy as np
import pytest
from cases import REFERENCE, member, node, reference

import casatens
from casatens import CasatensError, CasatensWarning, from_dict, to_dict

SINE = {"type": "sine", "omega": 1}
PLAIN = {
    "nodes": {
        "a": node(0, 0, 2, fixed="xyz"),
        "b": node(0, 0, 1, mass=1),
        "c": node(1, 0, 1, mass=1),
        "d": node(0, 1, 1, mass=1),
        "e": node(2, 0, 1, mass=1),
    },
    "strings": {"s": member("a", "b", stiffness=100)},
}
PARTS = {
    "ground": {},
    "motions": [{"nodes": ["a"], "displacement": [0, 0, 1], "signal": SINE}],
    "bodies": {"v": {"nodes": ["b", "c", "d"], "mass": 1, "inertia": [1, 1, 1]}},
}


def edited(description, path, value):
    description = copy.deepcopy(description)
    *keys, last = (int(key) if key.isdigit() else key for key in path.split("."))
    reduce(getitem, keys, description)[last] = value
    return description


@pytest.mark.parametrize(
    ("path", "value"),
    [
        *PARTS.items(),
        ("nodes.b.radius", 0.1),
        ("strings.s.via", ["c"]),
        ("strings.s.response_time", 0.1),
        ("strings.s.max_speed", 0.1),
    ],
)
def test_each_new_field_makes_format_2_whichever_format_was_given(path, value):
    structure = from_dict(edited(PLAIN, path, value) | {"format": 1})
    assert structure != from_dict(PLAIN)
    assert to_dict(structure)["format"] == 2
    assert from_dict(to_dict(structure)) == structure


def test_new_fields_that_change_nothing_leave_format_1():
    idle = {"via": [], "response_time": 0, "damping_ratio": 0.1}
    plain = edited(PLAIN, "strings.s", PLAIN["strings"]["s"] | idle)
    written = to_dict(from_dict(plain | {"format": 2, "ground": [], "motions": [], "bodies": {}}))
    assert written["format"] == 1
    assert list(written) == ["format", "name", "gravity", "nodes", "bars", "strings"]
    assert list(written["strings"]["s"]) == ["nodes", "stiffness", "rest_length", "damping"]


@pytest.mark.parametrize("extension", ["yaml", "json", "csv", "xlsx", "mat"])
def test_files_that_the_first_release_wrote_open_whole(extension):
    path = REFERENCE / f"structure_format_1.{extension}"
    assert casatens.load(path) == reference("mixed_compressible")


def table(*times):
    return {"type": "table", "times": times, "values": times}


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("format", 3, "newer than format 2"),
        ("nodes.b.radius", -1, "node 'b', radius: must not be negative"),
        ("strings.s.response_time", -1, "string 's', response_time: must not be negative"),
        ("strings.s.max_speed", 0, "string 's', max_speed: must be positive"),
        ("strings.s.damping_ratio", -1, "damping_ratio: must not be negative"),
        ("strings.s.via", ["cc"], "string 's', via: unknown node 'cc'; did you mean 'c'"),
        ("strings.s.via", "c", "via: expected a list of nodes"),
        ("strings.s.via", ["c", "c"], "via: span 2 of its path has zero length"),
        ("strings.s.nodes", ["a", "a"], "string 's', nodes: has zero length"),
        ("bars", {"r": member("b", "c", mass=1, via=["d"])}, "bar 'r': unknown key 'via'"),
        ("ground", True, "ground: expected a plane"),
        ("ground", [{}] * 101, "101 planes are over the limit"),
        ("ground", [{}, {"mu": 1}], r"ground\[1\]: unknown key 'mu'"),
        ("ground.normal", [0, 0, 0], "ground, normal: is zero"),
        ("ground.point", [0, 0], "ground, point: expected 3 numbers"),
        ("ground.friction", -0.1, "ground, friction: must not be negative"),
        ("ground.stiffness", 0, "ground, stiffness: must be positive"),
        ("ground.dissipation", np.nan, "ground, dissipation: must be a finite number"),
        ("ground.shear_damping", 0, "ground, shear_damping: must be positive"),
        ("ground.shears", {"b": [0, 0, 1]}, "must lie in the plane"),
        ("motions.0.nodes", ["b"], r"motions\[0\]: node 'b' is free along z"),
        ("motions.0.nodes", ["z"], "nodes: unknown node 'z'"),
        ("motions.0.nodes", ["a", "a"], "names node 'a' twice"),
        ("motions.0.nodes", [], "nodes: is empty"),
        ("motions.0.acceleration", [1, 0, 0], "either a displacement or an acceleration"),
        ("motions.0.signal", {"type": "step"}, "a displacement needs a sine or a table"),
        ("motions.0.signal", table(0, 1, 1), "1 is repeated"),
        ("bodies.v.nodes", ["b"], "body 'v', nodes: a body needs at least two nodes"),
        ("bodies.v.nodes", ["b", "z"], "body 'v', nodes: unknown node 'z'"),
        ("bodies.v.mass", 0, "body 'v', mass: must be positive"),
        ("bodies.v.inertia", [1, 1, 3], "inertia: no body can have it"),
        ("bodies.v.inertia", [1, 1, -1], "inertia: no body can have it"),
        ("bodies.v.inertia", [1, 1, 0], "inertia: is singular"),
        ("bodies.v.inertia", [[1, 0.1, 0], [0, 1, 0], [0, 0, 1]], "is not symmetric"),
        ("bodies.v", {"nodes": ["b", "c"], "mass": 1}, "inertia is missing"),
        ("bodies.v", {"nodes": [*"bce"], "mass": 1, "inertia": [1, 1, 0]}, "it is a rod"),
        ("bodies.s", PARTS["bodies"]["v"], "duplicate name: a string already has it"),
    ],
)
def test_refusals_name_the_part_and_the_cause(path, value, message):
    with pytest.raises(CasatensError, match=message):
        from_dict(edited(PLAIN | PARTS, path, value))


@pytest.mark.parametrize(("size", "mass"), [(1e-3, 1e-9), (1, 1), (1e3, 1e9)])
def test_the_default_floor_sinks_by_a_thousandth_of_the_size_at_any_scale(size, mass):
    nodes = {"a": node(0, 0, 0, mass=mass / 2), "b": node(0, size, 0, mass=mass / 2)}
    plane = to_dict(from_dict({"nodes": nodes, "gravity": [-3, 0, 0], "ground": {}}))["ground"]
    assert plane["normal"] == [1, 0, 0]
    assert 3 * mass / plane["stiffness"] == pytest.approx(size / 1000)


def test_a_node_deep_in_the_ground_is_named_with_its_depth():
    with pytest.warns(CasatensWarning, match="node 'b' starts 0.5 m deep"):
        from_dict(PLAIN | {"ground": {"point": [0, 0, 1.5]}})
    with pytest.warns(CasatensWarning, match="node 'b' starts 0.25 m deep"):
        from_dict(PLAIN | {"ground": {}}).moved([0, 0, -1.25])
