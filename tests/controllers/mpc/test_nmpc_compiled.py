"""The compiled engine gives the interpreter's plans, and the controller never waits for it."""

import numpy as np
import pytest
from cases import reference
from hardware import boom, cable_robot
from nmpc_cases import CABLES, DT, EFFORT, PAYLOAD, WEIGHTS, followed, pushed

from casatens import CasatensWarning, Model
from casatens.controllers import NMPC
from casatens.controllers.mpc import compiled
from casatens.runtime.c_compiler import find_compiler

needs_compiler = pytest.mark.skipif(not find_compiler(), reason="needs a C compiler")
PROBLEMS = {
    "soft, with bounds and rates": lambda: (
        (Model(reference("tbar_taut"), "force_density"), WEIGHTS, EFFORT, DT, 10, (15, 25)),
        {"rates": 40, "reference": {"n3_x": 3.3}},
    ),
    "stiff, with limits": lambda: (
        (Model(cable_robot(), "winch_speed"), PAYLOAD, 1.0, 0.02, 10),
        {"limits": CABLES, "reference": {"p_x": 0.1}},
    ),
    "stiff, with bars": lambda: (
        (Model(boom(), "winch_speed", ["top0", "bot0"]), {"t3_z": 1e6}, 1e2, 0.05, 10),
        {"reference": {"t3_z": 0.32}},
    ),
}


@needs_compiler
@pytest.mark.parametrize("name", PROBLEMS)
def test_both_engines_drive_the_plant_alike(name):
    arguments, options = PROBLEMS[name]()
    fast, slow = (NMPC(*arguments, **options, compile=choice) for choice in (True, False))
    assert (fast.compiled, slow.compiled) == (True, False)
    first, second = (followed(mpc, 5 * mpc.dt, checks=1).inputs for mpc in (fast, slow))
    assert first == pytest.approx(second, abs=1e-3 * np.ptp(second))


@needs_compiler
def test_it_works_before_the_compiler_is_done_and_then_changes_over(tbar, monkeypatch):
    monkeypatch.setattr(compiled, "_PATIENCE", 0.0)
    problem, x = (tbar, {"n4_z": 1e3, "n3_vz": 1.0}, EFFORT, DT), pushed(tbar, 0.5)
    steady = NMPC(*problem, compile=False)
    with compiled._ONE_AT_A_TIME:  # as if the compiler were busy
        mpc = NMPC(*problem)
        assert mpc(0, x) == pytest.approx(steady(0, x))
        assert not mpc.compiled
    mpc._planner._compiling.result(timeout=300)
    assert mpc(DT, x) == pytest.approx(steady(DT, x))
    assert mpc.compiled
    assert NMPC(*problem).compiled  # from the cache


def test_asking_for_code_that_cannot_be_compiled_warns_and_works(tbar, monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    with pytest.warns(CasatensWarning, match="without compiled code: .*no-such-compiler"):
        mpc = NMPC(tbar, {"n3_x": 1.0, "n4_vx": 1.0}, EFFORT, DT, compile=True)
    assert mpc(0, tbar.x0) == pytest.approx(tbar.u0)
