"""CTSFEM's clustering matrix ``S``, which joins members into cables that run over pulleys."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np
import scipy.sparse

from casatens.structure.checks import refusal, shown

from .scope import Scope

_REMEDY = "to treat each span as a string of its own, clear S and the variables that end in _c"


def cable_of_each_span(scope: Scope, spans: int) -> np.ndarray:
    """Give the row of ``S`` that each member belongs to, or its own number if there is no ``S``."""
    # A script that reuses S for singular values leaves the clustering in the solver's input.
    for holder in (scope, scope.struct("data")):
        if (entries := _clustering(holder, spans)) is None:
            continue
        per_span = np.bincount(entries.col, entries.data, spans)
        if (per_span != 1).any():
            span = int(np.argmax(per_span != 1))
            raise refusal(
                ("S",),
                f"leads {per_span[span]:g} cables over pulleys along member {span + 1}, where each "
                f"member must belong to exactly one; correct that column, or, {_REMEDY}",
            )
        if len(empty := np.setdiff1d(np.arange(entries.shape[0]), entries.row)):
            raise refusal(("S",), f"the cable of row {empty[0] + 1} has no member; remove the row")
        return entries.row[np.argsort(entries.col)]
    return np.arange(spans)


def _clustering(scope: Scope, spans: int) -> Any:
    """Give the entries of ``S``, unless it is some other matrix of that name."""
    matrix = scope.peek("S")
    shape: tuple[int, ...] = getattr(matrix, "shape", ())
    if len(shape) != 2 or shape[1] != spans or not 0 < shape[0] <= spans:
        return None
    entries = scipy.sparse.coo_array(matrix, dtype=float)
    entries.eliminate_zeros()
    is_diagonal = (entries.row == entries.col).all()  # singular values, or nothing clustered
    # A cable that runs twice along a member has a 2 there, and still has its own row of l0_c.
    has_cables = shape[0] < spans and getattr(scope.peek("l0_c"), "size", 0) == shape[0]
    is_count = np.isin(entries.data, np.arange(1, 100) if has_cables else 1).all()
    return entries if is_count and not is_diagonal else None


def paths(ends: np.ndarray, cable: np.ndarray) -> list[list[int]]:
    """Give each cable's nodes from end to end, whatever the order and direction of its spans."""
    spans: list[list[list[int]]] = [[] for _ in range(cable.max(initial=-1) + 1)]
    for row, pair in zip(cable.tolist(), ends.tolist(), strict=True):
        spans[row].append(pair)
    return [pairs[0] if len(pairs) == 1 else _trail(pairs, row) for row, pairs in enumerate(spans)]


def _trail(spans: list[list[int]], row: int) -> list[int]:
    """Walk every span once, by Hierholzer's method. Any such walk has the same length."""
    exits: defaultdict[int, list[tuple[int, int]]] = defaultdict(list)
    for span, (start, end) in reversed(list(enumerate(spans))):
        exits[start].append((span, end))
        exits[end].append((span, start))
    odd = [node for pair in spans for node in pair if len(exits[node]) % 2]
    loose = list(dict.fromkeys(odd))
    walked: set[int] = set()
    stack, trail = [loose[0] if loose else spans[0][0]], []
    while stack:
        if not exits[stack[-1]]:
            trail.append(stack.pop())
            continue
        span, node = exits[stack[-1]].pop()
        if span not in walked:
            walked.add(span)
            stack.append(node)
    if len(loose) > 2 or len(walked) < len(spans):
        pairs = shown([[start + 1, end + 1] for start, end in spans])
        raise refusal(
            ("S",),
            f"row {row + 1} joins the spans {pairs}, which branch or lie apart, so no one cable "
            f"can run over pulleys along them; give each chain or loop its own row, or, {_REMEDY}",
        )
    return trail[::-1]
