"""Apply one element's scalar function to many elements, with no operation wasted."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import casadi as ca

from .element import Expr

_Scaled = tuple[float, Expr]  # a factor that is a power of two, and what it multiplies

_VECTORIZED = 16  # from this many elements, an MX operation on all of them beats a call for each
_OPERATIONS_AN_ELEMENT = 10  # a longer law needs more elements to repay the building of its graph


def apply_to_rows(law: ca.Function, arguments: Sequence[Expr], count: int) -> list[Expr]:
    """`law` on each of `count` rows. An argument with one row serves all."""
    if not any(law.instruction_id(k) == ca.OP_CALL for k in range(law.n_instructions())):
        enough = max(_VECTORIZED, law.n_instructions() / _OPERATIONS_AN_ELEMENT)
        if count >= enough and any(isinstance(argument, ca.MX) for argument in arguments):
            outputs = replay(law, [ca.horzsplit(argument) for argument in arguments], ca.MX)
            return [ca.hcat([_spread(entry, count) for entry in output]) for output in outputs]
        symbols = law.sx_in()
        outputs = replay(law, [ca.vertsplit(symbol) for symbol in symbols], ca.SX)
        law = ca.Function("element", symbols, [ca.vcat(o) for o in outputs], {"cse": True})
    return [output.T for output in law.map(count).call([argument.T for argument in arguments])]


def replay(law: ca.Function, inputs: Sequence[Any], sym: Expr) -> list[list[Expr]]:
    """Run the instructions on other values, and cancel the halves and twos that AD leaves behind.

    They are a sixth of the work, and moving a power of two changes no bit of the result.
    """
    work: dict[int, _Scaled] = {}
    outputs: list[list[Expr]] = [[None] * law.nnz_out(i) for i in range(law.n_out())]
    for k in range(law.n_instructions()):
        op, source, target = (
            law.instruction_id(k),
            law.instruction_input(k),
            law.instruction_output(k),
        )
        if op == ca.OP_OUTPUT:
            outputs[target[0]][target[1]] = _times(*work[source[0]])
        elif op == ca.OP_INPUT:
            work[target[0]] = 1.0, inputs[source[0]][source[1]]
        elif op == ca.OP_CONST:
            value = law.instruction_constant(k)
            power_of_two = abs(math.frexp(value)[0]) == 0.5
            work[target[0]] = (value, sym(1)) if power_of_two else (1.0, sym(value))
        else:
            work[target[0]] = _operate(op, [work[i] for i in source], sym)
    return outputs


def _operate(op: int, operands: list[_Scaled], sym: Expr) -> _Scaled:
    (a, x), (b, y) = operands[0], operands[-1]
    if op in (ca.OP_TWICE, ca.OP_NEG):
        return (2 * a if op == ca.OP_TWICE else -a), x
    if op in (ca.OP_MUL, ca.OP_SQ):
        return a * b, x * y
    if op == ca.OP_DIV:
        return a / b, x / y
    if op in (ca.OP_ADD, ca.OP_SUB):
        ratio = (b if op == ca.OP_ADD else -b) / a
        return a, (x + _times(ratio, y) if ratio > 0 else x - _times(-ratio, y))
    if len(operands) == 1:
        return 1.0, sym.unary(op, _times(a, x))
    size = max(x.numel(), y.numel())
    return 1.0, sym.binary(op, _spread(_times(a, x), size), _spread(_times(b, y), size))


def _times(factor: float, value: Expr) -> Expr:
    if abs(factor) == 1:  # the usual case, and a call into CasADi is costly
        return value if factor > 0 else -value
    return factor * value


def _spread(value: Expr, size: int) -> Expr:
    return value if value.numel() == size else ca.repmat(value, size // value.numel())
