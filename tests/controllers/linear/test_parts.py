"""LQR and H∞ with ground, pulleys, bodies, singular frames and supports that shake."""

import itertools

import numpy as np
import pytest
from cases import build, member, node
from hardware import GRAVITY, TUBE, mast, tapped

import casatens
from casatens import Model, StaticsError
from casatens.controllers import LQR, HInfinity

WINCHES = ["s13", "s14", "s15"]
CORNERS = [(0.2, 0.1), (-0.2, 0.1), (-0.2, -0.1), (0.2, -0.1)]


def standing_tower():
    defaults = {"bars": TUBE, "strings": {"stiffness": 1e5, "damping": 20}}
    tower = casatens.tower(
        2, radius=0.25, height=0.5, prestress=300, fixed=False, defaults=defaults
    )
    tower = tower.change(["n7", "n8", "n9"], mass=1.0).with_gravity(GRAVITY).with_ground({})
    return casatens.equilibrium(tower), "n9"


def block_and_tackle():
    """A hook that hangs in the bight of one cable."""
    nodes = {"a": node(-1, 0, 2, fixed="xyz"), "b": node(1.5, 0, 3, fixed="xyz")}
    nodes |= {"hook": node(0, 0, 0, fixed="y", mass=20), "c": node(3, 0, 0, fixed="xyz")}
    cables = {
        "fall": member("a", "b", via=["hook"], stiffness=5e4, damping=10, pretension=110),
        "tag": member("hook", "c", stiffness=1e4, damping=2, pretension=30),
    }
    return casatens.equilibrium(build(nodes, {}, cables, GRAVITY)), "hook"


def hanging_plate(rigid):
    """Four masses in a plane on splayed cables, as a body or held by six massless bars."""
    nodes, cables = {}, {}
    for k, (x, y) in enumerate(CORNERS):
        nodes[f"p{k}"] = node(x, y, 0, mass=1.0 * (rigid == "bars"))
        for side, (dx, dy) in {"x": (np.sign(x), 0), "y": (0, np.sign(y))}.items():
            nodes[f"{side}{k}"] = node(x + float(dx), y + float(dy), 1, fixed="xyz")
            fields = {"stiffness": 1e4 * (1 + k), "damping": 2, "pretension": 9.81 / 2**0.5}
            cables[f"s{side}{k}"] = member(f"{side}{k}", f"p{k}", **fields)
    corners = [f"p{k}" for k in range(4)]
    if rigid == "bars":
        bars = {a + b: member(a, b, mass=0) for a, b in itertools.combinations(corners, 2)}
        return build(nodes, bars, cables, GRAVITY), "p0"
    plate = {"nodes": corners, "mass": 4, "inertia": [0.04, 0.16, 0.2]}
    return build(nodes, {}, cables, GRAVITY, bodies={"plate": plate}), "p0"


@pytest.mark.parametrize("make", [standing_tower, block_and_tackle, lambda: hanging_plate("body")])
def test_both_designs_calm_the_nonlinear_plant(make, ringing):
    structure, name = make()
    model, signal, pushed = Model(structure, "rest_length"), f"{name}_x", tapped(structure, name, 2)
    weights = dict.fromkeys([signal, f"{name}_z"], 1e7)
    passive = ringing(model, pushed, None, signal)
    for controller in (
        LQR(model, weights, 1e6, dt=0.002),
        HInfinity(model, weights, 1e6, [f"{name}_fx", f"{name}_fz"], noise=1e-5, dt=0.002),
    ):
        assert ringing(model, pushed, controller, signal) < passive / 10


def test_a_flat_frame_of_bars_gets_the_design_of_the_rigid_plate():
    frame, plate = (Model(hanging_plate(rigid)[0], "rest_length") for rigid in ("bars", "body"))
    weights = {"p0_z": 1e6, "p1_x": 1e6}
    poles = [np.sort_complex(LQR(m, weights, 1e6).closed_loop.poles()) for m in (frame, plate)]
    assert poles[0] == pytest.approx(poles[1], rel=1e-7)
    gammas = [HInfinity(m, weights, 1e6, ["p0_fz"], noise=1e-5).gamma for m in (frame, plate)]
    assert gammas[0] == pytest.approx(gammas[1], rel=5e-3)
    with pytest.raises(StaticsError, match=r"'p0p1_tension' has no linear model.*flat.*`bodies`"):
        LQR(frame, weights | {"p0p1_tension": 1.0}, 1e6)


@pytest.fixture(scope="module")
def tower():
    return Model(mast(3), "rest_length", WINCHES)


def shaken(model, controller, omega, **options):
    """The tip's mean acceleration in 2 ms over the base's, once steady. The base drifts too."""
    wave = {"type": "sine", "omega": omega}
    motion = {"nodes": ["n1", "n2", "n3"], "acceleration": [0.1, 0, 0], "signal": wave}
    plant = Model(model.structure.with_motions([motion]), "rest_length", WINCHES)
    times = np.linspace(0, 1, 501)
    result = casatens.simulate(plant, times, None, controller, tol=1e-6, compile=False, **options)
    return np.abs(np.diff(result.signal("n10_vx"))[-150:]).max() / 0.002 / 0.1


@pytest.mark.parametrize(
    ("sensor", "noise", "dt", "options"),
    [("a", 0.05, None, {}), ("", 1e-4, 0.002, {}), ("", 1e-4, 0.002, {"noise": 1e-9, "seed": 0})],
)
def test_an_isolator_works_on_the_shaken_tower_as_designed(tower, sensor, noise, dt, options):
    """Accelerometers feel the winches at once, and positions are relative to the base."""
    weights, sensors = {"n10_ax": 1, "n10_ay": 1}, [f"n10_{sensor}x", f"n10_{sensor}y"]
    isolator = HInfinity(tower, weights, 1e6, ["base_ax", "base_ay"], sensors, noise, dt=dt)
    omega = 2 * np.pi * casatens.modes(tower.structure).frequencies[0]
    designed = isolator.closed_loop(np.exp(1j * omega * dt) if dt else 1j * omega)[0, 0]
    passive = casatens.linearize(tower, ["base_ax"], ["n10_ax"])(1j * omega)
    assert abs(designed) < isolator.gamma < abs(passive) / 20
    assert shaken(tower, isolator, omega, **options) == pytest.approx(abs(designed), rel=0.05)


def test_lqr_rides_along_with_a_base_that_it_was_told_of(tower):
    slide = {"nodes": ["n1", "n2", "n3"], "acceleration": [1, 0, 0]}
    slide["signal"] = {"type": "table", "times": [0, 1], "values": [1, 1]}
    model = Model(tower.structure.with_motions([slide]), "rest_length", WINCHES)
    lqr = LQR(model, {"n10_x": 1e6}, 1e6, disturbances=["base_ax"])
    nodes, along = model.structure.nodes, np.array([1, 0, 0])
    x = model.state(nodes.positions + 0.5 * along, nodes.velocities + along)
    assert lqr(1.0, x) == pytest.approx(model.u0, abs=1e-10)
