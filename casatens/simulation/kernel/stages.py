"""The pattern of the stiff stepper's linear system. rodas5p.c describes its unknowns and cells."""

from __future__ import annotations

from typing import Any

import numpy as np

from .controller import Controller
from .factors import Terms, plan_solver
from .plan import Plan, link, shifted, stored_terms
from .sources import LANES, integers, struct


def plan_stages(plan: Plan, controller: Controller) -> tuple[Any, dict[str, int]]:
    """The struct `Stages`, and the lengths of the working arrays that it needs."""
    equations, outline = plan.equations, controller.outline
    n, rows, states = equations.size, len(equations.row_lengths), equations.states
    inputs = equations.assembly.sizes["input"] if controller.follows else 0
    at_w, at_u, at_own, size = np.cumsum(
        [n + rows, states, inputs, outline.feedback.states]
    ).tolist()

    parts, end = [], 0
    for piece, law in zip(plan.pieces, plan.laws, strict=True):
        index = law.placed.index
        v, power = index["coordinate"], index["total"] + size
        own = [v, shifted(index["row"], n), shifted(index["state"], at_w)]
        u = shifted(index["input"], at_u) if inputs else np.full_like(index["input"], -1)
        columns = [v, shifted(v, n), *(shifted(block, 2 * n) for block in (*own, u))]
        link(piece, law.stiff)
        piece.tangent = end
        terms, end = stored_terms(law.placed, law.tangent, [*own, power], columns, end)
        parts.append(terms)
    feedback_entries = end
    if controller.follows:
        i, j = (np.array(k, dtype=int) for k in controller.jacobian.sparsity_out(0).get_triplet())
        # The column of each entry of y. Nothing depends on the work.
        own_states = np.arange(at_own, size)
        of_y = np.r_[np.arange(n), 2 * n + np.r_[np.arange(n), at_w:at_u, 0, own_states]]
        parts.append(Terms(at_u + i, of_y[j], end + np.arange(len(i))))
        end += len(i)

    entries, height = Terms.join(parts), size + 1
    width = 2 * n + size
    keys = ((entries.rows == size) * width + entries.columns) * height + entries.rows
    keys, targets = np.unique(keys, return_inverse=True)
    group, cell_row = np.divmod(keys, height)
    by_q, by_a, by_all = np.searchsorted(group, [n, 2 * n, width]).tolist()
    cell, cell_column = np.full(end, len(keys), dtype=np.intc), group % max(width, 1)
    cell[entries.numbers] = targets

    unknown = np.r_[np.arange(n), np.arange(n), np.arange(size)][cell_column[:by_all]]
    every = np.arange(size)
    cells = Terms(cell_row[:by_all], unknown, np.arange(by_all))
    terms = Terms.join([cells, Terms(every, every, by_all + every)])
    solver, numbers = plan_solver(
        terms,
        size,
        slice(n, at_w),
        equations.assembly.carried,
        np.ones(len(terms.rows), dtype=bool),
        by_all + size,
        symmetric=False,
    )
    stages = struct("Stages")().fill(
        timed=controller.timed or any(law.timed for law in plan.laws),
        inputs=inputs,
        entries=end,
        feedback_entries=feedback_entries,
        by_q=by_q,
        by_a=by_a,
        by_all=by_all,
        cells=len(keys),
        cell=cell,
        cell_row=integers(cell_row),
        cell_column=integers(cell_column),
        solver=solver,
    )
    lengths = {"stiff_numbers": numbers, "entries": end, "cells": len(keys), "changes": width}
    return stages, lengths | {"elimination": LANES * size}
