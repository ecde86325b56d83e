"""The reference structures and their right answers."""

import json
from pathlib import Path

import casatens

REFERENCE = Path(__file__).parent / "reference"


def read(name):
    return json.loads((REFERENCE / f"{name}.json").read_text())


def reference(name):
    return casatens.from_dict(read(name))
