"""The API reference is current, and the docstrings behind it are complete."""

import dataclasses
import inspect
import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest

api = SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[1] / "docs" / "make_api.py")))
CLASSES = {name: item for name, item in api.public().items() if inspect.isclass(item)}
CALLABLES = {
    name: item for name, item in api.public().items() if api.signature(item) is not None
} | {
    f"{name}.{key}": member
    for name, cls in CLASSES.items()
    for key, member in api.members(cls).items()
    if inspect.isfunction(member)
}


def test_the_page_is_current():
    current = api.PAGE.read_text(encoding="utf-8") == api.page()
    assert current, "run `python docs/make_api.py`"


@pytest.mark.parametrize("name", CALLABLES)
def test_every_argument_is_documented_and_no_other(name):
    item = CALLABLES[name]
    assert api.sections(item)[""]
    assert api.listed(item, "Parameters") == set(api.signature(item).parameters)


@pytest.mark.parametrize("name", CLASSES)
def test_every_attribute_is_documented(name):
    cls = CLASSES[name]
    summary = api.sections(cls)[""]
    assert summary
    fields = (
        [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    )
    bare = [key for key, member in api.members(cls).items() if not inspect.getdoc(member)]
    known = api.listed(cls, "Attributes") | api.listed(cls, "Parameters")
    missing = [key for key in fields + bare if key not in known and f"`{key}`" not in summary]
    assert [key for key in missing if not key.startswith("_")] == []
