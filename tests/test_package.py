"""The package is complete, and the examples in its docstrings run."""

import doctest
import importlib
import tomllib
from pathlib import Path

import casadi
import control
import numpy as np
import pytest

import casatens
import casatens.controllers

ROOT = Path(__file__).parents[1]
SOURCES = {
    ".".join(["casatens", *path.relative_to(base).with_suffix("").parts]): path
    for folder, base in (("casatens", ROOT / "casatens"), ("controllers", ROOT))
    for path in sorted((ROOT / folder).rglob("*.py"))
}
EXAMPLES = [name for name, path in SOURCES.items() if ">>> " in path.read_text(encoding="utf-8")]


def test_an_installation_holds_every_folder():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    folders = {name.rpartition(".")[0] for name in SOURCES}
    assert settings["tool"]["setuptools"]["packages"] == sorted(folders)


@pytest.mark.usefixtures("pyplot")
@pytest.mark.parametrize("name", EXAMPLES)
def test_the_examples_in_docstrings_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"casatens": casatens, "casadi": casadi, "control": control, "np": np}
    for package in (casatens, casatens.controllers):
        names |= {key: getattr(package, key) for key in package.__all__}
    module = importlib.import_module(name.removesuffix(".__init__"))
    flags = doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS
    outcome = doctest.testmod(module, globs=names | vars(module), optionflags=flags)
    assert outcome.attempted > 0
    assert outcome.failed == 0
