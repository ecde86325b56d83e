"""The tangent model of a 300-bar tower against one dense eigendecomposition of its size.

Run ``python benchmarks/linearization.py``. The time includes building the `Model`. The model has
every string's force density as an input and every free position as an output.
"""

import timeit

import numpy as np

import casatens

tower = casatens.tower(100, defaults={"strings": {"damping": 0.5}})


def tangent_model():
    return casatens.linearize(casatens.Model(tower, "force_density"), realization="tangent")


def best(action):
    return min(timeit.repeat(action, number=1, repeat=3))


if __name__ == "__main__":
    system = tangent_model()
    peer = best(lambda: np.linalg.eig(system.A))
    print(f"{len(tower.bars)} bars, {system.nstates} states, {system.ninputs} inputs")
    print(f"numpy.linalg.eig   {peer:6.2f} s")
    for label, action in {
        "tangent model": tangent_model,
        "minimal, tip only": lambda: casatens.linearize(tower, ["n303_fx"], ["n303_x"]),
    }.items():
        seconds = best(action)
        print(f"{label:<18} {seconds:6.2f} s, {seconds / peer:.1f} times the eigendecomposition")
