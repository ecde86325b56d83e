"""The Gymnasium environment, against Gymnasium's checker, closed forms and `simulate`."""

import copy
import importlib
import subprocess
import sys
import warnings

import numpy as np
import pytest
from cases import build, member, node

import casatens
from casatens import CasatensError, CasatensWarning, ControlError, ModelError

gymnasium = pytest.importorskip("gymnasium", reason="needs the extra casatens[gym]")
StructureEnv = importlib.import_module("casatens.gym").StructureEnv
check_env = importlib.import_module("gymnasium.utils.env_checker").check_env

SIXBAR = "casatens/SixBar-v0"


def hoist(**winch):
    """A load of 2 kg at rest on a cable of 1e5 N/m, which it stretches by 0.2 mm."""
    nodes = {"hook": node(0, 0, 0, fixed="xyz"), "load": node(0, 0, -1, mass=2, fixed="xy")}
    cable = member(0, 1, stiffness=1e5, damping=500, rest_length=0.9998, **winch)
    return build(nodes, None, {"cable": cable}, (0, 0, -10))


def lift(simulator, before):
    return simulator.x[0] - before[0]


def hoisting(model=None, **options):
    return StructureEnv(model or hoist(), **{"reward": lift, "compile": False} | options)


@pytest.fixture(scope="module")
def sixbar():
    return gymnasium.make(SIXBAR, render_mode="rgb_array").unwrapped


def test_the_six_bar_passes_the_checker_with_no_warning(sixbar):
    with warnings.catch_warnings(action="error"):
        check_env(sixbar)


def test_halving_a_string_of_its_face_rolls_the_six_bar_as_simulate_does(sixbar):
    model, action = sixbar.model, -np.eye(24)[0]
    sixbar.reset(options={"x0": model.x0})
    standing = sixbar.render()
    steps = [sixbar.step(action) for _ in range(50)]
    halved = model.u0 * (1 + action / 2)
    run = casatens.simulate(model, [0, 2.5], controller=lambda t, x: halved, dt=2.5, tol=1e-8)
    start, end = run.positions.mean(axis=1)
    assert np.linalg.norm(end - start) > 0.3
    assert sum(step[1] for step in steps) == pytest.approx(end[0] - start[0], abs=5e-3)
    observed = steps[-1][0][:36].reshape(12, 3)
    assert observed == pytest.approx(run.positions[-1] - [*end[:2], 0], abs=1e-2)
    rolled = sixbar.render()
    assert (rolled.shape, rolled.dtype) == ((560, 640, 3), np.uint8)
    assert (standing != rolled).mean() > 0.02


def test_a_seed_sets_the_heading_and_the_robot_starts_at_rest(sixbar):
    first, again, other = (sixbar.reset(seed=seed)[0] for seed in (1, 1, 2))
    assert (first == again).all()
    assert abs(first - other).max() > 0.1
    for _ in range(20):
        later = sixbar.step(np.zeros(24))[0]
    assert later == pytest.approx(other, abs=1e-3)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_both_vector_environments_give_the_same_episodes():
    actions, episodes = np.random.default_rng(0).uniform(-1, 1, (5, 2, 24)), []
    for mode in ("sync", "async"):
        envs = gymnasium.make_vec(SIXBAR, 2, mode, max_episode_steps=3)
        envs.reset(seed=0)
        steps = [envs.step(action) for action in actions]
        envs.close()
        assert [step[3].all() for step in steps] == [False, False, True, False, False]
        episodes.append(np.array([step[0] for step in steps]))
    assert (episodes[0] == episodes[1]).all()
    assert abs(episodes[0][:, 0] - episodes[0][:, 1]).max() > 0.1


@pytest.mark.parametrize("control", ["rest_length", "force_density"])
@pytest.mark.parametrize(("action", "tension"), [(-1, 0), (0, 20), (0.5, 30), (7, 40)])
def test_actions_span_from_no_force_to_twice_the_force_as_drawn(control, action, tension):
    model = casatens.Model(hoist(), control=control)
    env = hoisting(model, observations=["cable_tension"], dt=1e-9)
    env.reset()
    observation = env.step([-action if control == "rest_length" else action])[0]
    assert observation == pytest.approx([tension], abs=1e-3)


def test_a_winch_lifts_at_its_speed_until_the_episode_is_over():
    model = casatens.Model(hoist(max_speed=0.4), control="winch_speed")
    env = hoisting(model, terminated=lambda simulator: simulator.signal("load_z") > -0.91)
    env.reset()
    steps = [env.step([-1]) for _ in range(5)]
    assert [step[2] for step in steps] == [False] * 4 + [True]
    assert steps[-1][1] == pytest.approx(0.4 * 0.05, rel=1e-3)


def test_a_failed_step_truncates_the_episode_and_the_next_one_runs():
    model = casatens.Model(hoist(max_speed=0.4), control="winch_speed")
    env = hoisting(model, dt=3)
    start = env.reset()[0]
    with pytest.warns(CasatensWarning, match="truncated.*cable"):
        observation, _, _, truncated, info = env.step([-1])
    assert truncated
    assert "cable" in info["error"]
    assert (observation == start).all()
    env.reset()
    assert env.step([0.1])[1] == pytest.approx(-0.12, rel=1e-3)


def test_parameters_are_drawn_at_each_reset_and_nothing_is_compiled(monkeypatch):
    randomize = {"load.mass": (1, 3), "cable.stiffness": lambda rng: rng.choice([5e4, 2e5])}
    env = hoisting(observations=["load_z"], randomize=randomize, dt=1, tol=1e-8, compile=True)
    env.step([0])
    monkeypatch.setattr(subprocess, "Popen", None)
    masses = []
    for seed, options in [(0, None), (1, None), (0, None), (0, {"parameters": {"load.mass": 5}})]:
        mass, stiffness = env.reset(seed=seed, options=options)[1]["parameters"].values()
        assert env.step([0])[0] == pytest.approx([-0.9998 - 10 * mass / stiffness], abs=1e-7)
        masses.append(mass)
    assert 1 < masses[0] == masses[2] != masses[1] < 3 < masses[3]


def test_a_copy_goes_on_alone():
    env = hoisting(render_mode="rgb_array", tol=1e-10)
    env.reset()
    env.step([0.5])
    picture = env.render()
    twin = copy.deepcopy(env)
    assert (twin.render() == picture).all()
    assert twin.step([-0.5])[0] == pytest.approx(env.step([-0.5])[0], abs=1e-8)


def test_mistakes_are_named():
    winched = casatens.Model(hoist(), control="rest_length")
    for call, cause in [
        (lambda: hoisting("sixbar"), "casatens.load"),
        (lambda: hoisting(casatens.Model(hoist())), "no inputs"),
        (lambda: hoisting(reward=lambda simulator: 0), r"function of \(simulator, before\)"),
        (lambda: hoisting(reward=lambda *_: np.nan).step([0]), "reward returned nan"),
        (lambda: hoisting(observations=["load_w"]), "did you mean"),
        (lambda: hoisting(observations=lambda _: np.nan), "finite numbers"),
        (lambda: hoisting(winched, randomize={"load.mass": (1, 2)}), r"Model\(parameters"),
        (lambda: hoisting(randomize={"load.mass": (2, 1)}), r"give \(low, high\)"),
        (lambda: hoisting(render_mode="ansi"), "rgb_array"),
        (lambda: hoisting(dt=0), "positive number"),
        (lambda: hoisting().reset(options={"x": 0}), "did you mean 'x0'"),
    ]:
        with pytest.raises(ModelError, match=cause):
            call()
    for action in ([0, 0], [np.nan], None):
        with pytest.raises(ControlError, match="1 numbers from -1 to 1"):
            hoisting().step(action)


def test_without_gymnasium_the_import_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "gymnasium", None)
    monkeypatch.delitem(sys.modules, "casatens.gym")
    with pytest.raises(CasatensError, match=r"casatens\[gym\].*pip install gymnasium"):
        importlib.import_module("casatens.gym")
