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
