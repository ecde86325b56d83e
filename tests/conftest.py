import os

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(scope="session", autouse=True)
def private_compile_cache(tmp_path_factory):
    os.environ["CASATENS_CACHE"] = str(tmp_path_factory.mktemp("kernels"))
