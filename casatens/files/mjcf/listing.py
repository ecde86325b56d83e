"""What the reader and the export share: their conventions, and the naming of parts."""

from __future__ import annotations

from collections.abc import Sequence

START = "start"  # the keyframe that holds the starting state
NO_LIMIT = 1e10  # mjMAXVAL, which stands for infinity in a range

_PLURALS = {"body": "bodies", "equality": "equality constraints", "key": "keyframes"}
_SINGULARS = {"equality": "equality constraint", "key": "keyframe"}


def listing(kind: str, names: Sequence[str]) -> str:
    """Word a list of any length, as in ``bars 'b1', 'b2', 'b3' and 9 more``."""
    more = f" and {len(names) - 3:,} more" if len(names) > 3 else ""
    noun = _PLURALS.get(kind, f"{kind}s") if len(names) > 1 else _SINGULARS.get(kind, kind)
    return f"{noun} {', '.join(repr(name[:80]) for name in names[:3])}{more}"


def spare_name(wanted: str, taken: set[str]) -> str:
    """Take a name, with underscores added until it is free."""
    while wanted in taken:
        wanted += "_"
    taken.add(wanted)
    return wanted
