import copy
import pickle

import numpy as np
import pytest
from cases import read, reference

import casatens
from casatens import CasatensWarning, StructureError, from_dict, to_dict


def hanging(**string):
    return {
        "nodes": {
            "top": {"position": [0, 0, 15], "fixed": "xyz"},
            "bob": {"position": [0, 0, 0], "mass": 1},
        },
        "strings": {"s": {"nodes": ["top", "bob"], **string}},
    }


def test_hdpe_t_bar_has_the_papers_mass_and_the_stiffness_of_its_section():
    bars = reference("tbar_hdpe").bars
    assert bars.mass.sum() == pytest.approx(75.4, abs=0.05)
    assert bars.stiffness == pytest.approx(1e9 * np.pi * 0.05**2 / 5)


def test_hollow_bar_weighs_its_wall():
    description = read("pendulum")
    description["bars"]["b1"]["inner_radius"] = 0.04
    assert from_dict(description).bars.mass == pytest.approx(500 * np.pi * 0.0009 * 5)


@pytest.mark.parametrize(
    ("fields", "rest_length"),
    [({}, 15), ({"pretension": 5000}, 10), ({"rest_fraction": 0.8}, 12), ({"rest_length": 20}, 20)],
)
def test_ways_to_give_a_rest_length(fields, rest_length):
    assert from_dict(hanging(stiffness=1000, **fields)).strings.rest_length == [rest_length]


def test_pretension_is_exact_when_stiffness_depends_on_the_rest_length():
    strings = from_dict(hanging(youngs_modulus=2e9, radius=1e-3, density=9, pretension=3e3)).strings
    assert strings.stiffness * (15 - strings.rest_length) == pytest.approx(3e3, rel=1e-14)
    assert strings.stiffness * strings.rest_length == pytest.approx(2e3 * np.pi, rel=1e-14)
    assert strings.mass == pytest.approx(9e-6 * np.pi * strings.rest_length, rel=1e-14)


def test_a_members_own_value_replaces_any_form_of_its_default():
    description = hanging(stiffness=7, pretension=14)
    description["defaults"] = {
        "strings": {"youngs_modulus": 2e9, "radius": 1e-3, "rest_fraction": 0.5, "damping": 3}
    }
    strings = from_dict(description).strings
    assert (strings.stiffness, strings.rest_length, strings.damping) == (7, 13, 3)


def test_elastic_defaults_pass_over_rigid_bars():
    description = read("tbar") | {"defaults": {"bars": {"stiffness": 5e4}}}
    description["bars"]["b2"]["compressible"] = True
    assert from_dict(description).bars.stiffness.tolist() == [0, 5e4]


def test_an_int_is_a_position_unless_the_nodes_have_int_keys():
    description = hanging(stiffness=1, nodes=[1, 0])
    assert from_dict(description).strings.nodes.tolist() == [[1, 0]]
    description["nodes"] = dict(zip([1, 0], description["nodes"].values(), strict=True))
    structure = from_dict(description)
    assert structure.nodes.names == ("1", "0")
    assert structure.strings.nodes.tolist() == [[0, 1]]


@pytest.mark.parametrize(
    ("keys", "value", "message"),
    [
        ("format", 3, "newer.*upgrade"),
        ("gravty", [0, 0, 0], "did you mean 'gravity'"),
        ("gravity", [0, 9.8], "gravity: expected 3 numbers"),
        ("nodes", {}, "unknown node"),
        ("nodes n3 position", [0, np.nan, 0], "node 'n3', position: must be a finite"),
        ("nodes n3 position", [0, 0, 0], "bar 'b1', nodes: has zero length"),
        ("nodes n3 position", [1e200, 0, 0], "overflows"),
        ("nodes n3 mass", -1, "node 'n3', mass: must not be negative"),
        ("nodes n3 mass", True, "expected a number"),
        ("nodes n3 fixed", "xw", "letters of the fixed axes"),
        ("nodes n5", {"position": [1, 1, 1], "fixed": "xy"}, "node 'n5'.*no mass"),
        ("bars b1 mass", 1, "both mass and density"),
        ("bars b1 radius", 0, "give a positive radius"),
        ("bars b1 inner_radius", 0.05, "less than the radius"),
        ("bars b1 stiffness", 1e4, "add compressible: true"),
        ("bars b1 compressible", True, "bar 'b1': stiffness.*missing"),
        ("bars b1 nodes", ["n1", "n33"], "unknown node 'n33'; did you mean 'n3'"),
        ("bars b1 nodes", [0, -1], "no node at position -1"),
        ("bars s1", {"nodes": ["n1", "n3"], "mass": 1}, "string 's1': duplicate name"),
        ("strings s1 stifness", 1, "string 's1': .*did you mean 'stiffness'"),
        ("strings s1 pretension", 1, "both rest_length and pretension"),
        ("strings s1 rest_length", 0, "must be positive"),
        ("defaults", {"strings": {"mass": 1, "density": 1}}, "defaults, strings: has both"),
        ("constraints", [{"terms": {"n3_w": 1}}], "_x, _y or _z"),
        ("constraints", [{"terms": {"n3_x": 0}}], "no coefficient"),
        ("loads", [{"node": "n3"}], r"loads\[0\]: force is missing"),
    ],
)
def test_refusals_name_the_part_and_the_cause(keys, value, message):
    entry = description = read("tbar")
    *parents, key = keys.split()
    for parent in parents:
        entry = entry[parent]
    entry[key] = value
    with pytest.raises(StructureError, match=message):
        from_dict(description)


@pytest.mark.parametrize(
    ("signal", "message"),
    [
        ({"type": "sin"}, "did you mean 'sine'"),
        ({"type": "sine"}, "omega is missing"),
        ({"type": "doublet", "width": 0}, "must be positive"),
        ({"type": "table", "times": [1, 0], "values": [0, 0]}, "sort the times"),
        ({"type": "table", "times": [0, 1], "values": [0]}, "2 times and 1 values"),
    ],
)
def test_bad_signals(signal, message):
    with pytest.raises(StructureError, match=message):
        reference("tbar").with_loads([{"node": "n3", "force": [0, 0, 1], "signal": signal}])


@pytest.mark.parametrize(("force", "message"), [(15000, "no rest length"), (-1, "cannot push")])
def test_impossible_pretension(force, message):
    with pytest.raises(StructureError, match=message):
        from_dict(hanging(stiffness=1000, pretension=force))


def test_velocity_along_a_support_is_removed_with_a_warning():
    with pytest.warns(CasatensWarning, match="'n3' is fixed along y.*2 m/s"):
        structure = reference("tbar").change("n3", velocity=[1, 2, 3])
    assert structure.nodes.velocities[2].tolist() == [1, 0, 3]


def test_any_value_in_any_place_is_accepted_or_refused():
    junk = [None, True, -1, 10**400, 1e308, 5e-324, "", "x", [], [[1]], {}, {1: 2}, np.ones(3), 1j]
    original = read("mixed_compressible")
    rng = np.random.default_rng(0)
    refused = 0
    for _ in range(600):
        entry = description = copy.deepcopy(original)
        while True:
            keys = list(entry) if isinstance(entry, dict) else range(len(entry))
            key = keys[rng.integers(len(keys))]
            if not isinstance(entry[key], dict | list) or rng.random() < 0.2:
                break
            entry = entry[key]
        entry[key] = junk[rng.integers(len(junk))]
        try:
            structure = from_dict(description)
        except StructureError:
            refused += 1
        else:
            assert from_dict(to_dict(structure)) == structure
    assert 300 < refused < 600


def test_structures_are_values():
    structure = reference("mixed_compressible")
    copied = pickle.loads(pickle.dumps(structure))
    assert copied == structure
    assert hash(copied) == hash(structure)
    assert copied != structure.change("s1", damping=1e-9)
    for array in (copied.gravity, copied.nodes.positions, copied.bars.nodes, copied.loads[0].force):
        with pytest.raises(ValueError, match="WRITEABLE"):
            array.setflags(write=True)
    with pytest.raises(AttributeError):
        copied.name = "other"


@pytest.mark.parametrize("name", ["tbar", "arm", "ball"])
def test_built_ins_are_the_papers(name):
    assert casatens.load(name) == reference(name)
