import sys
import warnings
from itertools import combinations

import mujoco
import numpy as np
import pytest
from cases import build, member, node, reference

import casatens
from casatens import CasatensError, CasatensWarning

FLOOR = '<geom name="floor" type="plane" size="1 1 1" friction="0.4"/>'
NO_CONTACT = '<option><flag contact="disable"/></option>'
# A rod that hangs from the world by a tendon. The braces take more attributes or elements.
HANGING = """<mujoco>{top}
  <worldbody>
    <site name="hook" pos="0 0 2"/>{world}
    <body name="rod" pos="0 0 1" {body}>
      <joint name="joint" type="{type}" {joint}/>
      <geom name="tube" type="capsule" fromto="-.5 0 0 .5 0 0" size=".02" mass="2" {geom}/>
      <site name="tip" pos=".5 0 0"/>{inside}
    </body>
  </worldbody>
  <tendon>
    <spatial name="rope" stiffness="50" {tendon}>
      <site site="hook"/>{path}<site site="tip"/>
    </spatial>
  </tendon>
</mujoco>"""


def hanging(**slots):
    empty = dict.fromkeys(["top", "world", "body", "joint", "geom", "inside", "tendon", "path"], "")
    return HANGING.format(**empty | {"type": "free"} | slots)


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "robot.xml").write_text(text, encoding="utf-8")
        return casatens.load(tmp_path / "robot.xml")

    return load


def gap_to_mujoco(structure, text, duration=0.3, step=1e-4):
    """Give the largest distance between our nodes and MuJoCo's sites of the same names."""
    model = mujoco.MjModel.from_xml_string(text)
    model.opt.timestep, model.opt.integrator = step, mujoco.mjtIntegrator.mjINT_RK4
    data = mujoco.MjData(model)
    if model.nkey:
        mujoco.mj_resetDataKeyframe(model, data, 0)
    start = casatens.Model(structure)
    mujoco.mj_step(model, data, round(duration / step))
    mujoco.mj_forward(model, data)
    ours = casatens.simulate(start, [0, duration], compile=False).positions[-1]
    rows = [structure.nodes.names.index(model.site(k).name) for k in range(model.nsite)]
    assert np.abs(ours - structure.nodes.positions).max() > 0.01
    return np.abs(ours[rows] - data.site_xpos).max()


def random_robot(seed, joints):
    """Give a tree of turned bodies of every shape, some welded, with tendons between them."""
    rng = np.random.default_rng(seed)

    def numbers(count, low=-0.3, high=0.3):
        return " ".join(map(str, rng.uniform(low, high, count)))

    body = ""
    for k, kinds in reversed(list(enumerate(joints))):
        anchor = numbers(3)
        body = (
            f'<body pos="{numbers(3)}" quat="{numbers(4)}">'
            + "".join(f'<joint type="{j}" pos="{anchor}" axis="{numbers(3)}"/>' for j in kinds)
            + f'<geom type="{rng.choice(["box", "capsule", "cylinder", "ellipsoid"])}" '
            f'size="{numbers(3, 0.03, 0.1)}" pos="{numbers(3)}" euler="{numbers(3, 0, 180)}"/>'
            f'<site name="s{k}" pos="{numbers(3)}"/>{body}</body>'
        )
    sites = ["hook", *(f"s{k}" for k in range(len(joints)))]
    tendons = "".join(
        f'<spatial class="{rng.choice(["spring", "cable"])}">'
        + "".join(f'<site site="{site}"/>' for site in path)
        + "</spatial>"
        for path in [*combinations(sites, 2), sites]
    )
    return f"""<mujoco>{NO_CONTACT}<option gravity="1 0 -9"/>
      <default><tendon stiffness="30"/>
        <default class="spring"><tendon springlength=".4" damping=".5"/></default>
        <default class="cable"><tendon springlength="0 .3"/></default>
      </default>
      <worldbody><site name="hook" pos="0 0 .5"/>{body}</worldbody><tendon>{tendons}</tendon>
    </mujoco>"""


@pytest.mark.parametrize(
    "joints",
    [
        [["free"], [], ["hinge"]],
        [["ball"], ["ball"]],
        [[], ["hinge"], ["hinge"]],
        [["hinge", "hinge"], ["hinge", "hinge"]],
        [["slide"], ["slide", "hinge"]],
        [["slide", "slide", "hinge", "hinge", "hinge"]],
    ],
    ids=lambda joints: "/".join("+".join(kinds) or "weld" for kinds in joints),
)
def test_a_random_robot_moves_as_in_mujoco(load, joints):
    text = random_robot(0, joints)
    assert gap_to_mujoco(load(text), text, 0.2) < 1e-7


def test_a_capsule_with_sites_on_its_axis_is_a_rod(load):
    text = hanging(top=NO_CONTACT, tendon='springlength="0 1"')
    structure = load(text)
    assert structure.nodes.names == ("hook", "tip", "tube_2")
    assert structure.nodes.radius.tolist() == [0, 0.02, 0.02]
    assert structure.nodes.fixed.all(axis=1).tolist() == [True, False, False]
    assert (structure.bodies.names, structure.bodies.rod.tolist()) == (("rod",), [True])
    assert structure.strings.names == ("rope",)
    assert structure.strings.tension_only.all()
    assert not structure.ground
    assert gap_to_mujoco(structure, text) < 1e-7


def test_the_keyframe_named_start_gives_the_pose_and_the_spin(load):
    key = '<keyframe><key name="start" qpos="0 .1 1 .6 0 .8 0" qvel="1 0 0 9 2 3"/></keyframe>'
    text = hanging(top=NO_CONTACT + key, inside='<site name="lug" pos=".4 .02 0"/>')
    assert gap_to_mujoco(load(text), text, step=5e-5) < 1e-7


def test_an_actuator_that_is_a_spring_becomes_a_winch(load):
    drive = 'dyntype="filter" dynprm=".2" gainprm="9" biastype="affine" biasprm="40 -50 -2"'
    top = f'{NO_CONTACT}<actuator><general tendon="rope" {drive}/></actuator>'
    text = hanging(top=top).replace('stiffness="50"', "")
    structure = load(text)
    assert (structure.strings.rest_length[0], structure.strings.response_time[0]) == (0.8, 0.2)
    assert gap_to_mujoco(structure, text) < 1e-7
    with pytest.warns(CasatensWarning, match="the forcerange of actuator"):
        assert load(text.replace("gainprm", 'forcerange="-9 0" gainprm')).strings.tension_only[0]


def test_includes_and_defaults_are_resolved_beside_the_model(load, tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts" / "options.xml").write_text(
        '<mujoco><option collision="all" gravity="0 0 -1.6"><flag sensornoise="enable"/></option>'
        '<default><tendon damping="3"/></default><compiler settotalmass="7"/>'
        '<asset><texture name="wood" type="2d" file="lost.png"/></asset></mujoco>'
    )
    structure = load(hanging(top='<!-- a -- b --><include file="parts/options.xml"/>'))
    assert structure.gravity.tolist() == [0, 0, -1.6]
    assert (structure.strings.damping[0], structure.bodies.mass[0]) == (3, 7)
    assert structure.strings.rest_length[0] == pytest.approx(np.hypot(0.5, 1))


def test_meshes_and_attached_models_are_found_from_any_folder(tmp_path, monkeypatch):
    folder = tmp_path / "modèles 1"
    (folder / "parts").mkdir(parents=True)
    corners = "v 0 0 0\nv 1 0 0\nv 0 1 0\nv 0 0 1\n"
    (folder / "parts" / "tip.obj").write_text(corners + "f 1 3 2\nf 1 2 4\nf 1 4 3\nf 2 3 4\n")
    (folder / "parts" / "limb.xml").write_text(
        '<mujoco><option collision="all"/><asset><mesh name="tip" file="tip.obj"/></asset>'
        '<worldbody><body name="limb"><joint/><site name="end" pos="1 0 0"/>'
        '<geom type="mesh" mesh="tip" density="600"/></body></worldbody></mujoco>'
    )
    (folder / "ROBOT.XML").write_text(
        '<mujoco><asset><model name="part" file="parts/limb.xml"/></asset><worldbody>'
        '<body pos="0 0 2"><attach model="part" body="limb" prefix="left_"/></body>'
        "</worldbody></mujoco>",
        encoding="utf-16",
    )
    monkeypatch.chdir(tmp_path)
    structure = casatens.load("modèles 1/ROBOT.XML")
    assert (structure.nodes.names[0], structure.bodies.names) == ("left_end", ("left_limb",))
    assert structure.bodies.mass == pytest.approx([100])
    assert structure.bodies.centre[0] == pytest.approx([0.25, 0.25, 2.25])
    assert [path.name for path in tmp_path.iterdir()] == ["modèles 1"]


def test_includes_of_one_name_in_different_folders_stay_apart(load, tmp_path):
    for x, side in enumerate(["left", "right"]):
        (tmp_path / side).mkdir()
        (tmp_path / side / "robot.xml").write_text(
            f'<mujoco><site name="{side}" pos="{x} 0 0"/></mujoco>'
        )
    includes = '<include file="left/robot.xml"/><include file="right/robot.xml"/>'
    nodes = load(f"<mujoco><worldbody>{includes}</worldbody></mujoco>").nodes
    assert (nodes.names, nodes.positions[:, 0].tolist()) == (("left", "right"), [0, 1])


def test_shapes_land_on_the_floor_at_their_own_heights(load):
    shapes = [
        'size=".1"',
        'type="capsule" size=".05 .3" euler="0 80 0"',
        'type="box" size=".2 .2 .07"',
    ]
    bodies = "".join(
        f'<body pos="{k} 0 .12"><freejoint/><geom {shape}/><site name="s{k}"/></body>'
        for k, shape in enumerate(shapes)
    )
    defaults = '<default><geom conaffinity="0" friction=".6"/></default>'
    floor = FLOOR.replace("/>", ' conaffinity="1" pos="0 0 -.01"/>')
    structure = load(f"<mujoco>{defaults}<worldbody>{floor}{bodies}</worldbody></mujoco>")
    assert structure.ground[0].friction == 0.6  # MuJoCo takes the larger of a pair
    heights = casatens.equilibrium(structure).nodes.positions[:3, 2]
    assert heights == pytest.approx([0.09, 0.04, 0.06], abs=2e-3)


def test_a_tilted_plane_with_priority_keeps_its_normal_and_friction(load):
    (plane,) = load(hanging(world=FLOOR.replace("/>", ' euler="0 30 0" priority="1"/>'))).ground
    assert plane.normal == pytest.approx([0.5, 0, 0.75**0.5])
    assert plane.friction == 0.4


WRAP = '<geom name="drum" size=".1" pos="{}" contype="0" conaffinity="0"/>'
SECOND = '<body name="other" pos="0 1 1"><freejoint/><geom size=".1" {}/></body>'
GHOST = SECOND.format('contype="0" conaffinity="0"')


@pytest.mark.parametrize(
    ("slots", "named"),
    [
        ({"tendon": 'frictionloss=".2"'}, "frictionloss of tendon 'rope'"),
        ({"tendon": 'range="0 2"'}, "limits .range. of tendon 'rope'"),
        ({"tendon": 'armature="1"'}, "armature of tendon 'rope'"),
        ({"tendon": 'springlength=".5 1"'}, "push of tendon 'rope'"),
        ({"tendon": 'springlength="0 1" damping="1"'}, "damping of tendon 'rope' while slack"),
        ({"joint": 'stiffness="1"'}, "stiffness. of joint 'joint'"),
        ({"joint": 'damping="1"'}, "damping of joint 'joint'"),
        ({"joint": 'armature="1"'}, "armature of joint 'joint'"),
        ({"joint": 'frictionloss="1"'}, "frictionloss of joint 'joint'"),
        ({"type": "hinge", "joint": 'range="0 9"'}, "limits .range. of joint 'joint'"),
        ({"body": 'gravcomp="1"'}, "gravcomp of body 'rod'"),
        ({"top": '<option viscosity=".1"/>'}, "viscosity"),
        ({"top": '<option collision="predefined"/>'}, 'collision="predefined"'),
        ({"top": '<actuator><motor name="m" tendon="rope"/></actuator>'}, "actuator 'm'"),
        ({"top": '<actuator><position name="p" tendon="rope"/></actuator>'}, "actuator 'p'"),
        ({"top": '<equality><weld name="w" body1="rod"/></equality>'}, "equality .* 'w' .weld"),
        ({"top": '<equality><connect site1="hook" site2="tip"/></equality>'}, "connect, open"),
        ({"top": '<keyframe><key name="k" qvel="1 0 0 0 0 0"/></keyframe>'}, "keyframe 'k'"),
        ({"world": WRAP.format("3 0 0"), "path": '<geom geom="drum"/>'}, "wrapping geoms"),
        ({"world": SECOND.format("")}, "contact between bodies"),
        ({"world": '<geom name="step" type="box" size="1 1 .1"/>'}, "contact with geom 'step'"),
        ({"world": FLOOR, "geom": 'condim="6"'}, "rolling friction .condim. of geom 'tube'"),
        ({"world": FLOOR, "geom": 'solref=".1 1"'}, "solref.* of geom 'tube'"),
        ({"world": FLOOR + GHOST}, "'other.*can sink into the floor"),
        ({"world": FLOOR, "inside": '<geom name="c" type="cylinder" size=".1 .01"/>'}, "'c' .cyl"),
        (
            {
                "type": "hinge",
                "top": '<tendon><fixed name="f" stiffness="1"><joint joint="joint" coef="1"/>'
                "</fixed></tendon>",
            },
            "fixed tendon 'f'",
        ),
    ],
)
def test_what_changes_the_physics_is_named(load, slots, named):
    with pytest.warns(CasatensWarning, match=f"robot.xml: not carried over: .*{named}"):
        load(hanging(**slots))


def test_what_a_flag_switches_off_gets_no_warning(load):
    flags = '<option><flag frictionloss="disable" limit="disable" gravity="disable"/></option>'
    assert not load(hanging(top=flags, tendon='frictionloss="1" range="0 2"')).gravity.any()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (hanging(tendon='stifness="1"'), "stifness.*line 11"),
        (hanging()[:200], "MuJoCo refuses"),
        ("<robot/>", "no site and no body|MuJoCo refuses"),
        ("<mujoco/>", "no site and no body"),
        (hanging(top='<include file="lost.xml"/>'), "lost.xml: cannot be read"),
        (hanging(top='<include file="."/>'), "is a folder"),
        (hanging(top='<include file="robot.xml"/>'), "includes itself"),
        (hanging(top='<asset><model name="m" file="robot.xml"/></asset>'), "includes itself"),
        (hanging().replace("0 0 2", ".5 0 1"), "'rope'.* zero length"),
        (hanging(top='<compiler coordinate="global"/>'), "global coordinates"),
        (hanging(body='euler="nan 0 0"'), "finite|MuJoCo refuses"),
        (
            hanging(type="hinge", inside='<joint type="slide"/>'),
            r"'rod' has the joints \[hinge, sl",
        ),
        (hanging(world=WRAP.format(".25 0 1.5"), path='<geom geom="drum"/>'), "'rope' wraps"),
        (
            hanging(path='<site site="tip"/><pulley divisor="2"/><site site="hook"/>'),
            "'rope' branches",
        ),
        (hanging(world='<replicate count="999999"><site/></replicate>'), "limit"),
    ],
    ids=lambda value: value if len(value) < 50 else "",
)
def test_refusals(load, text, message):
    with pytest.raises(CasatensError, match=message):
        load(text)


def test_a_missing_extra_is_named_with_its_command(load, monkeypatch):
    monkeypatch.setitem(sys.modules, "mujoco", None)
    with pytest.raises(CasatensError, match=r"casatens\[mujoco\].*pip install"):
        load(hanging())


def exported_and_read(structure, tmp_path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CasatensWarning)
        casatens.save(structure, tmp_path / "model.xml")
        return casatens.load(tmp_path / "model.xml")


@pytest.mark.parametrize("name", ["drop", "robot", "clustered", "spine"])
def test_an_export_reads_back_with_its_strings_and_ground(tmp_path, name):
    structure = reference(name)
    back = exported_and_read(structure, tmp_path)
    rows = [back.nodes.names.index(name) for name in structure.nodes.names]
    for column in ("positions", "velocities", "fixed", "radius"):
        assert getattr(back.nodes, column)[rows] == pytest.approx(getattr(structure.nodes, column))
    for column in ("stiffness", "rest_length", "damping", "tension_only", "response_time"):
        assert getattr(back.strings, column) == pytest.approx(getattr(structure.strings, column))
    assert [plane.friction for plane in back.ground] == [p.friction for p in structure.ground]


def test_a_loaded_loop_of_bars_reads_back_with_the_same_motion(tmp_path):
    nodes = {"a": node(0, 0, 0, fixed="xyz"), "b": node(1, 0, 0), "c": node(0, 1, 0.3, mass=1)}
    bars = {ends: member(*ends, mass=1) for ends in ("ab", "bc", "ca")}
    structure = build(nodes, bars, gravity=(0, 0, -9), loads=[{"node": "b", "force": [1, 2, 3]}])
    back = exported_and_read(structure, tmp_path)
    rows = [back.nodes.names.index(name) for name in "abc"]
    ours, theirs = (
        casatens.simulate(casatens.Model(s), [0, 0.3], compile=False).positions[-1]
        for s in (structure, back)
    )
    assert theirs[rows] == pytest.approx(ours, abs=1e-8)
