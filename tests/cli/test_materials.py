"""Safety factors on the command line."""

import math
import shlex

import pytest
from click.testing import CliRunner
from hardware import hoist

import casatens
from casatens.cli import main

WIRE = "--materials strings.yield_stress=1.5e9"
STATIC = 1.5e9 * math.pi * 5e-4**2 / 98.1


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    casatens.save(hoist(), "bare.yaml")
    casatens.save(hoist(radius=5e-4, pretension=0, damping=0), "dropped.yaml")
    (tmp_path / "wire.yaml").write_text("materials:\n  strings: {yield_stress: 1.5e9}\n")


def run(command, status=0):
    outcome = CliRunner().invoke(main, shlex.split(command), catch_exceptions=False)
    assert outcome.exit_code == status, outcome.output
    return outcome.output


@pytest.mark.parametrize(
    "materials", [WIRE, "--materials wire.yaml", "--materials '{strings: {yield_stress: 1.5e9}}'"]
)
def test_check_reports_the_weakest_member(materials):
    report = run(f"check bare.yaml --defaults strings.radius=5e-4 {materials}")
    assert f"least safety factor {STATIC:.4g}, against yield of 'c'\n" in report


def test_a_run_reports_the_time_of_the_worst_and_so_does_its_file():
    verdict = f"least safety factor {STATIC / 2:.4g}, against yield of 'c' at 0.0314 s"
    assert verdict in run(f"simulate dropped.yaml --until 0.05 --samples 501 --out a.npz {WIRE}")
    assert verdict in run(f"check a.npz {WIRE}")
    assert "safety" not in run("check a.npz")


@pytest.mark.parametrize(
    ("materials", "message"),
    [
        (WIRE, "--defaults bars.radius=0.005,strings.radius=0.001"),
        ("--materials cables.yield_stress=1", "unknown section 'cables'"),
        ("--materials steel", "write bars.yield_stress=1"),
        ("--materials strings.yield_stress=high", "expected a number, got 'high'"),
    ],
)
def test_bad_materials_are_refused_before_the_run(materials, message):
    report = run(f"simulate bare.yaml {materials}", status=2)
    assert message in report
    assert "simulated" not in report
