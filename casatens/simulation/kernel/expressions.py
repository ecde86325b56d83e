"""Turn a CasADi function of one element into C statements on vectors of elements."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterable, Sequence

import casadi as ca

from casatens.mechanics.element import Expr
from casatens.mechanics.replay import replay
from casatens.runtime.c_compiler import CompilerError, Library

_OWN = {  # defined in vectors.c
    ca.OP_SQRT: "root",
    ca.OP_FABS: "magnitude",
    ca.OP_SIGN: "sign",
    ca.OP_NOT: "negation",
    ca.OP_LT: "less",
    ca.OP_LE: "at_most",
    ca.OP_EQ: "equal",
    ca.OP_NE: "unequal",
    ca.OP_AND: "both",
    ca.OP_OR: "either",
    ca.OP_IF_ELSE_ZERO: "if_nonzero",
    ca.OP_FMIN: "least",
    ca.OP_FMAX: "most",
    ca.OP_ASSIGN: "",
}
_UNARY = "sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh exp expm1 log log1p erf"
_LIBRARY = dict.fromkeys([*_UNARY.split(), "floor", "ceil"], 1) | dict.fromkeys(
    ["pow", "atan2", "fmod", "remainder", "hypot", "copysign"], 2
)
_LIBRARY_NAMES = {getattr(ca, f"OP_{name.upper()}"): name for name in _LIBRARY}
_LIBRARY_NAMES[ca.OP_CONSTPOW] = "pow"

_DECLARATIONS = "".join(
    f"double {name}({', '.join(['double'] * count)});\n" for name, count in _LIBRARY.items()
)


class _NoVectorForm(Exception):
    """A law uses an operation that has no form here, such as a call of another function."""


class Value:
    """A C expression, with a place `{}` for each operand. It does the arithmetic of `replay`.

    Attributes
    ----------
    number : its value, if it is a literal
    constant : whether it stays the same throughout a run
    """

    __slots__ = ("constant", "number", "operands", "template", "type")

    def __init__(
        self, template: str | float, *operands: Value, constant: bool = False, type: str = "vec"
    ) -> None:
        self.number = None if isinstance(template, str) else template
        self.template = template if isinstance(template, str) else f"splat({literal(template)})"
        self.operands, self.type = operands, type
        inherited = bool(operands) and all(operand.constant for operand in operands)
        self.constant: bool = constant or inherited or self.number is not None

    def numel(self) -> int:
        return 1

    def __add__(self, other: Value) -> Value:
        return Value("{} + {}", self, other)

    def __sub__(self, other: Value) -> Value:
        return Value("{} - {}", self, other)

    def __neg__(self) -> Value:
        return Value("-{}", self)

    def __mul__(self, other: Value) -> Value:
        if 1 in (self.number, other.number):
            return other if self.number == 1 else self
        return Value("{} * {}", self, other)

    def __rmul__(self, factor: float) -> Value:
        return Value(factor) * self

    def __truediv__(self, other: Value) -> Value:
        return self if other.number == 1 else Value("{} / {}", self, other)

    @staticmethod
    def unary(op: int, *operands: Value) -> Value:
        places = ", ".join(["{}"] * len(operands))
        if op == ca.OP_INV:
            return Value(1) / operands[0]
        if op in _OWN:
            return Value(f"{_OWN[op]}({places})", *operands)
        if op in _LIBRARY_NAMES:
            return Value(f"each{len(operands)}({_LIBRARY_NAMES[op]}, left, {places})", *operands)
        raise _NoVectorForm

    binary = unary


Inputs = Sequence[tuple[Expr, Callable[[int], Value]]]  # symbols, and what reads the k-th in C


class _Leaves(dict[int, Value]):
    """The entries of one input, each made when it is first read."""

    def __init__(self, make: Callable[[int], Value]) -> None:
        self._make = make

    def __missing__(self, entry: int) -> Value:
        self[entry] = self._make(entry)
        return self[entry]


def translate(inputs: Inputs, outputs: Sequence[Expr]) -> tuple[list[list[Value]], str]:
    """The nonzeros of each output, and the C declarations that they need."""
    law = ca.Function("law", [symbols for symbols, _ in inputs], list(outputs), {"cse": True})
    if all(law.instruction_id(k) != ca.OP_CALL for k in range(law.n_instructions())):
        with contextlib.suppress(_NoVectorForm):
            return replay(law, [_Leaves(make) for _, make in inputs], Value), _DECLARATIONS
    return _lane_by_lane(inputs, outputs)


def _lane_by_lane(inputs: Inputs, outputs: Sequence[Expr]) -> tuple[list[list[Value]], str]:
    """Let CasADi write each output for one element, as for a load that calls an interpolant."""
    functions, wrappers, values = [], [], []
    for number, output in enumerate(outputs):
        read = {symbol.element_hash() for symbol in ca.symvar(output)}
        symbols = ca.SX(0, 1)
        operands: list[Value] = []
        for given, make in inputs:
            needed = [k for k in range(given.nnz()) if given.nz[k].element_hash() in read]
            symbols = ca.vertcat(symbols, *(given.nz[k] for k in needed))
            operands += map(make, needed)
        f = ca.Function(f"part{number}", [symbols], [output])
        sizes = len(operands), output.nnz(), f.sz_arg(), f.sz_res(), f.sz_iw() + 1, f.sz_w() + 1
        functions.append(f)
        wrappers.append(f"LANE_BY_LANE({f.name()}, {', '.join(map(str, sizes))})\n")
        call = f"{f.name()}_lanes(left, (const vec[]){{{{{'{}, ' * len(operands)}splat(0)}}}})"
        results = Value(call, *operands, type=f"{f.name()}_results")
        values.append([Value(f"{{}}.y[{k}]", results) for k in range(output.nnz())])
    return values, generate(functions).source + "".join(wrappers)


def generate(functions: Sequence[ca.Function]) -> Library:
    """CasADi's own C for the functions."""
    called = (inner for function in functions for inner in function.find_functions())
    # For a function in Python, CasADi would print a warning and write C that does not compile.
    if not any(inner.class_name() == "CallbackInternal" for inner in called):
        with contextlib.suppress(RuntimeError):
            return Library(functions)
    raise CompilerError("a load calls a function that has no C form")


class Block:
    """Statements that compute each value once, just before it is first needed."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self._names: dict[Value, str] = {}

    def add(self, template: str, values: Iterable[Value]) -> None:
        """Append a statement, with a place `{}` for each value."""
        names = [self._name(value) for value in values]
        self.lines.append(template.format(*names))

    def _name(self, wanted: Value) -> str:
        names, waiting = self._names, [wanted]
        while waiting:  # not by recursion, since a law may be thousands of operations deep
            value = waiting[-1]
            if missing := [operand for operand in value.operands if operand not in names]:
                waiting += reversed(missing)
            elif waiting.pop() not in names:
                text = value.template.format(*(names[operand] for operand in value.operands))
                names[value] = f"x{len(names)}"
                self.lines.append(f"const {value.type} {names[value]} = {text};")
        return names[wanted]


def literal(number: float) -> str:
    """The number in C, exactly."""
    if math.isfinite(number):
        return repr(float(number))
    return "(INF - INF)" if math.isnan(number) else "INF" if number > 0 else "-INF"
