"""Pulleys, winches, bodies, motions and ground in tables, as people would type them."""

import pytest
from cases import reference

import casatens
from casatens import CasatensError, CasatensWarning

TABLES = {
    "nodes": """\
name,x,y,z,fixed,radius (mm)
Foot 1,0,0,0,TRUE,
b,1,0,0,TRUE,
c,0,0,1,,20
d,1,0,1,,20
e,0,1,1,,
""",
    "members": """\
name,type,from,to,via,k,response time (ms),max speed (mm/s)
s,cable,b,e,"c, foot 1; d",100,50,200
""",
    "bodies": """\
body,nodes,mass,Ixx,Iyy,Izz,Ixy
plate,c d,2,0.2,0.3,0.4,0.01
plate,e,,,,,
""",
    "motions": """\
motion,nodes,ax (g),dz (mm),signal,omega (Hz),time,value
quake,"Foot 1, b",0.5,,table,,0,0
,,,,,,0.1,1
,,,,,,0.2,-1
hum,b,0,2,sine,5,,
""",
    "ground": """\
plane,point z,friction
floor,-1,50%
""",
}
MEANT = casatens.from_dict(
    {
        "name": "rig",
        "nodes": {
            "Foot 1": {"position": [0, 0, 0], "fixed": "xyz"},
            "b": {"position": [1, 0, 0], "fixed": "xyz"},
            "c": {"position": [0, 0, 1], "radius": 0.02},
            "d": {"position": [1, 0, 1], "radius": 0.02},
            "e": {"position": [0, 1, 1]},
        },
        "strings": {
            "s": {"nodes": ["b", "e"], "via": ["c", "Foot 1", "d"], "stiffness": 100}
            | {"response_time": 0.05, "max_speed": 0.2}
        },
        "bodies": {
            "plate": {
                "nodes": ["c", "d", "e"],
                "mass": 2,
                "inertia": [[0.2, 0.01, 0], [0.01, 0.3, 0], [0, 0, 0.4]],
            }
        },
        "motions": [
            {
                "nodes": ["Foot 1", "b"],
                "acceleration": [9.80665 / 2, 0, 0],
                "signal": {"type": "table", "times": [0, 0.1, 0.2], "values": [0, 1, -1]},
            },
            {
                "nodes": ["b"],
                "displacement": [0, 0, 0.002],
                "signal": {"type": "sine", "omega": 31.41592653589793},
            },
        ],
        "ground": {"point": [0, 0, -1], "friction": 0.5},
    }
)


def load(tmp_path, old="", new=""):
    text = "\n".join(TABLES.values())
    assert old in text
    (tmp_path / "rig.csv").write_text(text.replace(old, new))
    return casatens.load(tmp_path / "rig.csv")


def test_tables_in_one_file(tmp_path):
    assert load(tmp_path) == MEANT


def test_a_file_for_each_table(tmp_path):
    for kind, text in TABLES.items():
        (tmp_path / f"rig_{kind}.csv").write_text(text)
    assert casatens.load(tmp_path / "rig.csv") == MEANT


def test_a_record_beside_the_tables_is_named_and_left_alone(tmp_path):
    for kind, text in (TABLES | {"ground": "0,0.1\n1,0.2\n"}).items():
        (tmp_path / f"{kind}.csv").write_text(text)
    with pytest.warns(CasatensWarning, match="ground.csv: has no known header"):
        assert not casatens.load(tmp_path).ground


@pytest.mark.parametrize(("row", "friction"), [(",0.3", 0.3), ("base,", 0.8)])
def test_a_plane_with_one_cell_is_no_title(tmp_path, row, friction):
    rig = load(tmp_path, "name,type", f"plane,friction\n{row}\nname,type")
    assert [plane.friction for plane in rig.ground] == [friction, 0.5]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("foot 1; d", "foot 1; f", "line 9: unknown node 'f'"),
        ("plate,e,,", "plate,e,3,", "line 13: mass differs"),
        ("plate,c d,2,0.2", "plate,c d,2,0.9", "line 12: body 'plate', inertia: no body can"),
        ("hum,b,0", "hum,c,0", r"line 19: motions\[1\]: node 'c' is free"),
        ("hum,b,0", "hum,b,1", "line 19: .*either a displacement or an acceleration"),
        (",0.2,-1", ",0.2,", "line 18: each row of a table signal"),
        ("50%", "-1", r"line 22: ground\[0\], friction: must not be negative"),
        ("50%\n", "50%\nplane,node,shear x\nwall,c,0.001\n", "line 24: unknown plane 'wall'"),
        ("50%\n", "50%\n```\n", "line 23: is a Markdown fence"),
        ("c d,2", 'c d,"2', "line 12: .*quote is not closed"),
    ],
)
def test_refusals_give_the_line(tmp_path, old, new, message):
    with pytest.raises(CasatensError, match=message):
        load(tmp_path, old, new)


@pytest.mark.parametrize("extension", ["csv", "xlsx"])
def test_a_list_too_long_for_a_cell_goes_on_in_further_rows(tmp_path, extension):
    nodes = {f"{k:0900}": {"position": [k, k**2, 0], "fixed": "xyz"} for k in range(80)}
    structure = casatens.from_dict(
        {
            "nodes": nodes,
            "bodies": {"slab": {"nodes": list(nodes), "mass": 1, "inertia": [1, 1, 1]}},
            "motions": [{"nodes": list(nodes), "acceleration": [1, 0, 0]}],
        }
    )
    casatens.save(structure, tmp_path / f"s.{extension}")
    assert casatens.load(tmp_path / f"s.{extension}") == structure


def test_a_structure_that_needs_no_more_is_written_as_format_1(tmp_path):
    for name, ending in (("mixed", "mixed,1,"), ("spine", "spine,2,")):
        casatens.save(reference(name), tmp_path / "s.csv")
        assert (tmp_path / "s.csv").read_text().splitlines()[-1].startswith(ending)
