"""The size of the viewer's page for 500 samples of a landing, and how fast Chromium plays it.

A headless Chromium draws in software, so the frames a second are the least that one will see. With
a graphics card, the time that the player's own script takes for a frame sets the limit.
"""

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright

import casatens

SECONDS = 5
PLAY = """async (seconds) => {
  const spent = [], plain = draw;
  draw = () => { const start = performance.now(); plain(); spent.push(performance.now() - start); };
  play(true);
  await new Promise((done) => setTimeout(done, 1000 * seconds));
  play(false), draw = plain;
  return spent;
}"""


def processor_time(browser):
    """That of all the browser's processes, in s."""
    answer = browser.new_browser_cdp_session().send("SystemInfo.getProcessInfo")
    return sum(process["cpuTime"] for process in answer["processInfo"])


if not (chromium := shutil.which("chromium")):
    print("The viewer was not measured: there is no chromium on the PATH.")
    sys.exit()
drop = casatens.load(Path(__file__).parents[1] / "tests/reference/drop.json")
result = casatens.simulate(casatens.Model(drop), np.linspace(0, SECONDS, 500), tol=1e-5)
with tempfile.TemporaryDirectory() as folder, sync_playwright() as driver:
    casatens.animate(result, path := Path(folder, "run.html"))
    browser = driver.chromium.launch(executable_path=chromium, args=["--enable-unsafe-swiftshader"])
    page = browser.new_page(viewport={"width": 800, "height": 560})
    page.goto(path.as_uri())
    page.wait_for_selector("body[data-ready]")
    page.evaluate(PLAY, 1)  # the first frames compile shaders
    before = processor_time(browser)
    spent = page.evaluate(PLAY, SECONDS)
    cost = (processor_time(browser) - before) / len(spent)
    print(f"The page takes {path.stat().st_size / 1e6:.1f} MB.")
    print(f"It plays {len(spent) / SECONDS:.0f} frames a second.")
    print(f"A frame takes {1e3 * cost:.0f} ms of processor time.")
    print(f"The player's script takes {np.median(spent):.1f} ms a frame.")
