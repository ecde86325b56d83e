import json

import pytest
import yaml
from cases import REFERENCE, read, reference

import casatens
from casatens import CasatensError

KITE = """\
%YAML 1.2
---
format: 1
defaults:
  strings: {youngs_modulus: 2e9, radius: 1E-3}
nodes:
  1: {position: [0, 0, 0], fixed: xyz}
  no: {position: [+1, .0, 010], fixed: y}
  y: {position: [2, 0, 0], fixed: true}
  1.0: {position: [3, 0, 0], fixed: [x, y, z]}
bars:
  true: {nodes: [1, no], mass: 2}
strings:
  s1: &first {nodes: [no, y], damping: 0.5, tension_only: no}
  s2:
    <<: *first
    nodes:
      - no
      - 1.0
loads:
  - {node: no, force: [0, 0, 1]}
  - node: 1
    force: [0, 0, 2]
"""


def load(tmp_path, text, name="kite.yaml", **options):
    (tmp_path / name).write_text(text)
    return casatens.load(tmp_path / name, **options)


def test_yaml_numbers_follow_version_1_2_and_names_stay_as_typed(tmp_path):
    kite = load(tmp_path, KITE)
    assert kite.name == "kite"
    assert kite.nodes.names == ("1", "no", "y", "1.0")
    assert kite.nodes.positions[1].tolist() == [1, 0, 10]
    assert kite.nodes.fixed[1].tolist() == [False, True, False]
    assert (kite.bars.names, kite.bars.nodes.tolist()) == (("true",), [[0, 1]])
    assert kite.strings.nodes.tolist() == [[1, 2], [1, 3]]
    assert kite.strings.youngs_modulus.tolist() == [2e9, 2e9]
    assert kite.strings.damping.tolist() == [0.5, 0.5]
    assert not kite.strings.tension_only.any()
    assert [entry.node for entry in kite.loads] == [1, 0]


def test_the_callers_defaults_fill_only_what_the_file_leaves_out(tmp_path):
    kite = load(tmp_path, KITE, defaults={"strings": {"stiffness": 1, "damping": 9, "mass": 0.1}})
    assert kite == load(tmp_path, KITE).change(["s1", "s2"], mass=0.1)


def test_numbers_in_json_mean_the_nodes_of_that_name(tmp_path):
    description = {
        "nodes": {str(n): {"position": [n, 0, 0]} for n in (1, 0)},
        "bars": {"b": {"nodes": [1, 0], "mass": 1}},
    }
    assert load(tmp_path, json.dumps(description), "s.json").bars.nodes.tolist() == [[0, 1]]


def test_written_yaml_means_the_same_to_a_yaml_1_1_reader(tmp_path):
    kite = load(tmp_path, KITE).change("no", mass=1e-5)
    casatens.save(kite, tmp_path / "out.yaml")
    assert yaml.safe_load((tmp_path / "out.yaml").read_text()) == casatens.to_dict(kite)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("mass: 2", "mass: -2", "line 12: bar 'true', mass: must not be negative"),
        ("mass: 2", "mass: .nan", "line 12: .*finite"),
        ("mass: 2", "masss: 2", "line 12: .*did you mean 'mass'"),
        ("- 1.0", "- 1.00", "line 17: string 's2', nodes: unknown node '1.00'"),
        ("[0, 0, 2]", "[0, 2]", r"line 23: loads\[1\], force"),
        ("radius: 1E-3", "radius: 1 mm", "line 5: defaults, strings, radius"),
        ("  y: {", "  '1': {", "line 9: duplicate name"),
        ("[2, 0, 0]", "[2, 0, 0", "line 9, column .*not valid YAML"),
        ("mass: 2", "mass: !!python/object/apply:os.getcwd []", "line 12: the tag"),
        ("mass: 2", "mass: &loop [*loop]", "line 12: the alias"),
        ("loads:", "---\nloads:", "second document"),
        (KITE, "# nothing", "is empty"),
    ],
)
def test_yaml_refusals_give_the_line(tmp_path, old, new, message):
    with pytest.raises(CasatensError, match=f"kite.yaml.*{message}"):
        load(tmp_path, KITE.replace(old, new))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"mass": 1.0', '"mass": NaN', "node 'n2', mass: must be a finite"),
        ('"omega"', '"omga"', "did you mean 'omega'"),
        ('"s7"', '"s6"', "duplicate name or key 's6'"),
        ('"s7":', '"s7"', "not valid JSON"),
    ],
)
def test_json_refusals_give_the_line(tmp_path, old, new, message):
    text = json.dumps(read("arm"), indent=1)
    line = text[: text.index(old)].count("\n") + 1
    with pytest.raises(CasatensError, match=rf"arm.json, line {line}\b.*{message}"):
        load(tmp_path, text.replace(old, new, 1), "arm.json")


def test_reference_files_load():
    assert casatens.load(REFERENCE / "mixed.json") == reference("mixed")
