"""Moves of structures with real numbers, each checked on the simulated plant."""

import re

import numpy as np
import pytest
from cases import build, member, node
from hardware import GRAVITY, boom, cable_robot, hoist, mast

from casatens import CasatensWarning, ControlError, Model, simulate
from casatens.controllers import optimize_trajectory
from casatens.controllers.planning import search

GOAL = {"p_x": 1, "p_y": 0.5, "p_z": 2}


def tensions(structure, lower, upper):
    return {f"{name}_tension": (lower, upper) for name in structure.strings.names}


def move(model, target, duration, dt, limits=None, within=1e-3, hold=1.5):
    """Plan and simulate. The plant keeps the limits within 2 %, and stays at the target."""
    plan = optimize_trajectory(model, target, duration, dt, limits=limits)
    times = np.arange(round(hold * duration / dt) * 25 + 1) * dt / 25
    result = simulate(model, times, controller=plan, tol=1e-8)
    for name, value in target.items():
        assert result.signal(name)[25 * len(plan.inputs) :] == pytest.approx(value, abs=within)
    for name, (lower, upper) in (limits or {}).items():
        assert (
            0.98 * lower <= result.signal(name).min() <= result.signal(name).max() <= 1.02 * upper
        )
    assert result.tensions.min() >= 0
    return result


def test_the_cable_robot_moves_on_its_winch_speeds():
    robot = cable_robot()
    result = move(Model(robot, "winch_speed"), GOAL, 2, 0.05, tensions(robot, 20, 500))
    assert np.linalg.norm(result.positions[-1, 0] - result.positions[0, 0]) > 1.2


def test_held_rest_lengths_are_blamed_for_a_move_that_they_prevent():
    robot, cause = (
        cable_robot(),
        r'held for dt = 0.2 s.* c\d jumps by about 12,000 N.*"winch_speed"',
    )
    with pytest.raises(ControlError, match=cause):
        optimize_trajectory(
            Model(robot, "rest_length"), GOAL, 2, 0.2, limits=tensions(robot, 20, 500)
        )


@pytest.mark.parametrize("control", ["winch_speed", "rest_length"])
def test_a_winch_keeps_to_its_max_speed_and_is_named_if_that_is_too_slow(control):
    lag = {"response_time": 0.3} if control == "rest_length" else {}
    model = Model(hoist(max_speed=0.6, **lag), control)
    result = move(model, {"p_z": 8.9}, 2, 0.05)
    assert 0.59 < np.abs(np.diff(result.rest_lengths[:, 0]) / np.diff(result.t)).max() < 0.6001
    with pytest.raises(ControlError, match=r"c has to wind in 1.5 m, which takes 2.5 s"):
        optimize_trajectory(model, {"p_z": 9.5}, 2, 0.05)


def test_a_target_outside_the_workspace_is_refused_with_how_far_off_it_is():
    with pytest.raises(ControlError, match=r"can hold the target.* misses p_x by 1.* c0 is slack"):
        optimize_trajectory(Model(cable_robot(), "winch_speed"), {"p_x": 3}, 2, 0.05)


@pytest.mark.parametrize("control", ["rest_length", "winch_speed"])
def test_two_winches_raise_a_boom(control):
    move(Model(boom(), control, ["top0", "bot0"]), {"t3_z": 0.32}, 1, 0.05, within=5e-5)


def test_a_mast_leans_under_force_densities():
    tower = mast(stiffness=1e5)
    target = {"n10_x": tower.nodes.positions[9, 0] + 0.2}
    move(Model(tower, "force_density"), target, 1, 0.05, tensions(tower, 20, 2000), hold=1)


@pytest.mark.parametrize(("size", "mass"), [(0.01, 1e-3), (100, 3e4)])
def test_limits_that_bind_hold_between_samples_at_any_scale(size, mass):
    weight, pace = 9.81 * mass, np.sqrt(size)
    nodes = {"a": node(0, 0, 2 * size, fixed="xyz"), "p": node(0, 0, 0, fixed="xy", mass=mass)}
    cable = {"stiffness": 1e3 * weight / size, "damping": 20 * mass / pace, "pretension": weight}
    model = Model(build(nodes, {}, {"c": member("a", "p", **cable)}, GRAVITY), "winch_speed")
    arguments = model, {"p_z": 0.6 * size}, 2 * pace, 0.04 * pace
    assert move(*arguments, within=1e-3 * size).tensions.max() > 1.23 * weight
    move(*arguments, {"c_tension": (0.84 * weight, 1.16 * weight)}, within=1e-3 * size)


def test_a_crane_leaves_its_load_without_a_swing():
    nodes = {"a": node(0, 0, 5, fixed="xyz"), "b": node(6, 0, 5, fixed="xyz")}
    nodes |= {"t": node(2, 0, 5, fixed="yz", mass=20), "p": node(2, 0, 2, fixed="y", mass=200)}
    ropes = {"left": ("a", "t", 1000), "right": ("b", "t", 1000), "rope": ("t", "p", 1962)}
    strings = {
        name: member(a, b, stiffness=5e5, damping=500, pretension=force)
        for name, (a, b, force) in ropes.items()
    }
    crane = build(nodes, {}, strings, GRAVITY)
    move(Model(crane, "winch_speed"), {"p_x": 4, "p_z": 3}, 5, 0.1, tensions(crane, 200, 3000))


def test_a_tackle_lifts_a_rigid_beam_by_half_of_what_it_winds_in():
    nodes = {name: node(0, 0, z, fixed="xyz") for name, z in (("a", 5), ("b", 5.2))}
    nodes |= {"p": node(0, 0, 1, fixed="y"), "q": node(0, 0, 0, fixed="y")}
    cable = member("a", "b", via=["p"], stiffness=3e5, damping=2000, pretension=981)
    beam = {"nodes": ["p", "q"], "mass": 200, "inertia": [15, 15, 0]}
    tackle = build(nodes, {}, {"c": cable}, GRAVITY, bodies={"beam": beam})
    result = move(Model(tackle, "winch_speed"), {"q_z": 1}, 4, 0.1, tensions(tackle, 600, 1400))
    assert result.rest_lengths[-1] - result.rest_lengths[0] == pytest.approx(-2, abs=1e-3)


def test_a_winch_makes_up_for_a_support_that_sinks():
    sinking = {"type": "table", "times": [0, 1], "values": [0, 1]}
    motion = {"nodes": ["a"], "displacement": [0, 0, -0.3], "signal": sinking}
    result = move(Model(hoist().with_motions([motion]), "winch_speed"), {"p_z": 8.2}, 2, 0.05)
    assert result.rest_lengths[-1] - result.rest_lengths[0] == pytest.approx(-0.5, abs=1e-3)


def test_a_slack_winch_lifts_a_load_off_the_ground():
    resting = hoist().change("c", rest_length=2.05)
    model = Model(resting.with_ground({"point": [0, 0, 8.001], "stiffness": 98100}), "winch_speed")
    result = move(model, {"p_z": 8.5}, 2, 0.05, {"c_tension": (0, 150)})
    assert result.contact_forces[[0, -1], 1, 2] == pytest.approx([98.1, 0])


def test_a_winch_sets_half_of_its_load_down():
    model = Model(hoist().with_ground({"point": [0, 0, 7.5], "stiffness": 1e5}), "winch_speed")
    result = move(model, {"p_z": 7.4995}, 2, 0.05, within=1e-4)
    assert result.contact_forces[-200:, 1, 2].mean() == pytest.approx(50, abs=3)


def test_a_plan_that_the_plant_follows_only_nearly_says_by_how_much(monkeypatch):
    """With no time for a finer mesh, one step an interval does not follow this vibration."""
    monkeypatch.setattr(search, "_CHEAP", 0)
    monkeypatch.setattr(search, "_MODEST", 0)
    model = Model(hoist(damping=0, stiffness=1e4), "winch_speed")
    with pytest.warns(CasatensWarning, match="misses p_z by") as caught:
        plan = optimize_trajectory(model, {"p_z": 8.1}, 0.96, 0.12)
    heights = simulate(model, np.linspace(0, 2, 1001), controller=plan).signal("p_z")[600:]
    stated = float(re.search(r"by (\S+) m", str(caught[0].message))[1])
    assert np.abs(heights - 8.1).max() == pytest.approx(stated, rel=0.05)


def test_progress_is_shown_on_request_and_time_runs_out(capsys):
    model = Model(hoist(), "winch_speed")
    optimize_trajectory(model, {"p_z": 8.5}, 2, 0.1)
    assert capsys.readouterr() == ("", "")
    optimize_trajectory(model, {"p_z": 8.5}, 2, 0.1, progress=True)
    assert "Planning" in capsys.readouterr().err
    with pytest.raises(ControlError, match="time_limit of 1e-06 s, which ran out while finding"):
        optimize_trajectory(model, {"p_z": 8.5}, 2, 0.1, time_limit=1e-6)
