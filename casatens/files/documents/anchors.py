"""Anchors as YAML 1.2 allows them, such as ``&steel_1.5mm``, for a scanner of YAML 1.1.

libyaml takes only letters, digits, ``-`` and ``_`` in an anchor. Any other character is therefore
spelt with those before the text is scanned, and spelt back wherever it turns up in a value.
"""

from __future__ import annotations

import os
import re

from .census import YAML_QUOTED

# A colon at the end is left alone, since it makes the alias a key.
_ANCHOR = r"[&*](?<![^\s\[{,:].)[^\s,\[\]{}]*[^\s,\[\]{}:]"
_FOREIGN = re.compile(r"[^A-Za-z0-9_-]")


class Respelling:
    """A text whose anchors libyaml can scan, and the way back to what was typed."""

    def __init__(self, text: str) -> None:
        self.mark = f"-{os.urandom(6).hex()}-"  # which no text holds by itself
        self.text = text
        if "&" in text or "*" in text:
            self.text = re.sub(f"{YAML_QUOTED}|{_ANCHOR}", self._respell, text)
        self.changed = self.text != text

    def _respell(self, found: re.Match[str]) -> str:
        if found[0][0] not in "&*":
            return found[0]
        return found[0][0] + _FOREIGN.sub(lambda c: f"{self.mark}{ord(c[0]):06x}", found[0][1:])

    def as_typed(self, text: str) -> str:
        """Undo the respelling in a value, or in a part of the text."""
        if not self.changed:
            return text
        return re.sub(self.mark + "([0-9a-f]{6})", lambda code: chr(int(code[1], 16)), text)
