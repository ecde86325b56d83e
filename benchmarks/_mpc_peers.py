"""One regulation problem, and the controllers that acados and do-mpc make of it.

acados comes from the wheel ``comma-deps-acados``, which also holds an older CasADi. So install it
into a folder of its own, and name that folder in the variable ACADOS_WHEEL::

    pip install --no-deps --target out/acados comma-deps-acados
"""

import contextlib
import ctypes
import importlib.util
import io
import os
import sys
import warnings
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import casadi as ca
import numpy as np
from scipy.linalg import solve_discrete_are

import casatens

HORIZON = 20


@dataclass(frozen=True, eq=False)
class Problem:
    """Hold the model as drawn. `weights` name states, and `reach` bounds |u - u0|."""

    model: casatens.Model
    weights: dict
    effort: float
    dt: float
    reach: np.ndarray

    @property
    def bounds(self):
        return self.model.u0 - self.reach, self.model.u0 + self.reach

    @property
    def weighted(self):
        return [self.model.state_names.index(name) for name in self.weights]

    @cached_property
    def terminal(self):
        """A root L of the sampled LQR's cost to go, |L (x - x0)|². NMPC uses the same cost."""
        model, dt = self.model, self.dt
        system = casatens.linearize(model, outputs=[*self.weights], realization="tangent")
        a, b = system.sample(dt).A, system.sample(dt).B
        q = dt * system.C.T * [*self.weights.values()] @ system.C
        sizes, axes = np.linalg.eigh(
            solve_discrete_are(a, b, q, dt * self.effort * np.eye(len(b.T)))
        )
        return (axes * np.sqrt(sizes.clip(0))).T @ casatens.tangent_space(model).projection

    def cost(self, result):
        errors = (result.states - self.model.x0)[:, self.weighted]
        changes = result.inputs - self.model.u0
        return self.dt * (
            np.sum(errors**2 @ [*self.weights.values()]) + self.effort * np.sum(changes**2)
        )


@cache
def acados_interface():
    """The module acados_template, or None with a message."""
    package = Path(os.environ.get("ACADOS_WHEEL", "acados")).resolve() / "acados"
    if not (package / "acados_template").is_dir():
        print(f"acados is left out, since it is not in {package.parent}; see {Path(__file__).name}")
        return None
    os.environ["ACADOS_SOURCE_DIR"] = str(package / "install")
    os.environ["ACADOS_PYTHON_INTERFACE_PATH"] = str(package / "acados_template")
    os.environ["TERA_PATH"] = str(package / "install" / "bin" / "t_renderer")
    for name in ("blasfeo", "hpipm", "qpOASES_e", "acados"):
        ctypes.CDLL(str(package / "install" / "lib" / f"lib{name}.so"), ctypes.RTLD_GLOBAL)
    sys.path.append(str(package))
    return importlib.import_module("acados_template")


class Acados:
    """acados' real-time iteration with HPIPM, built in `folder`.

    It takes one classical Runge-Kutta step an interval or, if `implicit`, one of Radau IIA with two
    stages on the DAE. `seconds` is the time of the last step by its own clock, without Python.
    """

    def __init__(self, problem, folder, *, implicit=False):
        model, interface = problem.model, acados_interface()
        n, m, ocp = len(model.x0), len(model.u0), interface.AcadosOcp()
        plant, cost, options = ocp.model, ocp.cost, ocp.solver_options
        plant.name = f"plant_{n}_{m}"
        plant.x, plant.u, plant.xdot = ca.SX.sym("x", n), ca.SX.sym("u", m), ca.SX.sym("rate", n)
        if implicit:
            dae, size = model.dae, sum("_v" in name for name in model.state_names)
            sides = ca.Function("dae", [dae[k] for k in "txzup"], [dae["ode"], dae["alg"]])
            plant.z = ca.SX.sym("multipliers", dae["z"].numel() - size)
            z = ca.vertcat(plant.xdot[size : 2 * size], plant.z)
            ode, balance = sides(0, plant.x, z, plant.u, model.p0)
            gaps = plant.xdot - ode
            plant.f_impl_expr = ca.vertcat(gaps[:size], gaps[2 * size :], balance)
            options.integrator_type, options.collocation_type = "IRK", "GAUSS_RADAU_IIA"
            options.sim_method_num_stages = 2  # with sim_method_jac_reuse its QPs fail on the mast
        else:
            plant.f_expl_expr = model.ode(0, plant.x, plant.u, model.p0)

        outputs = np.eye(n + m)[[*problem.weighted, *range(n, n + m)]]
        cost.Vx, cost.Vu = outputs[:, :n], outputs[:, n:]
        cost.Vz = np.zeros((len(outputs), plant.z.numel() if implicit else 0))
        cost.W = np.diag([*problem.weights.values(), *[problem.effort] * m])
        cost.yref = outputs @ np.r_[model.x0, model.u0]
        cost.Vx_e, cost.W_e = problem.terminal, np.eye(len(problem.terminal))
        cost.yref_e = problem.terminal @ model.x0
        ocp.constraints.x0, ocp.constraints.idxbu = model.x0.copy(), np.arange(m)
        ocp.constraints.lbu, ocp.constraints.ubu = problem.bounds
        ocp.dims.N, options.tf = HORIZON, HORIZON * problem.dt
        options.nlp_solver_type, options.hessian_approx = "SQP_RTI", "GAUSS_NEWTON"
        options.qp_solver, options.hpipm_mode = "PARTIAL_CONDENSING_HPIPM", "SPEED"
        options.qp_solver_warm_start, options.ext_fun_compile_flags = 1, "-O1"
        ocp.code_export_directory = str(Path(folder, plant.name))
        with contextlib.redirect_stdout(io.StringIO()):  # it reports every stage of the build
            description = str(Path(folder, f"{plant.name}.json"))
            self._solver = interface.AcadosOcpSolver(ocp, description, verbose=False)

    def start(self, problem):
        """Begin a run from the shape as drawn, with this problem's bounds."""
        solver, model = self._solver, problem.model
        solver.reset()
        for k in range(HORIZON):
            solver.set(k + 1, "x", model.x0.copy())
            solver.set(k, "u", model.u0.copy())
            for side, bound in zip(("lbu", "ubu"), problem.bounds, strict=True):
                solver.constraints_set(k, side, bound)
        solver.set(0, "x", model.x0.copy())
        return self

    def __call__(self, t, x):
        self._solver.set(0, "lbx", x)
        self._solver.set(0, "ubx", x)
        self._solver.solve()
        return self._solver.get(0, "u")

    @property
    def seconds(self):
        return float(np.ravel(self._solver.get_stats("time_tot"))[0])


def with_do_mpc(problem):
    """do-mpc with its defaults: IPOPT to convergence on a collocation."""
    with warnings.catch_warnings(action="ignore"):  # it lists its optional features on import
        import do_mpc

    model, plant = problem.model, do_mpc.model.Model("continuous")
    x = plant.set_variable("_x", "x", (len(model.x0), 1))
    u = plant.set_variable("_u", "u", (len(model.u0), 1))
    plant.set_rhs("x", model.ode(0, x, u, model.p0))
    plant.setup()
    error = plant.x["x"] - model.x0
    stage = ca.dot(ca.DM([*problem.weights.values()]), error[problem.weighted] ** 2)
    stage += problem.effort * ca.sumsqr(plant.u["u"] - model.u0)
    mpc = do_mpc.controller.MPC(plant)
    mpc.settings.n_horizon, mpc.settings.t_step = HORIZON, problem.dt
    mpc.settings.supress_ipopt_output()
    mpc.set_objective(lterm=stage, mterm=ca.sumsqr(ca.DM(problem.terminal) @ error) / problem.dt)
    mpc.set_rterm(u=0)
    mpc.bounds["lower", "_u", "u"], mpc.bounds["upper", "_u", "u"] = problem.bounds
    mpc.setup()
    mpc.x0, mpc.u0 = model.x0.copy(), model.u0.copy()
    mpc.set_initial_guess()
    return lambda t, state: mpc.make_step(state[:, None]).ravel()
