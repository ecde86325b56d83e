"""Branches and loops inside a CasADi graph, which run the same interpreted or compiled."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import casadi as ca

Scope = dict[str, Any]  # names -> casadi.MX
Block = Callable[[Scope], Scope]  # reads a scope and returns the entries that it changes


def when(condition: ca.MX, block: Block, scope: Scope) -> Scope:
    """The changes of `block`, which runs only if `condition` is 1. It can add no new names."""
    symbols = _symbols(scope)
    changes = block(symbols)
    used = {symbol.name() for symbol in ca.symvar(ca.veccat(*changes.values()))}
    names = [name for name in scope if name in used or name in changes]
    inputs = [symbols[name] for name in names]
    taken = ca.Function("taken", inputs, list(changes.values()))
    skipped = ca.Function("skipped", inputs, [symbols[name] for name in changes])
    branch = ca.Function.if_else("branch", taken, skipped)
    outputs = branch.call([condition, *(scope[name] for name in names)])
    return dict(zip(changes, outputs, strict=True))


def repeat(
    condition: Callable[[Scope], ca.MX], block: Block, scope: Scope, widths: Sequence[int]
) -> Scope:
    """Run `block` while `condition` holds, at most the product of `widths` times.

    CasADi has no while loop. Nested groups of guarded calls stand in for one: when the condition
    fails, whole groups are skipped at once.
    """
    for width in widths:
        guarded = _as_call(partial(_guarded, condition, block), scope)
        block = partial(_in_a_row, guarded, width)
    return block(scope)


def scalar(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call `function` as one piece of scalar code, which is far cheaper than scalar MX nodes."""
    symbols = [ca.SX.sym("a", ca.MX(argument).sparsity()) for argument in arguments]
    outputs = function(*symbols)
    outputs = list(outputs) if isinstance(outputs, tuple) else [outputs]
    return ca.Function("scalar", symbols, outputs)(*arguments)


def _symbols(scope: Scope) -> Scope:
    return {name: ca.MX.sym(name, value.sparsity()) for name, value in scope.items()}


def _guarded(condition: Callable[[Scope], ca.MX], block: Block, scope: Scope) -> Scope:
    return when(condition(scope), block, scope)


def _as_call(block: Block, scope: Scope) -> Block:
    """The block as one function, so that its graph is built once however often it is called."""
    symbols = _symbols(scope)
    changes = block(symbols)
    function = ca.Function("block", list(symbols.values()), list(changes.values()))
    return lambda s: dict(zip(changes, function.call([s[name] for name in symbols]), strict=True))


def _in_a_row(block: Block, count: int, scope: Scope) -> Scope:
    changes: Scope = {}
    for _ in range(count):
        changes = block(scope | changes)
    return changes
