"""Steps a second of ``casatens/SixBar-v0``, against the same robot in MuJoCo.

Both get the same actions, 50 ms each: one string of the face on the ground is halved, which rolls
the robot, and the others are told random lengths. Both return an observation and a reward, and ours
goes through the wrappers of `gymnasium.make`. MuJoCo cannot limit the speed of a winch that has a
lag, so it gets that limited speed as its input, once a step. Its contact is its own, so each error
is the largest distance of a node from where that simulator's own finest setting puts it.
"""

import tempfile
import time
import timeit
import warnings
from pathlib import Path

import gymnasium
import mujoco
import numpy as np

import casatens
import casatens.gym

DT, STEPS, ROUNDS = 0.05, 50, 9
robot = casatens.load("sixbar")
actions = np.random.default_rng(0).uniform(-1, 1, (STEPS, 24)).astype(np.float32)
actions[:, 0] = -1


def ours(**options):
    env = gymnasium.make("casatens/SixBar-v0", **options)
    model, simulator = env.unwrapped.model, env.unwrapped.simulator

    def reset():
        env.reset(options={"x0": model.x0})

    return reset, env.step, lambda: model.positions(simulator.x)


def theirs(integrator, timestep):
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        casatens.save(robot, Path(folder, "robot.xml"))
        model = mujoco.MjModel.from_xml_path(str(Path(folder, "robot.xml")))
    model.opt.integrator = getattr(mujoco.mjtIntegrator, f"mjINT_{integrator}")
    model.opt.timestep = timestep
    model.actuator_dyntype[:] = mujoco.mjtDyn.mjDYN_INTEGRATOR
    sites, data = [model.site(name).id for name in robot.nodes.names], mujoco.MjData(model)
    reach, speed = robot.strings.rest_length / 2, robot.strings.max_speed

    def step(action):
        before = data.qpos[::7].sum()
        data.ctrl = ((action * reach - data.act) / DT).clip(-speed, speed)
        mujoco.mj_step(model, data, round(DT / timestep))
        return np.concatenate([data.qpos, data.qvel, data.act]), (data.qpos[::7].sum() - before) / 6

    def positions():
        mujoco.mj_kinematics(model, data)
        return data.site_xpos[sites]

    return lambda: mujoco.mj_resetData(model, data), step, positions


def path(reset, step, positions):
    reset()
    return np.array([(step(action), positions())[1] for action in actions])


def seconds(reset, step, _):
    reset()
    start = time.process_time()
    for action in actions:
        step(action)
    return time.process_time() - start


PEER = "MuJoCo EULER, 2 ms (its default)"
contenders = {
    "casatens, tol 1e-4 (the default)": ours(),
    "casatens, tol 1e-3": ours(tol=1e-3),
    "casatens, tol 1e-6": ours(tol=1e-6),
    "casatens, tol 1e-4, no compiler": ours(compile=False),
    PEER: theirs("EULER", 2e-3),
    "MuJoCo EULER, 1 ms": theirs("EULER", 1e-3),
    "MuJoCo IMPLICITFAST, 5 ms": theirs("IMPLICITFAST", 5e-3),  # it is unstable at 10 ms
    "MuJoCo RK4, 1 ms": theirs("RK4", 1e-3),
}
finest = {"casatens": path(*ours(tol=1e-11)), "MuJoCo": path(*theirs("RK4", 5e-5))}
for name, positions in finest.items():
    travel = np.linalg.norm((positions[-1] - positions[0]).mean(axis=0))
    print(f"In {name}, the robot's centre moves {travel:.2f} m in {STEPS * DT:g} s.")
# They take turns, so that the machine's noise hits all alike.
rounds = [{name: seconds(*calls) for name, calls in contenders.items()} for _ in range(ROUNDS)]
print(f"{'':34}{'steps/s':>8}{'ratio':>7}{'error (m)':>11}")
for name, calls in contenders.items():
    own, peer = (np.array([times[key] for times in rounds]) for key in (name, PEER))
    error = np.linalg.norm(path(*calls) - finest[name.split()[0].strip(",")], axis=2).max()
    print(f"{name:34}{STEPS / np.median(own):8.0f}{np.median(peer / own):7.2f}{error:11.1e}")
for name in (next(iter(contenders)), PEER):
    resets = timeit.repeat(contenders[name][0], timer=time.process_time, number=20, repeat=ROUNDS)
    print(f"A reset of {name} takes {1e3 * np.median(resets) / 20:.2g} ms.")
