"""The six-bar robot rolls to a goal 3 m away. It chooses each move by simulating ahead."""

import numpy as np

import casatens

GOAL, NEAR = np.array([3.0, 0, 0]), 0.35  # m; one roll takes the robot about 0.5 m
TURN = 2.0  # s; enough to wind in half of a string at the winches' 0.2 m/s
drawing = casatens.to_dict(casatens.load("sixbar"))
drawing["nodes"]["goal"] = {"position": GOAL.tolist(), "fixed": "xyz"}  # marks it in the film
robot = casatens.from_dict(drawing)
model = casatens.Model(robot, control="rest_length")
ahead = casatens.Simulator(model, tol=1e-4)


def distance(x):
    centre = model.positions(x)[:-1].mean(axis=0)
    return np.linalg.norm((centre - GOAL)[:2])


def outcome(x, rest_lengths):
    """How far from the goal the robot comes to stand, if it makes this move and then lets go."""
    ahead.reset(x)
    ahead.step(rest_lengths, TURN)
    return distance(ahead.step(model.u0, TURN))


def choose(t, x):
    """Halve the best of the strings that lie on the ground. Every second turn, let it go."""
    if round(t / TURN) % 2 or distance(x) < NEAR:
        return model.u0
    on_ground = (model.positions(x)[robot.strings.nodes, 2] < 0.05).all(axis=1)
    moves = model.u0 * (1 - np.eye(len(model.u0))[on_ground] / 2)
    return min(moves, key=lambda move: outcome(x, move))


result = casatens.simulate(model, np.linspace(0, 36, 361), controller=choose, dt=TURN, tol=1e-4)
print(f"The robot's centre ends {distance(result.states[-1]):.2f} m from the goal.")
casatens.plot_structure(result).figure.savefig("rolling_robot.png")
casatens.animate(result, "rolling_robot.gif", duration=9, fps=10)
