import pickle

import control
import numpy as np
import pytest
from cases import build, member, node, read, reference
from scipy.optimize import minimize

import casatens
from casatens import ControlError
from casatens.controllers import HInfinity

S = control.tf("s")


@pytest.fixture(scope="module")
def model():
    return casatens.Model(reference("tbar_taut"), control="force_density")


def loop_gains(robust, errors, sources, rates):
    """The weighted closed loop, frequency by frequency, from the plant and the controller alone."""
    members, sensors = robust.model.input_names, robust.system.input_labels
    signals, pushes = list(errors)[: -len(members)], list(sources)[: -len(sensors)]
    z, y = (
        casatens.linearize(robust.model, [*pushes, *members], outputs, "tangent")
        for outputs in (signals, sensors)
    )
    controller = robust.system
    for s in 1j * rates:
        (zw, zu), (yw, yu) = (np.hsplit(p(s, squeeze=False), [len(pushes)]) for p in (z, y))
        k = controller(s, squeeze=False)
        u = np.linalg.solve(np.eye(len(k)) - k @ yu, k @ np.hstack([yw, np.eye(len(yw))]))
        loop = np.vstack([np.pad(zw, ((0, 0), (0, len(yw)))) + zu @ u, u])
        left, right = (
            [w(s) if callable(w) else w for w in ws.values()] for ws in (errors, sources)
        )
        yield np.linalg.norm(np.diag(left) @ loop @ np.diag(right), 2)


@pytest.mark.parametrize("case", [c for c in read("expected_linear") if "h_infinity" in c])
def test_gamma_is_measured_and_near_the_optimum(case):
    model = casatens.Model(reference(case["structure"]), **case["model"])
    problem = dict(case["h_infinity"])
    optimum = problem.pop("optimal_gamma")
    robust = pickle.loads(pickle.dumps(HInfinity(model, **problem)))
    assert optimum <= robust.gamma <= 1.05 * optimum
    assert robust.closed_loop.poles().real.max() < 0
    errors = dict.fromkeys(problem["weights"], 1e3**0.5) | dict.fromkeys(model.input_names, 0.1)
    sources = {"n3_fx": 1, "n4_fz": 1, "n3_x": 0.01, "n4_x": 0.01}
    peak = max(loop_gains(robust, errors, sources, np.geomspace(0.01, 300, 150)))
    assert peak == pytest.approx(robust.gamma, rel=1e-3)
    fastest = np.abs(np.array(case["lqr"]["poles"]) @ [1, 1j]).max()
    assert np.abs(robust.system.poles()).max() < 3 * fastest
    assert robust(0, model.x0) == pytest.approx(model.u0)


def test_transfer_functions_and_feedthrough(model):
    weights = {"n3_x": 10 * (S + 10) / (S + 0.5), "b1_tension": 0.04, "s2_tension": 1 / (S + 2)}
    effort, noise = 0.1 * (S + 1) / (S / 20 + 1), 0.05 * (S + 1) / (S + 10)
    pushes, sensors = {"n3_fx": 3 / (S + 1), "n3_fz": 2.0}, ["n3_x", "b1_tension", "s3_tension"]
    robust = HInfinity(model, weights, effort, pushes, sensors, noise)
    errors = weights | {"b1_tension": 0.2} | dict.fromkeys(model.input_names, effort)
    sources = pushes | dict.fromkeys(sensors, noise)
    peak = max(loop_gains(robust, errors, sources, np.geomspace(1e-3, 1e4, 120)))
    assert peak == pytest.approx(robust.gamma, rel=1e-3)
    assert robust.closed_loop.poles().real.max() < 0


def test_no_tuning_of_the_controller_gains_five_percent():
    """A bar's force, which a push changes at once, is both weighted and measured."""
    nodes = {"a": node(0, 0, 0, fixed="xyz"), "b": node(0, 0, 1, fixed="y")}
    nodes |= {"c": node(1, 0, 1, fixed="xyz"), "d": node(-1, 0, 0, fixed="xyz")}
    strings = {name: member(*name, stiffness=10, damping=1) for name in ("bc", "bd")}
    mast = casatens.prestress(build(nodes, {"ab": member("a", "b", mass=3)}, strings), 2)
    model = casatens.Model(mast, "force_density", ["bd"])
    robust = HInfinity(model, {"ab_tension": 1.0}, 0.5, ["b_fx", "b_fz"], ["ab_tension"], 0.3)
    plant = casatens.linearize(model, ["b_fx", "b_fz", "bd"], ["ab_tension"])
    s = 1j * np.geomspace(1e-2, 1e4, 1500)
    x, z, u = plant(s)[0]

    def peak(coefficients):
        k = np.polyval(coefficients[:3], s) / np.polyval([1, *coefficients[3:]], s)
        command = k / (1 - k * u) * np.array([x, z, 0.3 + 0 * s])
        loop = np.array([np.array([x, z, 0 * s]) + u * command, 0.5**0.5 * command])
        return np.linalg.norm(loop, 2, axis=(0, 1)).max()

    start = control.tf(robust.system)
    start = np.r_[start.num[0][0], start.den[0][0][1:]]
    assert peak(start) == pytest.approx(robust.gamma, rel=1e-3)
    tuned = minimize(peak, start, method="Nelder-Mead", options={"maxfev": 250})
    assert robust.gamma <= 1.05 * tuned.fun


def test_the_doublet_is_rejected_on_the_compressible_t_bar(example):
    names = example("doublet_rejection")
    ours, papers = names["tbar"], reference("tbar_hdpe")
    assert (ours.bars, ours.strings, ours.loads) == (papers.bars, papers.strings, papers.loads)
    passive, active = (
        np.abs(names[run].positions - ours.nodes.positions).max() for run in ("passive", "active")
    )
    assert active < passive / 10


def test_undamped_modes_that_a_side_misses_are_refused():
    ball = casatens.Model(reference("ball_still"), control="force_density")
    every = dict.fromkeys(ball.state_names[:30], 1e4)
    with pytest.raises(ControlError, match=r"cannot detect the unstable mode.*0.6675 Hz"):
        HInfinity(ball, every, measurements=["n13_z"])
    with pytest.raises(ControlError, match="ill-posed: the weights do not see the undamped mode"):
        HInfinity(ball, {"n13_z": 1}, measurements=list(every))
    with pytest.raises(ControlError, match="ill-posed: the disturbances do not excite"):
        HInfinity(ball, every, disturbances=["n13_fz"])
    with pytest.raises(ControlError, match=r"cannot stabilize the undamped mode at 7.602 Hz"):
        HInfinity(casatens.Model(ball.structure, "force_density", ["s4"]), every)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"effort": 0}, "effort of 's1' is 0"),
        ({"noise": 0.0}, "noise of 'n3_x' is 0"),
        ({"effort": 1 / (S + 1)}, "vanishes at high frequency"),
        ({"weights": {"n3_x": 1 / S}}, "no controller can stabilize"),
        ({"weights": {"n3_x": S}}, "grows without end"),
        ({"weights": {"n3_x": control.tf(1, [1, 0.5], 0.1)}}, "must be continuous"),
        ({"disturbances": ["n1_fx"]}, "never reach the weighted signals"),
        ({"disturbances": []}, "at least one signal"),
        ({"measurements": ["n9_x"]}, "unknown signal in measurements"),
    ],
)
def test_ill_posed_problems_are_refused(model, options, message):
    with pytest.raises(ControlError, match=message):
        HInfinity(model, **{"weights": {"n3_x": 1e3}} | options)
