"""A model inside casadi.Opti: the quickest move of a T-bar's corner, from rest to rest."""

import casadi
import matplotlib.pyplot as plt
import numpy as np

import casatens

model = casatens.Model(casatens.load("tbar"), "force_density", actuated=["s2", "s3", "s4"])
count, goal = 30, 3.0

opti = casadi.Opti()
x, u = opti.variable(len(model.x0), count + 1), opti.variable(len(model.u0), count)
duration = opti.variable()
h = duration / count
opti.subject_to(x[:, 0] == model.x0)
for k in range(count):  # the implicit midpoint rule
    middle = (x[:, k] + x[:, k + 1]) / 2
    opti.subject_to(x[:, k + 1] == x[:, k] + h * model.ode((k + 0.5) * h, middle, u[:, k], []))

# One coordinate for each degree of freedom: the dynamics already keep the bars' lengths.
opti.subject_to(model.positions(x[:, -1])[2, 0] == goal)
opti.subject_to(model.velocities(x[:, -1])[2:, 0] == 0)
opti.subject_to(opti.bounded(0, u, 20))
opti.subject_to(duration >= 0.1)
opti.minimize(duration + 1e-5 * casadi.sumsqr(u))
opti.set_initial(x, np.tile(model.x0[:, None], count + 1))
opti.set_initial(u, 10)
opti.set_initial(duration, 1)
opti.solver("ipopt", {"print_time": False, "expand": True}, {"print_level": 0, "sb": "yes"})
solution = opti.solve()

inputs, dt = solution.value(u).T, solution.value(h)
times = dt * np.arange(count + 1)
result = casatens.simulate(
    model, times, controller=lambda t, x: inputs[min(round(t / dt), count - 1)], dt=dt
)
figure, axes = plt.subplots(2, 1, figsize=(7, 4.5), sharex=True, layout="constrained")
casatens.plot_motion(result, axes[0], signals=["n3_x"], relative=False)
casatens.plot_inputs(result, axes[1])
figure.savefig("with_opti.png")
