"""Modes that stretch no member, which no winch or damper can reach."""

import numpy as np
import pytest
from hardware import TUBE, hoist, tapped

import casatens
from casatens import CasatensWarning, ControlError, Model
from casatens.controllers import LQR, HInfinity

SWING = f"{np.sqrt(9.81 / 2) / (2 * np.pi):.4g} Hz"


@pytest.mark.parametrize("kind", ["rest_length", "winch_speed"])
def test_a_load_that_may_swing_gets_the_design_of_one_in_a_guide(kind):
    guided, free = (Model(hoist().change("p", fixed=axes), kind) for axes in ("xy", ""))
    options = {"dt": 0.01, "integral": {"p_z": 1e8}, "setpoint": {"p_z": 8.01}}
    expected = LQR(guided, {"p_z": 1e6}, 1e6, **options).closed_loop.poles()
    with pytest.warns(CasatensWarning, match=f"{SWING} stretches no member.*leaves it ringing"):
        lqr = LQR(free, {"p_z": 1e6}, 1e6, **options)
    assert np.sort_complex(lqr.closed_loop.poles()) == pytest.approx(np.sort_complex(expected))
    result = casatens.simulate(free, [0, 12], controller=lqr, tol=1e-8)
    assert result.signal("p_z")[-1] == pytest.approx(8.01, abs=1e-6)


@pytest.mark.parametrize("design", [LQR, HInfinity])
def test_a_weight_on_the_swing_is_refused_with_a_remedy_that_works(design):
    with pytest.raises(ControlError, match=f"{SWING}.*stretches no member.*add a string"):
        design(Model(hoist().change("p", fixed="y"), "rest_length"), {"p_x": 1e4, "p_z": 1e6})
    drawing = casatens.to_dict(hoist().change("p", fixed="y"))
    drawing["nodes"]["wall"] = {"position": [2, 0, 8], "fixed": "xyz"}
    drawing["strings"]["tag"] = {"nodes": ["wall", "p"], "stiffness": 1e3, "pretension": 10}
    tied = Model(casatens.equilibrium(casatens.from_dict(drawing)), "rest_length")
    assert design(tied, {"p_x": 1e4, "p_z": 1e6}).closed_loop.poles().real.max() < 0


def test_a_free_icosahedron_is_calmed_but_for_its_breathing(ringing):
    """Positions see the drift and the breathing, so an observer has to follow both."""
    defaults = {"bars": TUBE, "strings": {"stiffness": 1e5, "damping": 2}}
    ball = casatens.icosahedron(length=2, prestress=400, defaults=defaults)
    ball = ball.change(ball.nodes.names, mass=2)
    model, pushed = Model(ball, "rest_length"), tapped(ball, "n1", 50)
    weights = {f"{name}_tension": 1e-2 for name in ball.strings.names}
    cameras = {"measurements": model.state_names[:36], "noise": 1e-5}
    with pytest.warns(CasatensWarning, match="stretches no member") as caught:
        controllers = [
            LQR(model, weights, 1e6, dt=0.002, **cameras),
            HInfinity(model, weights, 1e6, measurements=list(weights), noise=0.1, dt=0.002),
        ]
    assert len(caught) == 2
    passive = ringing(model, pushed, None, "s1_tension")
    for controller in controllers:
        assert np.abs(controller.closed_loop.poles()).max() < 1
        assert ringing(model, pushed, controller, "s1_tension") < passive / 10
