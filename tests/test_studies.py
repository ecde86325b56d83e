"""The examples that redo the paper's studies, against what the paper and physics say."""

from types import SimpleNamespace

import numpy as np
import pytest
from cases import read


@pytest.fixture
def run(example):
    return lambda name: SimpleNamespace(**example(name))


def test_cartesian_and_minimal_coordinates_give_one_motion(run):
    study = run("paper_minimal_coordinates")
    assert np.ptp(study.tip.real) > 0.2
    assert abs(study.difference).max() < 1e-9
    # The other studies take a tight run as their benchmark.
    tight = study.casatens.simulate(study.casatens.Model(study.tbar), study.times, tol=1e-15)
    assert abs(tight.signal("n3_x") - study.tip.real).max() < 1e-12


def test_lengths_and_energy_drift_without_the_correction(run):
    errors = run("paper_drift").errors
    corrected = errors["energy", 1e-10]
    assert corrected[0, -1] < 1e-13
    assert corrected[1, -1] < 1e-12
    for tol in (1e-10, 1e-14):
        drift = errors["none", tol][:2]
        assert (drift[:, -1] > 5 * drift[:, 100]).all()
        assert (drift[:, -1] > 10 * corrected[:2, -1]).all()


def test_a_tighter_tolerance_takes_more_steps_for_a_smaller_error(run):
    study = run("paper_run_time")
    for _, steps, errors in study.table.values():
        assert (np.diff(steps) > 0).all()
        assert (errors < 100 * study.tolerances).all()


def test_the_energy_correction_matters_most_for_large_motions_and_loose_tolerances(run):
    errors = run("paper_energy_correction").errors
    assert len(errors) == 12
    for (fraction, tol, state), (motion, energy, length) in errors.items():
        assert motion < 100 * tol
        assert length < 1e-13
        assert energy < 1e-11 if state == "on" else energy > 100 * errors[fraction, tol, "on"][1]
    for tol in (1e-6, 1e-10):
        assert errors[0.5, tol, "off"][1] > errors[0.9, tol, "off"][1]
    assert errors[0.5, 1e-6, "on"][0] < errors[0.5, 1e-6, "off"][0]


def test_the_arm_and_the_ball_hold_lengths_and_energy_for_20_s(run):
    results = run("paper_arm_and_ball").results
    for name, loaded in (("arm", "n10_z"), ("ball", "n7_y")):
        result = results[name]
        assert result.t[-1] == 20
        assert abs(result.length_error).max() < 1e-13
        assert abs(result.energy_error).max() < 1e-11
        assert result.tensions.min() == 0
        assert np.corrcoef(result.signal(loaded), np.sin(result.t))[0, 1] > 0.9


def test_compressible_bars_differ_from_rigid_ones_as_one_over_the_modulus(run):
    gaps = run("paper_compressible").gaps
    assert 1e-7 < gaps[68e9] < 1e-6
    for modulus, gap in gaps.items():
        assert gap * modulus == pytest.approx(gaps[1e9] * 1e9, rel=0.1)


def test_hdpe_against_aluminium(run):
    table = run("paper_materials").table
    for name, mass in (("HDPE", 75.4), ("aluminium", 212.1)):
        row, cases = table[name], read("expected_linear")
        expected = next(case for case in cases if case["structure"] == f"tbar_{name.lower()}")
        assert row["mass"] == pytest.approx(mass, abs=0.05)
        assert (row["H2"], row["Hinf"]) == pytest.approx((expected["h2"], expected["hinf"]))
        assert row["compliance"] == pytest.approx(np.linalg.eigvalsh(expected["dc_gain"])[::-1])
        assert row["peak ratio"] < row["H2"]
        assert row["energy ratio"] < row["Hinf"]
    for ratio in ("peak ratio", "energy ratio"):
        assert table["HDPE"][ratio] < table["aluminium"][ratio]


def test_the_gallery_shows_what_its_titles_say(run):
    gallery = run("gallery")
    assert gallery.arm.signal("n10_z")[-1] > 1
    assert not gallery.robot.contact_forces[0].any()
    assert all(gallery.robot.signal(foot).max() > 6 * 9.8 for foot in gallery.feet)
