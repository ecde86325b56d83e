"""The viewer's page, as a file and in a real browser."""

import base64
import dataclasses
import io
import json
import re
import shutil
import sys

import numpy as np
import pytest
from cases import build, member, node, reference
from PIL import Image

import casatens
from casatens import CasatensError, CasatensWarning, FileError, ModelError

pytest.importorskip("plotly", reason="the viewer needs the extra casatens[viewer]")

HOSTILE = "</script><script>window.harmed=1</script><img src=x onerror=harmed=1><!--$title"
GREEN = (46, 158, 111)  # a node that touches the ground


@pytest.fixture(scope="module")
def landing():
    model = casatens.Model(reference("drop"))
    return casatens.simulate(model, np.linspace(0, 2.495, 500), tol=1e-4, compile=False)


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if not program:
        pytest.skip("no Chromium is on the PATH; on Debian, run `apt-get install chromium`")
    playwright = pytest.importorskip("playwright.sync_api", reason="playwright drives Chromium")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program, args=["--enable-unsafe-swiftshader"])


@pytest.fixture
def visit(browser):
    """Open a file with no network. The test fails if it has an error or asks for anything else."""
    context = browser.new_context(offline=True, viewport={"width": 640, "height": 480})
    context.set_default_timeout(120_000)
    page, faults, files = context.new_page(), [], []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("request", lambda request: request.url in files or faults.append(request.url))

    def open_file(path):
        files.append(path.as_uri())
        page.goto(path.as_uri())
        page.frames[-1].wait_for_selector("body[data-ready]")
        return page

    yield open_file
    context.close()
    assert faults == []


def settle(page):
    page.evaluate(
        "async () => { for (const _ of [1, 2]) await new Promise(requestAnimationFrame) }"
    )


def picture(page):
    """The pixels of the scene, without the controls and the clock."""
    settle(page)
    shot = page.screenshot(clip=page.locator("#view").bounding_box())
    return np.asarray(Image.open(io.BytesIO(shot)).convert("RGB"), int)


def changed(first, second):
    return (abs(first - second).max(axis=2) > 40).mean()


def green(pixels):
    return np.count_nonzero(abs(pixels - GREEN).max(axis=2) < 35)


def point_at(page, *nodes):
    """Put the pointer in the middle of some nodes, and read what it is told."""
    places = page.evaluate("pose.points.map(projector())")
    x, y, _ = np.mean([places[k] for k in nodes], axis=0)
    corner = page.locator("#view").bounding_box()
    page.mouse.move(corner["x"] + x, corner["y"] + y)
    settle(page)
    return page.inner_text("#tip")


def test_a_landing_can_be_scrubbed_played_orbited_and_zoomed(landing, visit, tmp_path):
    casatens.animate(landing, path := tmp_path / "run.html")
    assert path.stat().st_size < 3e6
    page = visit(path)
    assert page.get_attribute("#scrub", "max") == "499"
    aloft = picture(page)
    sample = np.count_nonzero(landing.contact_forces[:, :, 2], axis=1).argmax()
    page.fill("#scrub", str(sample))
    landed = picture(page)
    assert page.inner_text("#clock") == f"t = {landing.t[sample]:.3f} s"
    assert changed(aloft, landed) > 0.005
    assert green(aloft) == 0 < green(landed)
    page.fill("#scrub", "0")
    assert changed(aloft, picture(page)) < 1e-4

    page.click("#play")
    page.wait_for_function("frame > 0")
    page.click("#play")
    paused, clock = picture(page), page.inner_text("#clock")
    page.mouse.move(100, 100)
    page.mouse.down()
    page.mouse.move(200, 120, steps=2)
    page.mouse.up()
    turned = picture(page)
    page.mouse.wheel(0, -300)
    page.wait_for_timeout(200)
    assert min(changed(paused, turned), changed(turned, picture(page))) > 0.005
    assert (page.inner_text("#clock"), page.inner_text("#play")) == (clock, "Play")


def test_parts_give_their_forces_and_names_stay_text(visit, tmp_path):
    """A bob of 2 kg hangs still from one string, beside a slack one."""
    nodes = {
        "hook": node(0, 0, 0, fixed="xyz"),
        HOSTILE: node(0, 0, -1, mass=2),
        "wall": node(1, 0, -1, fixed="xyz"),
    }
    strings = {
        f"s{HOSTILE}": member(0, 1, stiffness=100, rest_length=0.8),
        "loose": member(1, 2, stiffness=100, rest_length=1.5),
    }
    bob = build(nodes, None, strings, (0, 0, -10), name=f"</title>{HOSTILE}")
    casatens.write_page(bob, path := tmp_path / "bob.html", labels=True)
    page = visit(path)
    assert page.title() == page.inner_text("h1") == bob.name
    assert page.locator("#names span").all_inner_texts() == [*nodes, *strings]
    assert point_at(page, 0, 1) == f"s{HOSTILE} (string)\ntension 20 N"
    assert point_at(page, 1) == f"{HOSTILE} (point mass)\nat 0.000, 0.000, -1.000 m"
    assert point_at(page, 1, 1, 1, 1, 1, 1, 1, 1, 2) == "loose (string)\nslack"
    assert page.locator("#key > span").all_inner_texts() == ["slack", "fixed", "point mass"]
    assert not page.is_visible("#play")
    assert page.evaluate("window.harmed") is None
    # The string with the largest tension is dark red, and the slack one sags.
    assert (abs(picture(page)[:, :500] - (165, 15, 21)).max(axis=2) < 20).sum() > 100
    heights = page.evaluate("view.data.find(({ name }) => name === 'slack').z.slice(3)")
    assert min(z for z in heights if z is not None) < heights[0] - 0.03


def test_a_notebook_shows_a_mode_with_every_kind_of_part(visit, tmp_path):
    """A plate of 1.5 kg hangs level from three strings, of which one passes over a pulley."""
    corners = [(1, 0), (-0.5, 1), (-0.5, -1)]
    nodes = {f"n{k}": node(*corner, 0) for k, corner in enumerate(corners)}
    nodes |= {f"top{k}": node(*corner, 1, fixed="xyz") for k, corner in enumerate(corners)}
    nodes["winch"] = node(2, 0, 1, fixed="xyz")
    strings = {f"s{k}": member(k, f"top{k}", stiffness=100, rest_length=0.95) for k in (1, 2)}
    strings["s0"] = member(0, "winch", via=["top0"], stiffness=100, rest_length=1.95)
    bodies = {"plate": {"nodes": [0, 1, 2], "mass": 1.5, "inertia": [0.2, 0.2, 0.4]}}
    plate = build(nodes, None, strings, (0, 0, -10), bodies=bodies, ground={"point": [0, 0, -1]})
    modes = casatens.modes(plate)
    (path := tmp_path / "notebook.html").write_text(
        f"<link rel=icon href=data:,>{modes._repr_html_()}"
    )
    frame = visit(path).frames[-1]
    assert frame.inner_text("h1").startswith("Mode 0")
    assert {"fixed", "pulley", "body", "ground"} <= {
        *frame.locator("#key > span").all_inner_texts()
    }
    before = frame.evaluate("pose.points")
    frame.fill("#scrub", "24")
    frame.wait_for_function("drawn === 24")
    swing = np.subtract(before, frame.evaluate("pose.points"))
    shape = modes.shapes[0]
    assert swing / abs(swing).max() == pytest.approx(shape / abs(shape).max(), abs=1e-5)


def test_the_supports_of_a_tower_are_not_cut_off(tmp_path):
    casatens.write_page(casatens.tower(2), path := tmp_path / "tower.html")
    shown = json.loads(re.search(r'"application/json">(.*?)</script>', path.read_text("utf-8"))[1])
    heights = np.frombuffer(base64.b64decode(shown["positions"]), "<f4")[2::3]
    supports = next(solid for solid in shown["solids"] if solid["kind"] == "fixed")
    lowest = heights.min() + supports["sizes"][0] * np.min(supports["corners"], axis=0)[2]
    assert lowest > -shown["axes"][2]["length"] / 2


def test_a_long_run_is_thinned_and_says_so(landing, tmp_path):
    arrays = {
        field.name: np.repeat(value, 40, axis=0)
        for field in dataclasses.fields(landing)
        if isinstance(value := getattr(landing, field.name), np.ndarray)
    }
    long = dataclasses.replace(landing, **arrays | {"t": np.arange(20_000) / 100})
    with pytest.warns(CasatensWarning, match="thinned to 5,000 of the run's 20,000 samples"):
        casatens.animate(long, path := tmp_path / "long.html")
    assert "Thinned to 5,000" in path.read_text(encoding="utf-8")
    assert path.stat().st_size < 10e6


def test_a_large_run_is_thinned_to_the_same_size(tmp_path):
    tower = casatens.tower(60)
    run = casatens.simulate(casatens.Model(tower), np.linspace(0, 1e-4, 1000), compile=False)
    with pytest.warns(CasatensWarning, match="of the run's 1,000 samples"):
        casatens.animate(run, path := tmp_path / "large.html")
    assert path.stat().st_size < 10e6


def test_structures_and_results_show_inline_and_without_plotly_as_text(landing, monkeypatch):
    for item in (landing, landing.structure):
        assert item._repr_html_().startswith('<iframe title="casatens viewer" sandbox=')
    monkeypatch.setitem(sys.modules, "plotly", None)
    assert landing._repr_html_() is None


def test_mistakes_are_named(landing, tmp_path, monkeypatch):
    with pytest.raises(FileError, match=r"extension for a page '\.png'"):
        casatens.write_page(landing, tmp_path / "a.png")
    with pytest.raises(ModelError, match="a Structure, a Result or Modes, got a str"):
        casatens.write_page("tbar", tmp_path / "a.html")
    monkeypatch.setitem(sys.modules, "plotly", None)
    with pytest.raises(CasatensError, match=r"casatens\[viewer\].*pip install plotly"):
        casatens.animate(landing, tmp_path / "a.html")
    assert list(tmp_path.iterdir()) == []
