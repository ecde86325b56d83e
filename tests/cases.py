"""The reference structures and their right answers."""

import json
from pathlib import Path

import numpy as np

import casatens

REFERENCE = Path(__file__).parent / "reference"


def read(name):
    return json.loads((REFERENCE / f"{name}.json").read_text())


def reference(name):
    return casatens.from_dict(read(name))


def build(nodes, bars=None, strings=None, gravity=(0, 0, 0), **rest):
    """A structure from its parts, weightless unless gravity is given."""
    parts = {"nodes": nodes, "bars": bars or {}, "strings": strings or {}}
    return casatens.from_dict({"format": 1, "gravity": list(gravity), **parts, **rest})


def node(*position, **fields):
    return {"position": list(position), **fields}


def member(first, second, **fields):
    return {"nodes": [first, second], **fields}


def random_parts(seed, supported=True):
    """A file's worth of every kind of member, joined at random."""
    rng = np.random.default_rng(seed)
    nodes = {f"n{i}": node(*rng.normal(size=3).tolist()) for i in range(7)}
    nodes["n6"]["mass"] = 0.7
    bars = {
        f"b{k}": member(f"n{i}", f"n{j}", mass=rng.uniform(0.5, 2), radius=rng.uniform(0.02, 0.1))
        for k, (i, j) in enumerate([(0, 1), (1, 2), (2, 3), (4, 5)])
    }
    bars["b0"]["inner_radius"] = 0.01
    bars["b2"] |= {"compressible": True, "stiffness": 600.0, "poisson_ratio": 0.3, "damping": 0.2}
    pairs = [(0, 3), (0, 6), (1, 4), (2, 5), (3, 4), (3, 6), (5, 6), (0, 5)]
    strings = {
        f"s{k}": member(
            f"n{i}",
            f"n{j}",
            stiffness=rng.uniform(20, 90),
            rest_fraction=rng.uniform(0.8, 1.05),
            damping=0.3 * (k % 2),
            mass=0.05 * (k % 3),
            tension_only=k != 4,
        )
        for k, (i, j) in enumerate(pairs)
    }
    if supported:
        nodes["n0"]["fixed"] = "xyz"
    gravity = [0, 0, -9.806 if supported else 0]
    return {"format": 1, "gravity": gravity, "nodes": nodes, "bars": bars, "strings": strings}
