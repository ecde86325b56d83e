"""The equations that a plan must meet at one instant, and their derivatives.

Accelerations, multipliers and the tensions of elastic members are unknowns beside the state. A
stiff member then appears only in its own row, `tension = law`, and a guess that stretches it by a
millimetre too much does not throw the forces off by hundreds of newtons.

The mode is given, so the equations are smooth: a taut string acts as a spring, and a foot that is
stuck stays stuck. The margins tell whether that mode is the right one.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import accumulate, pairwise

import casadi as ca
import numpy as np

from casatens.mechanics import Model, internals
from casatens.mechanics.element import Expr
from casatens.runtime.buffers import Kernel


def slices(sizes: Mapping[str, int]) -> dict[str, slice]:
    """Where parts of these sizes stand when they are stacked."""
    ends = pairwise(accumulate(sizes.values(), initial=0))
    return {name: slice(*pair) for name, pair in zip(sizes, ends, strict=True)}


class Pointwise:
    """Rows r(y, given), where `given` is the time, the mode and an extra force on q.

    The signals `names` read the accelerations and multipliers in y. The signals `solved` solve for
    them, so they are right at an opening too, but cost more.

    Attributes
    ----------
    unknowns : dict
        The slices of y: q, v, w, u, a, the rates of w, the multipliers and the tensions.
    rows : dict
        The slices of r: the balance of forces, the constraints, the rates of w and the laws of the
        members, which must all be 0; then the margins of switches, and the two kinds of signals.
    members : ndarray
        The elastic members, whose tensions are in y.
    lifted : (names,) ndarray
        The entry of the tensions that each signal is, or -1.
    jumps : (rows,) ndarray
        Whether each row can be told at an opening, and jumps there with the input.
    switches : (members, switches) ndarray
        Whether each elastic member's tension depends on each switch.
    values, jacobian, hessian : casadi.Function
        Of (y, given). The Hessian is that of multipliers · r, which are its third argument.
    """

    def __init__(self, model: Model, names: Sequence[str], solved: Sequence[str] = ()) -> None:
        self.model, self.names, self.solved = model, list(names), list(solved)
        equations, signals = internals(model).equations, internals(model).signals
        self.kinds = equations.assembly.flag_kinds[equations.assembly.flags]
        self.members = np.setdiff1d(np.arange(len(signals.members)), equations.bars)
        tensions = [f"{signals.members[k]}_tension" for k in self.members]
        self.lifted = np.array([tensions.index(n) if n in tensions else -1 for n in names], int)
        n, states, sym = equations.size, equations.states, equations.sym
        sizes = {"q": n, "v": n, "w": states, "u": len(model.u0), "a": n, "w_rate": states}
        sizes |= {"multipliers": len(equations.rows), "tensions": len(self.members)}
        self.unknowns = slices(sizes)
        symbols = {name: sym.sym(name, size) for name, size in sizes.items()}
        q, v, w, u, a, w_rate, multipliers, tension = symbols.values()
        t, extra = sym.sym("t"), sym.sym("extra", n)
        mode = sym.sym("mode", equations.assembly.sizes["mode"])

        every = sym.zeros(len(equations.row_lengths))
        every[equations.rows, :] = multipliers
        x, data = ca.vertcat(q, v, w), sym(ca.DM(equations.data()))
        point = equations.point(t, x, u, data, mode)._replace(multipliers=every, accelerations=a)
        quantities = "mass", "force", "jacobian", "constraint", "state_rate", "margin"
        mass, force, jacobian, constraint, state_rate, margin, law, stretching = equations.evaluate(
            point, *quantities, "tension", "stretching"
        )
        members = self.members.tolist()
        excess = law[members, :] - tension
        force += extra + stretching[members, :].T @ excess
        limited = signals.express(point, names, extra, motion=(a, every))
        lifted = np.flatnonzero(self.lifted >= 0).tolist()
        limited[lifted, :] = tension[self.lifted[lifted].tolist(), :]
        rows = {
            "balance": mass @ a + jacobian.T @ every - force,
            "constraint": constraint[equations.rows, :],
            "w_rate": w_rate - state_rate,
            "law": excess,
            "margin": margin,
            "signal": limited,
            "solved": signals.express(point, solved, extra),
        }
        self.rows = slices({name: row.numel() for name, row in rows.items()})
        y, given = ca.vertcat(*symbols.values()), ca.vertcat(t, mode, extra)
        r = ca.densify(ca.vertcat(*rows.values()))
        weights = sym.sym("weights", r.numel())
        self.values = _function("values", [y, given], r)
        self.jacobian = _function("jacobian", [y, given], ca.jacobian(r, y))
        self.hessian = _function("hessian", [y, given, weights], ca.hessian(r.T @ weights, y)[0])

        flags = np.flatnonzero(equations.assembly.flags)
        self.switches = _depends(excess, mode)[:, flags]
        by_tension = _depends(r, tension) @ _depends(excess, u).any(axis=1)
        self.jumps = _depends(r, u).any(axis=1) | by_tension
        self.jumps &= ~_depends(r, ca.vertcat(a, w_rate, multipliers)).any(axis=1)
        self._mode = _function("mode", [y, t], equations.point(t, x, u, data).mode)
        motion = equations.solved(equations.point(t, x, u, data))
        forces = equations.evaluate(motion, "state_rate", "tension")
        rest = motion.accelerations, forces[0], motion.multipliers[equations.rows, :]
        full = ca.vertcat(x, u, *rest, forces[1][members, :])
        self._complete = _function("complete", [t, q, v, w, u], ca.densify(full))

    def complete(self, times: np.ndarray, states: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        """y at these states and inputs, with a row for each time."""
        parts = (states[:, self.unknowns[name]] for name in "qvw")
        return evaluate(self._complete, times[:, None], *parts, inputs)

    def states(self, y: np.ndarray) -> np.ndarray:
        """The part of y that is x."""
        return y[..., : self.unknowns["w"].stop]

    def strings_of(self, inputs: Sequence[int]) -> np.ndarray:
        """Where the members of these inputs stand among the elastic ones."""
        actuated = np.array(internals(self.model).equations.options.actuated, dtype=int)
        return np.searchsorted(self.members, actuated[list(inputs)])

    def split(self, y: np.ndarray) -> dict[str, np.ndarray]:
        """Views of the parts of y, which has a row for each point."""
        return {name: y[..., part] for name, part in self.unknowns.items()}

    def modes(self, y: np.ndarray, times: np.ndarray, middles: np.ndarray) -> np.ndarray:
        """The mode that each point implies. Loads follow the segment at the middle of its step."""
        flags = internals(self.model).equations.assembly.flags
        at_times, at_middles = (evaluate(self._mode, y, t[:, None]) for t in (times, middles))
        return np.where(flags, at_times, at_middles)

    def given(self, times: np.ndarray, modes: np.ndarray, extra: np.ndarray | float) -> np.ndarray:
        """The second argument of the functions, with a row for each point."""
        forces = np.broadcast_to(extra, (len(times), self.unknowns["q"].stop))
        return np.column_stack([times, modes, forces])


def evaluate(function: ca.Function, *arguments: np.ndarray) -> np.ndarray:
    """The value of a function for each row of its arguments."""
    count = len(arguments[0])
    if not function.numel_out(0):
        return np.zeros((count, 0))
    return Kernel(function, count)(*arguments)[0]


def _function(name: str, arguments: list[Expr], value: Expr) -> ca.Function:
    return ca.Function(name, arguments, [value], {"cse": True})


def _depends(values: Expr, symbols: Expr) -> np.ndarray:
    """(values, symbols): whether each value depends on each symbol."""
    if not values.numel() or not symbols.numel():
        return np.zeros((values.numel(), symbols.numel()), dtype=bool)
    return ca.DM(ca.jacobian_sparsity(values, symbols), 1).full() > 0
