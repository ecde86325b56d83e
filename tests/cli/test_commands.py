"""The command line, as a user meets it."""

import json
import os
import re
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from cases import REFERENCE, build, member, node, read
from click.testing import CliRunner
from PIL import Image

import casatens
from casatens.cli import main
from casatens.simulation.driver import Run

ROOT = Path(__file__).parents[2]
PYTHON = {"env": os.environ | {"PYTHONPATH": str(ROOT)}, "text": True}


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(command, status=0):
    outcome = CliRunner().invoke(main, shlex.split(command), catch_exceptions=False)
    assert outcome.exit_code == status, outcome.output
    return outcome


def number(label, outcome):
    return float(re.search(rf"{label} +(\S+)", outcome.stdout)[1])


def test_the_demo_reports_its_errors_and_writes_its_files():
    outcome = run("simulate tbar --until 10 --out run.npz --plot run.png")
    assert number("length error", outcome) < 1e-13
    assert number("energy error", outcome) < 1e-12
    assert outcome.stderr == ""
    assert casatens.load("run.npz").t == pytest.approx(np.linspace(0, 10, 1001))
    with Image.open("run.png") as picture:
        assert np.asarray(picture).std() > 10


def test_options_reach_the_solver():
    options = "--method stiff --tol 1e-5 --correction none --no-compile"
    outcome = run(f"simulate tbar --until 1 --samples 3 {options} --out run.npz --animate run.gif")
    stats = casatens.load("run.npz").stats
    assert (stats.method, stats.tol, stats.correction) == ("stiff", 1e-5, "none")
    assert number("length error", outcome) > 1e-12
    with Image.open("run.gif") as film:
        assert film.n_frames == 3


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("tbra", "did you mean 'tbar'"),
        ("absent.yaml", "cannot be read"),
        ("tbar --out absent/run.npz", "cannot be written"),
        ("tbar --out run.npy", "did you mean '.npz'"),
        ("tbar --out run.npz --plot run.doc", "extension for a picture"),
        ("tbar --animate run.avi", "extension for an animation"),
        ("tbar --plot folder.png", "is a folder"),
        ("own.mat --out ./own.mat", "is the source"),
        ("tbar --samples 1000000000000", "lower --samples"),
        ("tbar --defaults mass=1", "bars.mass=1"),
        ("tbar --defaults '{bars: [1'", "bars.mass=1"),
        ("tbar --defaults bars.mas=1", "did you mean 'mass'"),
    ],
)
def test_a_refusal_is_one_line_and_comes_before_the_run(arguments, cause, monkeypatch):
    Path("folder.png").mkdir()
    casatens.save(casatens.load("tbar"), "own.mat")
    monkeypatch.setattr(casatens, "simulate", lambda *_, **__: pytest.fail("the run began"))
    outcome = run(f"simulate {arguments}", 2)
    (line,) = outcome.output.splitlines()
    assert line.startswith("Error: ")
    assert cause in line
    assert sorted(os.listdir()) == ["folder.png", "own.mat"]


@pytest.mark.parametrize(
    "option", ["--until nan", "--until 0", "--until inf", "--samples 1", "--tol -1", "--method rk4"]
)
def test_a_senseless_number_is_refused_by_name(option):
    assert option.split()[0].strip("-") in run(f"simulate tbar {option}", 2).stderr


def test_a_run_that_fails_midway_saves_what_it_reached():
    blow = {"node": "n3", "force": [1e40, 0, 0], "signal": {"type": "step", "start": 0.55}}
    casatens.save(casatens.load("tbar").with_loads([blow]), "blown.json")
    outcome = run("simulate blown.json --until 1 --samples 11 --out run.npz", 2)
    assert "stopped at t = 0.55" in outcome.stderr
    assert casatens.load("run.npz").t[-1] == 0.5


def test_a_warning_is_one_line():
    casatens.save(casatens.load("tbar").change("n3", velocity=[1, 0, 0]), "pushed.yaml")
    (line,) = run("simulate pushed.yaml --until 0.1 --samples 2").stderr.splitlines()
    assert line.startswith("Warning: ")
    assert ".py" not in line


@pytest.mark.parametrize(
    "defaults",
    [
        "bars.mass=2,strings.stiffness=1e2",
        "bars.mass=5 --defaults bars.mass=2 --defaults strings.stiffness=100",
        """'{"bars": {"mass": 2}, "strings": {"stiffness": 1e2}}'""",
        "materials.yaml",
    ],
)
def test_geometry_alone_needs_defaults(defaults):
    geometry = {"N": [[0, 1, 2], [0, 0, 0], [0, 1, 0]], "C_s": [[0, -1, 1]]}
    scipy.io.savemat("shape.mat", geometry | {"C_b": [[-1, 1, 0], [-1, 0, 1]]})
    Path("materials.yaml").write_text("bars: {mass: 2}\nstrings:\n  stiffness: 1e2\n")
    assert re.search("mass.*stiffness.*--defaults", run("check shape.mat", 2).stderr)
    run(f"convert shape.mat shape.yaml --defaults {defaults}")
    structure = casatens.load("shape.yaml")
    assert (structure.bars.mass.tolist(), structure.strings.stiffness.tolist()) == ([2, 2], [100])


def test_check_reads_two_tables_and_draws_their_names():
    Path("a.csv").write_text("name,x,y,z,fixed\npivot,0,0,0,xyz\ntip,1,0,0,\n")
    Path("b.csv").write_text("name,type,from,to,mass\nrod,bar,pivot,tip,3\n")
    outcome = run("check a.csv b.csv --plot shape.svg")
    assert (number("mass", outcome), number("degrees of freedom", outcome)) == (3, 2)
    assert "<!-- pivot -->" in Path("shape.svg").read_text()


def test_modes_of_a_hanging_mass_once_it_has_settled():
    nodes = {"top": node(0, 0, 0, fixed="xyz"), "bob": node(0, 0, -1, mass=2)}
    string = {"s": member("top", "bob", stiffness=200, damping=4)}
    casatens.save(build(nodes, None, string, gravity=(0, 0, -10)), "bob.json")
    assert "--equilibrium" in run("modes bob.json", 2).stderr
    outcome = run("modes bob.json --equilibrium --mode 2 --plot mode.svg")
    table = np.loadtxt(outcome.stdout.splitlines()[2:5])
    assert 2 * np.pi * table[:, 1] == pytest.approx([np.sqrt(10 / 1.1)] * 2 + [10])
    assert table[:, 2] == pytest.approx([0, 0, 0.1])
    assert "Mode 2: 1.592 Hz" in Path("mode.svg").read_text()


def test_norms_match_the_reference():
    case = read("expected_linear")[0]
    signals = f"--inputs {','.join(case['inputs'])} --outputs {','.join(case['outputs'])}"
    source = shlex.quote(str(REFERENCE / f"{case['structure']}.json"))
    outcome = run(f"norms {source} {signals} --out system.mat")
    assert number("H2", outcome) == pytest.approx(case["h2"])
    assert number("H-infinity", outcome) == pytest.approx(case["hinf"])
    assert scipy.io.loadmat("system.mat")["A"].shape == (8, 8)


def test_an_infinite_norm_comes_with_its_reason():
    command = "norms tbar --equilibrium --input s2 --output n3_x"
    assert "--control" in run(command, 2).stderr
    outcome = run(f"{command} --control rest_length")
    assert number("H2", outcome) == np.inf
    assert "undamped" in outcome.stdout


def test_convert_takes_structures_and_runs():
    run("convert ball ball.xlsx")
    run("convert ball.xlsx ball.json")
    assert casatens.load("ball.json") == casatens.load("ball")
    assert "casatens simulate" in run("convert ball ball.npz", 2).stderr
    run("simulate tbar --until 1 --samples 3 --out run.npz")
    run("convert run.npz run.csv")
    run("convert run.npz tbar.json")
    assert np.loadtxt("run.csv", delimiter=",", skiprows=1)[:, 0].tolist() == [0, 0.5, 1]
    assert json.loads(Path("tbar.json").read_text())["name"] == "tbar"


def test_the_version_and_a_missing_argument_are_told():
    assert run("--version").stdout.startswith("casatens")
    assert "SOURCE and TARGET" in run("convert tbar", 2).stderr


def test_the_docs_name_every_option():
    page = (ROOT / "docs" / "command-line.md").read_text(encoding="utf-8")
    options = {p.opts[0] for command in main.commands.values() for p in command.params}
    assert [name for name in options if name.startswith("--") and f"`{name}" not in page] == []


def test_a_plain_run_imports_nothing_slow_and_needs_no_unicode_terminal():
    casatens.save(build({"節": node(0, 0, 0, mass=1)}, gravity=(0, 0, -1)), "one.json")
    script = (
        "import sys; from casatens.cli import main; sys.stdout.reconfigure(encoding='ascii')\n"
        "for source in ('tbar', 'one.json'): main(['simulate', source], standalone_mode=False)\n"
        "slow = 'matplotlib control yaml openpyxl scipy.io scipy.linalg scipy.optimize'.split()\n"
        "print([name for name in slow if name in sys.modules])"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], **PYTHON)
    assert printed.count("energy error") == 2
    assert printed.endswith("[]\n")


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_stops_a_run_cleanly():
    # The warning about this velocity tells that the run is about to begin.
    casatens.save(casatens.load("tbar").change("n3", velocity=[1, 0, 0]), "pushed.json")
    command = "-m casatens simulate pushed.json --until 1e7 --no-compile --out run.npz"
    with subprocess.Popen(
        [sys.executable, *command.split()],
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        **PYTHON,
    ) as process:
        try:
            assert process.stderr.readline().startswith("Warning")
            time.sleep(0.5)
            process.send_signal(signal.SIGINT)
            assert process.wait(20) == 130
        finally:
            process.kill()
        assert process.stderr.read().strip() == "Interrupted."
    assert os.listdir() == ["pushed.json"]


def test_ctrl_c_saves_the_samples_reached(monkeypatch):
    reach = Run.reach

    def pressed(run, t):
        if t > 0.35:
            raise KeyboardInterrupt
        return reach(run, t)

    monkeypatch.setattr(Run, "reach", pressed)
    run("simulate tbar --until 1 --samples 11 --out run.npz", 130)
    assert casatens.load("run.npz").t == pytest.approx([0, 0.1, 0.2, 0.3])


@pytest.mark.parametrize(("height", "floor"), [(0.5, 0), (-3, -3)])
def test_the_ground_option_catches_a_falling_mass(height, floor):
    casatens.save(build({"p": node(0, 0, height, mass=2)}, gravity=(0, 0, -10)), "mass.json")
    run("simulate mass.json --ground --until 20 --tol 1e-7 --out run.npz")
    result = casatens.load("run.npz")
    assert result.positions[-1, 0, 2] == pytest.approx(floor, abs=0.01)
    assert result.contact_forces[500:, 0, 2].mean() == pytest.approx(20, rel=0.05)


@pytest.mark.parametrize(
    "command",
    [
        "simulate tbar --until 1 --plot",
        "simulate tbar --until 1 --animate",
        "check sixbar --plot",
        "modes tbar --equilibrium --plot",
        "modes tbar --equilibrium --animate",
        "convert arm",
    ],
)
def test_a_page_serves_for_any_picture_or_film(command):
    run(f"{command} view.html")
    assert "Plotly" in Path("view.html").read_text(encoding="utf-8")
