import os
import runpy
from pathlib import Path

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the tests run in parallel already


@pytest.fixture(scope="session", autouse=True)
def private_compile_cache(tmp_path_factory):
    """Empty at the start of a run, and shared by its workers."""
    own = tmp_path_factory.getbasetemp()
    run = own.parent if "PYTEST_XDIST_WORKER" in os.environ else own
    os.environ["CASATENS_CACHE"] = str(run / "kernels")


@pytest.fixture
def pyplot():
    """Imported late, after the settings above. Its figures are closed when the test ends."""
    import matplotlib.pyplot as plt

    yield plt
    plt.close("all")


@pytest.fixture
def example(tmp_path, monkeypatch, pyplot):
    """Run a script of examples/, check that it drew a picture, and give its variables."""
    monkeypatch.chdir(tmp_path)

    def run(name):
        variables = runpy.run_path(str(Path(__file__).parents[1] / "examples" / f"{name}.py"))
        assert pyplot.imread(f"{name}.png").std() > 0.05
        return variables

    return run
