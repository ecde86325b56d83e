"""What the benchmarks of simulation share: structures, MuJoCo, and timing in turns."""

import json
import tempfile
import time
import warnings
from pathlib import Path

import mujoco
import numpy as np

import casatens

REFERENCE = Path(__file__).parents[1] / "tests" / "reference"


def reference(name):
    return casatens.load(REFERENCE / f"{name}.json")


def lattice(cells):
    """A row of six-bar cells afloat, each tied to the last. Four cells give lattice_4.json."""
    four = json.loads((REFERENCE / "lattice_4.json").read_text())
    row = {"name": "lattice", "gravity": [0, 0, 0], "nodes": {}, "bars": {}, "strings": {}}
    for cell in range(cells):
        for kind in ("nodes", "bars", "strings"):
            for name, part in four[kind].items():
                if not name.endswith("c1") or (cell == 0 and name.startswith("t")):
                    continue
                if kind == "nodes":
                    x, y, z = part["position"]
                    moved = {"position": [x + 1.2 * (cell - 1), y, z]}
                else:
                    moved = {"nodes": [f"{n[:-1]}{int(n[-1]) + cell - 1}" for n in part["nodes"]]}
                row[kind][f"{name[:-1]}{cell}"] = part | moved
    return casatens.from_dict(row)


def ours(model, times, **options):
    """tol -> the positions at `times`."""
    return lambda tol: casatens.simulate(model, times, tol=tol, **options).positions


def theirs(structure, times, integrator):
    """MuJoCo's steps between two of the evenly spaced `times` -> its positions at them."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        casatens.save(structure, Path(folder, "peer.xml"))
        model = mujoco.MjModel.from_xml_path(str(Path(folder, "peer.xml")))
    model.opt.integrator = getattr(mujoco.mjtIntegrator, f"mjINT_{integrator}")
    sites = np.array([model.site(name).id for name in structure.nodes.names])
    data = mujoco.MjData(model)

    def run(steps):
        model.opt.timestep = times[1] / steps
        mujoco.mj_resetDataKeyframe(model, data, 0 if model.nkey else -1)
        positions = []
        for k in range(len(times)):
            mujoco.mj_step(model, data, int(steps) if k else 0)
            mujoco.mj_kinematics(model, data)
            positions.append(data.site_xpos[sites])
        return np.array(positions)

    return run


def seconds(run, *arguments):
    """The processor time of one call."""
    start = time.process_time()
    run(*arguments)
    return time.process_time() - start


def in_turns(contenders, budget):
    """Each (run, setting)'s times, taken in turns for `budget` s so that noise hits all alike."""
    rounds = []
    while len(rounds) < 3 or np.sum(rounds) < budget:
        rounds.append([seconds(*contender) for contender in contenders.values()])
    return dict(zip(contenders, np.transpose(rounds), strict=True))
