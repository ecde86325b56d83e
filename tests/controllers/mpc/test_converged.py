"""The converged solver on free structures, with bars that are all rigid or partly compressible."""

import numpy as np
import pytest

import casatens
from casatens.controllers import NMPC


@pytest.mark.parametrize(
    ("compressible", "control", "effort"),
    [([], "force_density", 1e-3), (["b1", "b3", "b5"], "rest_length", 1.0)],
)
def test_it_converges_on_a_free_icosahedron_and_predicts_the_plant(compressible, control, effort):
    ball = casatens.icosahedron(defaults={"strings": {"damping": 1.0}})
    for name in compressible:
        ball = ball.change(name, compressible=True, stiffness=2e4, damping=5.0)
    model = casatens.Model(casatens.prestress(ball, min_force_density=30), control)
    x0 = model.state(ball.nodes.positions, np.random.default_rng(0).normal(0, 0.2, (12, 3)))
    weights = {f"{name}_{axis}": 100 for name in ("n2", "n7") for axis in "xyz"}
    height = ball.nodes.positions[1, 2] + 0.05
    mpc = NMPC(model, weights, effort, 0.02, 4, solver="converged", reference={"n2_z": height})
    mpc(0, x0)
    assert mpc.log[0].status == "solved"
    plan = mpc.plan
    result = casatens.simulate(model, plan.t, plan.states[0], plan, tol=1e-8)
    assert result.positions == pytest.approx(plan.positions, abs=1e-3)
    assert np.diff(result.signal("n2_z")[[0, -1]]) > 0.02
