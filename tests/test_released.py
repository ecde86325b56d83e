"""Whatever a release offered is still there: functions, arguments, attributes and flags.

To add a new release to the record, run ``python tests/test_released.py`` in it.
"""

import dataclasses
import inspect
import json
from pathlib import Path

import pytest

import casatens
import casatens.controllers
from casatens.cli import main

RECORD = Path(__file__).parent / "reference" / "released.json"
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
REQUIRED = "<required>"


def arguments(function):
    """The name, kind and default of each, in order."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # an exception with no constructor of its own
        return []
    return [
        f"{p.name} {p.kind.name} {REQUIRED if p.default is p.empty else repr(p.default)}"
        for p in parameters
    ]


def surface():
    """The arguments of everything public by its dotted name; an attribute has none."""
    found = {}
    for module in (casatens, casatens.controllers):
        for name in module.__all__:
            item, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = arguments(item) if callable(item) else []
            if not inspect.isclass(item) or issubclass(item, BaseException):
                continue
            fields = dataclasses.fields(item) if dataclasses.is_dataclass(item) else ()
            for key in [*dir(item), *(field.name for field in fields)]:
                if key == "__call__" or not key.startswith("_"):
                    member = inspect.getattr_static(item, key, None)
                    found[f"{path}.{key}"] = arguments(member) if inspect.isfunction(member) else []
    for name, command in main.commands.items():
        for option in command.params:
            for flag in (*option.opts, *option.secondary_opts):
                found[f"casatens {name} {flag}"] = []
                for choice in getattr(option.type, "choices", ()):
                    found[f"casatens {name} {flag} {choice}"] = []
    return found


def breaks(released, current):
    """Why a call that the released arguments allowed might now fail or differ."""
    old, new = ([argument.split(" ", 2) for argument in each] for each in (released, current))
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        if name not in now:
            yield f"{name} is gone"
        elif kind in POSITIONAL and (now[name][0] != place or now[name][1] not in POSITIONAL):
            yield f"{name} has moved"
        elif default not in (REQUIRED, now[name][2]):
            yield f"{name} has another default"
    for name, kind, default in new:
        if default == REQUIRED and "VAR" not in kind and name not in [each[0] for each in old]:
            yield f"{name} is new and required"


def test_nothing_released_is_broken():
    current, faults = surface(), []
    for name, released in json.loads(RECORD.read_text()).items():
        reasons = breaks(released, current[name]) if name in current else ["it is gone"]
        faults += [f"{name}: {reason}" for reason in reasons]
    assert faults == []


@pytest.mark.parametrize(
    ("changed", "fault"),
    [
        (lambda a, b=1, *, c=2, d=3: 0, None),
        (lambda a, d=3, b=1, *, c=2: 0, "b has moved"),
        (lambda a, b=2, *, c=2: 0, "b has another default"),
        (lambda a, b=1: 0, "c is gone"),
        (lambda a, b=1, *, c=2, d: 0, "d is new and required"),
    ],
)
def test_a_break_is_noticed(changed, fault):
    released = arguments(lambda a, b=1, *, c=2: 0)
    assert next(breaks(released, arguments(changed)), None) == fault


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in surface().items())
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
