"""The derivatives and the QP behind NMPC, against CasADi's differentiation and a dense solver."""

import casadi as ca
import numpy as np
import pytest

from casatens.controllers.mpc.qp import BoundedQP
from casatens.controllers.mpc.riccati_sweep import RiccatiSweep


@pytest.mark.parametrize("seed", range(24))
def test_the_qp_finds_the_optimum_of_a_dense_active_set_solver(seed):
    rng = np.random.default_rng(seed)
    horizon, m, n, rows = 12, 3, 5, 2
    sweep = RiccatiSweep(horizon, m, n + 1, costs=4, rows=rows, length=[1, 3, 12][seed % 3])
    sweep.dynamics[:, :n] = 0.3 * rng.standard_normal((horizon, n, m + n + 1))
    sweep.dynamics[:, :n, m:-1] += 0.7 * np.eye(n)
    sweep.costs[:], sweep.rows[:] = (
        rng.standard_normal(a.shape) for a in (sweep.costs, sweep.rows)
    )
    root = rng.standard_normal((n + 1, n + 1))
    sweep.terminal[:] = root.T @ root
    effort, soft = 10.0 ** rng.uniform(-4, 0), 300.0
    qp = BoundedQP(
        sweep,
        np.repeat([effort, 0], [m, rows]),
        np.repeat([1e9, soft], [m, rows]),
        np.ones(m + rows),
    )
    target = rng.standard_normal((horizon, m + rows))
    bounds = np.sort(rng.uniform(-1, 1, (2, horizon, m + rows)) * [1, 5][seed % 2], axis=0)
    bounds[0, :, 0], bounds[1, 0, 1] = -np.inf, bounds[0, 0, 1]

    inputs, give = ca.SX.sym("u", m, horizon), ca.SX.sym("give", rows, horizon)
    state, cost, limited = ca.DM(np.eye(n + 1)[-1]), soft * ca.sumsqr(give), []
    for k in range(horizon):
        z = ca.vertcat(inputs[:, k], state)
        cost += ca.sumsqr(ca.DM(sweep.costs[k]) @ z) + effort * ca.sumsqr(z[:m] - target[k, :m])
        limited.append(ca.DM(sweep.rows[k]) @ z + give[:, k])
        state = ca.DM(sweep.dynamics[k]) @ z
    cost += ca.sumsqr(ca.DM(root) @ state)
    problem = {"x": ca.veccat(inputs, give), "f": cost, "g": ca.vertcat(ca.vec(inputs), *limited)}
    lower, upper = (np.r_[side[:, :m].ravel(), side[:, m:].ravel()] for side in bounds)
    options = {"daqp": {"primal_tol": 1e-10}}
    right = ca.qpsol("dense", "daqp", problem, options)(lbg=lower, ubg=upper)["x"].full()
    right = right[: m * horizon].reshape(horizon, m)

    sweep.condense()
    assert qp.solve(target, bounds)[:, :m] == pytest.approx(right, abs=1e-3)
    assert qp.solve(target, bounds)[:, :m] == pytest.approx(right, abs=1e-3)
    assert qp.sweeps <= 2  # the active set of the last solution is a good guess
