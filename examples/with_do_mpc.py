"""A model inside do-mpc, whose controller then drives `casatens.simulate`. Needs do-mpc."""

import casadi
import do_mpc
import matplotlib.pyplot as plt
import numpy as np

import casatens

model = casatens.Model(casatens.load("tbar"), "force_density", actuated=["s2", "s3", "s4"])
dt, goal = 0.1, 3.2

plant = do_mpc.model.Model("continuous")
x = plant.set_variable("_x", "x", (len(model.x0), 1))
u = plant.set_variable("_u", "u", (len(model.u0), 1))
plant.set_rhs("x", model.ode(0, x, u, model.p0))
error = 1e3 * (model.positions(x)[2, 0] - goal) ** 2 + 10 * casadi.sumsqr(model.velocities(x))
plant.set_expression("error", error)
plant.setup()

mpc = do_mpc.controller.MPC(plant)
mpc.settings.n_horizon, mpc.settings.t_step = 10, dt
mpc.settings.supress_ipopt_output()
mpc.set_objective(lterm=plant.aux["error"], mterm=plant.aux["error"])
mpc.set_rterm(u=1e-2)
mpc.bounds["lower", "_u", "u"], mpc.bounds["upper", "_u", "u"] = 0, 20
mpc.setup()
mpc.x0, mpc.u0 = model.x0.copy(), model.u0.copy()
mpc.set_initial_guess()

result = casatens.simulate(
    model, dt * np.arange(26), controller=lambda t, x: mpc.make_step(x[:, None]).ravel(), dt=dt
)
figure, axes = plt.subplots(2, 1, figsize=(7, 4.5), sharex=True, layout="constrained")
casatens.plot_motion(result, axes[0], signals=["n3_x"], relative=False)
casatens.plot_inputs(result, axes[1])
figure.savefig("with_do_mpc.png")
