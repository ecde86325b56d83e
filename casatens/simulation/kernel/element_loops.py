"""Write the C of one law: a loop over its elements for each thing that the stepping loop asks.

The source holds no count and no index of the structure, so all pieces of one law share it.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cache, cached_property
from typing import NamedTuple

import casadi as ca

from casatens.mechanics.assembly import Placed
from casatens.mechanics.element import Expr
from casatens.mechanics.quantities import QUANTITIES

from ..system.sample import REPORTED
from .expressions import Block, Inputs, Value, translate
from .sources import read_c

# What each loop computes, in the order of its outputs. The mass stands in two of them: it is
# computed once if it is constant, and with the rates otherwise.
LOOPS = {
    "constants": ("mass",),
    "anchors": ("anchor_shift", "anchor_velocity", "anchor_acceleration"),
    "rates": ("force", "constraint_bias", "state_rate", "power", "mass", "jacobian"),
    "support_power": ("support_power",),
    "residuals": ("constraint", "constraint_rate", "energy"),
    "gradients": ("energy_gradient", "momentum", "energy_size"),
    "margins": ("margin",),
    "modes": ("mode",),
    "report": REPORTED,
    "tangent": ("tangent",),
}
NODAL = ("coordinate", "anchor", "place")  # the axes whose vectors are fields over the nodes
_COLUMNS = {"mode": "p->mode", "switch": "p->switches"}


class Share(NamedTuple):
    """One element's part of a vector along an axis, or of a matrix if `axis` is None."""

    axis: str | None
    value: Expr


class Code(NamedTuple):
    """A library's source, and the loops that it defines."""

    source: str
    loops: tuple[str, ...]


class ElementLoops:
    """The code of one piece.

    Attributes
    ----------
    explicit : the loops that every stepper needs
    constant_mass, timed : whether the mass matrix is constant, and whether the law reads the time
    """

    def __init__(self, placed: Placed) -> None:
        self.placed, self._e = placed, placed.derived.e
        self._carried = ca.SX.sym("carried", self._e.q.numel())
        names = dict.fromkeys(name for loop in LOOPS.values() for name in loop)
        shares = {name: self._share(name) for name in names if name != "tangent"}
        self.timed = any(ca.depends_on(share.value, self._e.t) for share in shares.values())
        values, declarations = self._translate(shares)
        self.constant_mass = all(value.constant for value in values["mass"])
        idle = "rates" if self.constant_mass else "constants"
        loops = {
            loop: [None if (loop, name) == (idle, "mass") else name for name in outputs]
            for loop, outputs in LOOPS.items()
            if loop != "tangent"
        }
        self.explicit = _write(loops, shares, values, declarations)

    @cached_property
    def tangent(self) -> Expr:
        """The derivative of [M a + Jᵀλ - f, J a + γ, -w', the power] by [q, a, v, λ, w, u]."""
        d, e = self.placed.derived, self._e
        drift = d.jacobian @ ca.vec(e.a) + QUANTITIES["constraint_bias"].formula(d)
        power = QUANTITIES["power"].formula(d) + self._support_power()
        residual = ca.vertcat(d.imbalance, drift, -d.state_rate, power)
        unknowns = ca.vertcat(d.q, ca.vec(e.a), d.v, e.multipliers, e.w, e.input)
        return ca.sparsify(ca.jacobian(residual, unknowns))

    @cached_property
    def stiff(self) -> Code:
        """The loop that the stiff stepper needs as well."""
        shares = {"tangent": Share(None, self.tangent)}
        return _write({"tangent": LOOPS["tangent"]}, shares, *self._translate(shares))

    def _support_power(self) -> Expr:
        """The element's part of what `Equations.power` adds for supports that move."""
        d = self.placed.derived
        imposed = QUANTITIES["constraint_power"].formula(d)
        return imposed + ca.dot(d.imbalance, self._carried) if self._e.drive.nnz() else imposed

    def _share(self, name: str) -> Share:
        if name == "support_power":
            return Share("total", ca.sparsify(self._support_power()))
        wanted = QUANTITIES[name]
        value = self.placed.share(wanted)
        if wanted.columns != "total":
            return Share(None, value)
        return Share(wanted.rows, ca.densify(value) if wanted.rows in _COLUMNS else value)

    def _translate(self, shares: Mapping[str, Share]) -> tuple[dict[str, list[Value]], str]:
        e, axes = self._e, self._e.gravity.row()
        inputs: Inputs = [
            (e.t, lambda _: Value("splat(s.t)")),
            (e.gravity, lambda k: Value(f"splat(s.data[{axes[k]}])", constant=True)),
            (e.q, _field("q")),
            (e.v, _field("v")),
            (e.a, _field("a")),
            (e.drive, _field("drive")),
            (self._carried, _field("carried")),
            (e.w, lambda k: Value(f"gather(s.w, {_index('state', k)})")),
            (e.input, lambda k: Value(f"gather(s.u, {_index('input', k)})")),
            (e.multipliers, lambda k: Value(f"gather(s.multipliers, {_index('row', k)})")),
            (e.mode, lambda k: Value(f"AT(s.mode + {_column('p->mode', k)})")),
            (
                e.properties,
                lambda k: Value(f"AT(s.data + {_column('p->properties', k)})", constant=True),
            ),
            *((table.current, _table(number)) for number, table in enumerate(e.tables)),
        ]
        present = {name: share.value for name, share in shares.items() if share.value.nnz()}
        inputs = [pair for pair in inputs if pair[0].nnz()]
        values, declarations = translate(inputs, list(present.values()))
        return {name: [] for name in shares} | dict(zip(present, values, strict=True)), declarations


def _index(name: str, k: int) -> str:
    return f"p->{name} + {k} * padded + i"


def _column(start: str, k: int) -> str:
    return f"{start} + {k} * count + i"


def _field(name: str) -> Callable[[int], Value]:
    @cache
    def node(k: int) -> Value:
        return Value(f"gather_nodes(s.{name}, {_index('nodes', k)})", type="Triple")

    return lambda entry: Value("{}." + "xyz"[entry % 3], node(entry // 3))


def _table(number: int) -> Callable[[int], Value]:
    row = Value(f"current_row(p->tables + {number}, s.t)", type="double *")
    return lambda entry: Value(f"splat({{}}[{entry}])", row)


def _write(
    loops: Mapping[str, Sequence[str | None]],
    shares: Mapping[str, Share],
    values: Mapping[str, list[Value]],
    declarations: str,
) -> Code:
    functions = {}
    for loop, names in loops.items():
        outputs = {k: name for k, name in enumerate(names) if name and values[name]}
        body, totals = Block(), [k for k, name in outputs.items() if shares[name].axis == "total"]
        for k, name in outputs.items():
            _add_output(body, k, name, shares[name], values[name])
        lines = [
            "const Piece piece = *given, *const p = &piece;",
            "const Frame s = *frame;",
            "const long long count = p->count, padded = p->padded;",
            *(f"double *const out{k} = outputs[{k}];" for k in outputs),
            *(f"vec sum{k} = splat(0);" for k in totals),
            "for (long long i = 0; i < count; i += LANES) {",
            *(f"    {line}" for line in ["const int left = count - i;", *body.lines]),
            "}",
            *(f"*out{k} += lane_sum(sum{k});" for k in totals),
        ]
        if outputs:
            head = f"{loop}(const Piece *given, const Frame *frame, double *const *outputs)"
            functions[loop] = "\n    ".join([f"\nEXPORT void {head} {{", *lines]) + "\n}\n"
    source = read_c("vectors", "elements") + declarations + "".join(functions.values())
    return Code(source, tuple(functions))


def _add_output(body: Block, k: int, name: str, share: Share, values: list[Value]) -> None:
    """Add the statements that put an element's `values` into output k."""
    entries = dict(zip(share.value.row(), values, strict=True)) if share.axis else {}
    if share.axis is None:  # each batch of elements stores its entries in a row, a vector each
        for n, value in enumerate(values):
            body.add(f"AT(out{k} + p->{name} + {len(values)} * i + {n} * LANES) = {{}};", [value])
    elif share.axis == "total":
        body.add(f"sum{k} += only(live_lanes(left), {{}});", values)
    elif share.axis in NODAL:
        for node in sorted({entry // 3 for entry in entries}):
            parts = [entries.get(3 * node + axis) or Value(0) for axis in range(3)]
            body.add(f"scatter_nodes(out{k}, {_index('nodes', node)}, {{}}, {{}}, {{}});", parts)
    elif share.axis in _COLUMNS:
        for n, value in entries.items():
            body.add(f"store(out{k} + {_column(_COLUMNS[share.axis], n)}, left, {{}});", [value])
    else:
        for n, value in entries.items():
            body.add(f"scatter(out{k}, {_index(share.axis, n)}, {{}});", [value])
