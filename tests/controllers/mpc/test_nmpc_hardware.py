"""NMPC on structures with the numbers of real hardware, judged on the plant between samples too."""

import pickle

import numpy as np
import pytest
from cases import build, member, node
from hardware import GRAVITY, boom, cable_robot, guyed_pole, hoist, mast
from nmpc_cases import CABLES, PAYLOAD, followed, within

import casatens
from casatens import CasatensWarning, ControlError, Model
from casatens.controllers import NMPC
from casatens.runtime.c_compiler import find_compiler


def steering(model, *, effort=1.0, dt=0.02, horizon=10, limits=CABLES, **options):
    """A controller of the cable robot, which is worth compiling since its code is shared."""
    compiled = bool(find_compiler())
    return NMPC(model, PAYLOAD, effort, dt, horizon, limits=limits, compile=compiled, **options)


@pytest.fixture(scope="module")
def robot():
    return Model(cable_robot(), control="winch_speed")


def test_winches_lead_the_payload_round_a_circle_within_a_millimetre(robot):
    def angle(t):
        return np.pi * (1 - np.cos(np.pi * np.clip(t / 3, 0, 1)))

    path = {"p_x": lambda t: (np.cos(angle(t)) - 1) / 2, "p_y": lambda t: np.sin(angle(t)) / 2}
    result = followed(steering(robot, reference=path), 3)
    wanted = np.column_stack([path["p_x"](result.t), path["p_y"](result.t), 1.5 + 0 * result.t])
    assert np.linalg.norm(result.positions[:, 0] - wanted, axis=1).max() < 1e-3
    assert within(result.tensions, 20, 500)


@pytest.mark.parametrize(
    ("control", "winch", "effort"),
    [
        ("winch_speed", {}, 1.0),
        ("winch_speed", {"max_speed": 0.4}, 1.0),
        ("rest_length", {}, 10.0),
        ("rest_length", {"response_time": 0.05, "max_speed": 0.4}, 10.0),
    ],
)
def test_a_step_uses_the_range_of_tensions_and_no_more(control, winch, effort):
    model = Model(cable_robot(**winch), control=control)
    result = followed(steering(model, effort=effort, reference={"p_x": 0.3}), 1.6)
    assert result.positions[-1, 0] == pytest.approx([0.3, 0, 1.5], abs=1e-3)
    assert within(result.tensions, 20, 500)
    assert result.tensions.max() > 400
    if winch:
        speeds = np.diff(result.rest_lengths, axis=0) / np.diff(result.t)[:, None]
        assert 0.38 < np.abs(speeds).max() < 0.4 + 1e-6


def test_force_densities_keep_the_limits_on_a_plant_with_winches():
    mpc = steering(Model(cable_robot(), "force_density"), effort=1e-3, reference={"p_x": 0.3})
    result = followed(mpc, 0.5, Model(cable_robot(), "rest_length"))
    assert result.signal("p_x")[-1] == pytest.approx(0.3, abs=1e-4)
    assert within(result.tensions, 20, 500)


@pytest.mark.parametrize(("length", "mass", "time"), [(1e-3, 1e-7, 0.03), (100, 1e4, 10)])
def test_limits_hold_at_any_scale(length, mass, time):
    parts, force = casatens.to_dict(cable_robot()), mass * length / time**2
    parts["gravity"] = [length / time**2 * g for g in GRAVITY]
    parts["nodes"]["p"]["mass"] *= mass
    for point in parts["nodes"].values():
        point["position"] = [length * value for value in point["position"]]
    for cable in parts["strings"].values():
        cable.update(stiffness=1e5 * mass / time**2, damping=50 * mass / time)
        cable["rest_length"] *= length
    model = Model(casatens.from_dict(parts), control="winch_speed")
    limits = dict.fromkeys(CABLES, (20 * force, 500 * force))
    mpc = steering(model, dt=0.02 * time, limits=limits, reference={"p_x": 0.3 * length})
    result = followed(mpc, 0.6 * time)
    assert result.signal("p_x")[-1] / length == pytest.approx(0.3, abs=1e-3)
    assert within(result.tensions / force, 20, 500)


def test_a_limit_that_cannot_carry_the_payload_shows_in_the_log_and_warns_once(robot):
    mpc = steering(robot, limits=dict.fromkeys(CABLES, (20, 40)))
    with pytest.warns(CasatensWarning, match="above its limit of 40 N") as caught:
        followed(mpc, 0.2, statuses=None)
    assert len(caught) == 1
    assert mpc.log[0].status == "limit"
    assert "_tension reaches" in mpc.log[0].reason


@pytest.mark.parametrize(
    ("target", "reason"),
    [({"p_x": 2.5}, "cannot be held: .* it gets to 2 m"), ({"p_z": 2.95}, "by the limits of c")],
)
def test_a_reference_out_of_reach_is_reported_and_the_limits_still_hold(robot, target, reason):
    mpc = steering(robot, horizon=20, reference=target)
    with pytest.warns(CasatensWarning, match=reason) as caught:
        result = followed(mpc, 0.8, statuses={"solved", "unreachable"})
    assert len(caught) == 1
    assert mpc.log[-1].status == "unreachable"
    assert within(result.tensions, 20, 500)


def test_a_winch_stops_before_its_cable_runs_out():
    model = Model(hoist(), control="winch_speed")
    mpc = NMPC(model, {"p_z": 1e4}, 1.0, 0.05, 8, (-1, 1), reference={"p_z": 11}, compile=False)
    with pytest.warns(CasatensWarning, match="cannot be held"):
        result = followed(mpc, 3, statuses=None)
    assert 0.05 < result.rest_lengths.min() < 0.25


def test_a_string_that_cannot_push_lets_its_mass_fall_no_faster_than_freely():
    model = Model(hoist(), control="force_density")
    mpc = NMPC(model, {"p_z": 1e4}, 1e-2, 0.05, reference={"p_z": 7}, compile=False)
    result = followed(mpc, 3)
    assert result.tensions.min() == 0
    assert result.signal("p_az").min() >= -9.81 - 1e-9
    assert result.signal("p_z")[-1] == pytest.approx(7, abs=5e-3)


def test_held_rest_lengths_are_named_as_what_slows_a_move_that_winch_speeds_make():
    nodes = {"a": node(-1, 0, 2, fixed="xyz"), "b": node(1, 0, 2, fixed="xyz")}
    nodes["p"] = node(0, 0, 1, fixed="y", mass=1)
    cables = {f"s{end}": member(end, "p", stiffness=1e4, damping=20) for end in "ab"}
    sling = casatens.prestress(build(nodes, {}, cables, GRAVITY))
    problem = {"p_x": 1e3, "p_z": 1e3, "p_vx": 30, "p_vz": 30}, 1e-3, 0.05
    options = {"reference": {"p_x": 0.3}, "compile": False}
    with pytest.warns(CasatensWarning, match="rest lengths are held .*control='winch_speed'"):
        followed(NMPC(Model(sling, "rest_length"), *problem, **options), 0.6, statuses=None)
    result = followed(NMPC(Model(sling, "winch_speed"), *problem, **options), 1.5)
    assert result.positions[-1, 2] == pytest.approx([0.3, 0, 1], abs=1e-3)


@pytest.mark.parametrize(("control", "effort"), [("winch_speed", 1e2), ("rest_length", 1e4)])
def test_three_winches_lean_a_stiff_mast_with_every_string_taut_at_the_samples(control, effort):
    tower = mast(4)
    model, (x, y, _) = Model(tower, control, ["s13", "s14", "s15"]), tower.nodes.positions[12]
    options = {"reference": {"n13_x": x + 0.02}, "compile": False}
    mpc = NMPC(model, {"n13_x": 1e6, "n13_y": 1e6}, effort, 0.02, 10, **options)
    result = followed(mpc, 0.3, checks=1)
    assert result.positions[-1, 12, :2] == pytest.approx([x + 0.02, y], abs=3e-4)
    assert result.tensions[:, len(tower.bars) :].min() > 0
    assert max(step.iterations for step in mpc.log) <= 2


@pytest.mark.parametrize(
    ("structure", "actuated", "signal", "target"),
    [(boom, ["top0", "bot0"], "t3_z", 0.32), (guyed_pole, None, "top_x", 0.1)],
)
def test_winches_move_a_tip_to_its_target(structure, actuated, signal, target):
    model = Model(structure(), "winch_speed", actuated)
    mpc = NMPC(model, {signal: 1e6}, 1e2, 0.05, 10, reference={signal: target}, compile=False)
    assert followed(mpc, 1).signal(signal)[-1] == pytest.approx(target, abs=1e-4)


@pytest.mark.parametrize("delay", [0.005, 0.02, 0.05])
def test_a_known_delay_only_postpones_the_move(robot, delay):
    prompt = followed(steering(robot, reference={"p_x": 0.3}), 0.5, checks=4)
    mpc = steering(robot, reference={"p_x": 0.3}, delay=delay)
    late = followed(mpc, 0.5, checks=4, delay=delay)
    shift = round(delay / 0.005)
    assert late.positions[shift:] == pytest.approx(prompt.positions[:-shift], abs=1e-3)
    assert within(late.tensions, 20, 500)
    twin, x = pickle.loads(pickle.dumps(mpc)), late.states[-1]
    assert np.array_equal(twin(0.52, x), mpc(0.52, x))


@pytest.mark.parametrize("delay", [-0.01, np.nan, "short", True, 1e9])
def test_a_delay_that_is_no_time_is_refused(robot, delay):
    with pytest.raises(ControlError, match="give a number of seconds"):
        NMPC(robot, PAYLOAD, 1.0, 0.02, delay=delay)


def test_the_example_tracks_its_circle_from_late_and_noisy_lengths(example):
    names = example("cable_robot")
    assert names["miss"].max() < 1e-3
    assert names["miss"].mean() < 3e-4
    assert within(names["result"].tensions, 20, 500)
