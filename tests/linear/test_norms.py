import control
import numpy as np
import pytest
from scipy import linalg

import casatens
from casatens import ModelError


def oscillator(rate, ratio):
    return control.ss([[0, 1], [-(rate**2), -2 * ratio * rate]], [[0], [1]], [[1, 0]], 0)


def mixed(system):
    """The same system in states that hide its structure."""
    turn = linalg.qr(np.random.default_rng(0).normal(size=system.A.shape))[0]
    return control.ss(
        turn.T @ system.A @ turn, turn.T @ system.B, system.C @ turn, system.D, system.dt
    )


@pytest.mark.parametrize("rate", [1e-4, 3.0, 1e7])
@pytest.mark.parametrize("ratio", [1e-6, 0.3])
def test_an_oscillator_at_any_scale(rate, ratio):
    norms = casatens.norms(oscillator(rate, ratio))
    assert norms.h2 * np.sqrt(4 * ratio * rate**3) == pytest.approx(1, rel=1e-8)
    assert norms.hinf * 2 * ratio * rate**2 * np.sqrt(1 - ratio**2) == pytest.approx(1, rel=1e-8)
    peak = rate * np.sqrt(1 - 2 * ratio**2) / (2 * np.pi)
    assert norms.peak_frequency == pytest.approx(peak, rel=1e-4)
    assert norms.reason is None


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize(
    ("rate", "ratio", "word"), [(2, 0, "undamped"), (2, -0.1, "unstable"), (0, 0, "drifts")]
)
def test_a_lasting_mode_counts_only_if_input_and_output_reach_it(rate, ratio, word, dt):
    good, bad = (s.sample(dt) if dt else s for s in (oscillator(3, 0.1), oscillator(rate, ratio)))
    alone = casatens.norms(good)
    for moved, seen in ((0, 1), (1, 0), (1e-5, 1e-5)):
        parts = control.ss(bad.A, moved * bad.B, seen * bad.C, 0, dt)
        norms = casatens.norms(mixed(good + parts))
        if moved and seen:
            assert norms.h2 == norms.hinf == np.inf
            assert word in norms.reason
            assert norms.peak_frequency == pytest.approx(rate / (2 * np.pi))
        else:
            assert (norms.h2, norms.hinf) == pytest.approx((alone.h2, alone.hinf), rel=1e-8)


def test_twin_undamped_modes_may_cancel():
    ringing = oscillator(2, 0)
    norms = casatens.norms(mixed(ringing - ringing + control.ss(-1, 1, 1, 0)))
    assert (norms.h2, norms.hinf) == pytest.approx((0.5**0.5, 1))


def test_a_slow_double_pole_is_stable():
    slow = control.ss([[-0.01, 1], [0, -0.01]], [[0], [1]], [[1, 0]], 0)
    assert casatens.norms(slow + control.ss(-100, 100, 1, 0)).hinf == pytest.approx(1e4 + 1)


def test_feedthrough_makes_only_h2_infinite():
    norms = casatens.norms(control.tf([2, 1], [1, 1]))
    assert (norms.h2, norms.hinf, norms.peak_frequency) == pytest.approx((np.inf, 2, np.inf))
    assert "without delay" in str(norms)


@pytest.mark.parametrize("pole", [0.0, 0.5, -0.5, 1 - 1e-7])
def test_a_discrete_lag(pole):
    norms = casatens.norms(control.ss(pole, 1, 1, 0, 0.1))
    assert (norms.h2, norms.hinf) == pytest.approx(((1 - pole**2) ** -0.5, 1 / (1 - abs(pole))))
    assert not pole or norms.peak_frequency == pytest.approx(5 * (pole < 0), abs=1e-4)


@pytest.mark.parametrize("system", ["plant", control.tf([1, 0], [1]), control.ss(np.nan, 1, 1, 0)])
def test_what_is_no_proper_system_is_refused(system):
    with pytest.raises(ModelError):
        casatens.norms(system)


LINKS = {"drifting": [[0.0]], "undamped": [[0.0, 2.0], [-2.0, 0.0]], "unstable": [[0.5]]}


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("length", [2, 3])
@pytest.mark.parametrize("kind", LINKS)
def test_a_chain_of_equal_lasting_modes_passes_a_signal_one_way(kind, length, dt):
    width, rng = len(LINKS[kind]), np.random.default_rng(length)
    states = np.eye(length * width)
    for moved, seen in np.ndindex(length, length):
        # Each link drives the one before it.
        a = np.kron(np.eye(length), LINKS[kind]) + rng.uniform(0.1, 3) * np.eye(
            len(states), k=width
        )
        chain = control.ss(a, states[:, [moved * width]], states[[seen * width]], 0)
        rate = 10 ** rng.uniform(0, 2)
        system = chain + control.ss(-rate, rate, 1, 0)
        hinf = casatens.norms(mixed(system.sample(dt) if dt else system)).hinf
        assert hinf == pytest.approx(np.inf if seen <= moved else 1)


@pytest.mark.parametrize("realization", ["minimal", "tangent", "cartesian"])
@pytest.mark.parametrize(
    ("make", "damping", "stiffer", "force", "velocity"),
    [
        (casatens.t_bar, 1e-3, 3, "n3_fx", "n1_vz"),  # uneven, so that the push just turns it
        (casatens.t_bar, 1e-1, 30, "n3_fz", "n3_vx"),
        (casatens.d_bar, 1e-1, 1, "n3_fz", "n3_vz"),
        (casatens.d_bar, 1e-3, 10, "n1_fx", "n3_vx"),
        (casatens.icosahedron, 1e-4, 100, "n5_fx", "n5_vz"),
    ],
)
def test_a_steady_push_speeds_a_free_structure_up_for_ever(
    make, damping, stiffer, force, velocity, realization
):
    parts = casatens.to_dict(make()) | {"gravity": [0, 0, 0]}
    for string in parts["strings"].values():
        string["damping"] = damping
    parts["strings"]["s1"]["stiffness"] *= stiffer
    free = casatens.equilibrium(casatens.from_dict(parts))
    norms = casatens.norms(casatens.linearize(free, [force], [velocity], realization))
    assert (norms.h2, norms.hinf, norms.peak_frequency) == (np.inf, np.inf, 0)


@pytest.mark.parametrize("seed", range(8))
def test_the_peak_is_found_where_slicot_gives_up(seed, monkeypatch):
    def fail(*arguments, **options):
        raise ArithmeticError

    rng = np.random.default_rng(seed)
    a = rng.normal(size=(7, 7))
    a -= (np.linalg.eigvals(a).real.max() + 10 ** rng.uniform(-2, 0.5)) * np.eye(7)
    b, c, d = rng.normal(size=(7, 2)), rng.normal(size=(3, 7)), seed % 2 * rng.normal(size=(3, 2))
    system = control.ss(a, b, c, d)
    expected = control.linfnorm(system, tol=1e-12)[0]
    monkeypatch.setattr(control, "linfnorm", fail)
    assert casatens.norms(system).hinf == pytest.approx(expected, rel=1e-9)


def test_a_barely_damped_mode_beside_fast_ones_has_a_finite_peak():
    system = control.append(oscillator(1, 1e-11), *[oscillator(100, 0.1)] * 9)
    norms = casatens.norms(system)
    assert (norms.hinf, norms.peak_frequency) == pytest.approx((0.5e11, 0.5 / np.pi), rel=1e-4)
