"""`Model`: a structure's equations as CasADi objects."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ..errors import ModelError, unknown, warn
from ..interrupts import interruptible
from ..structure import Structure
from .arrays import as_array, frozen, is_symbolic
from .assembly import Point
from .element import Expr
from .equations import Equations
from .options import check_options
from .scales import member_column, member_lengths
from .signals import Signals, as_names
from .start import allowed_velocity, refuse_singular_mass


class Model:
    """The equations of motion of a structure.

    The state is x = [q, v]: the coordinates that are not fixed, node by node, then their rates.

    Parameters
    ----------
    structure : Structure
    control : {None, "force_density", "rest_length"}
        What the input of an actuated member sets: its force density in N/m, or its rest length
        in m. Inputs are absolute values, not deviations.
    actuated : sequence of str or int, optional
        The strings and compressible bars that take an input, in the order of u. An int is a
        position among the strings. The default is every string.
    axial_inertia : bool
        Whether a compressible bar has kinetic energy of stretching. False gives the paper's
        equations, which need a support or another mass at one end of each such bar.
    parameters : sequence of str
        Numbers to keep symbolic, in the order of p, such as ``"s2.stiffness"`` or ``"n7.mass"``.
        Members offer `mass`, `stiffness`, `rest_length`, `damping` and `poisson_ratio`, where they
        have them. Each varies alone: a new rest length changes no stiffness and no mass.

    Attributes
    ----------
    structure : Structure
    control : str or None
    x0, z0, u0, p0 : ndarray
        Consistent starting values, at t = 0. `u0` gives the passive forces of the structure.
    state_names, input_names, parameter_names : tuple of str
        The entries of x, u and p.

    Examples
    --------
    >>> model = Model(casatens.load("tbar"))
    >>> step = casadi.integrator("step", "idas", model.dae, 0, 1.0)
    >>> model.positions(step(x0=model.x0, z0=model.z0)["xf"]).shape
    (4, 3)
    """

    @interruptible
    def __init__(
        self,
        structure: Structure,
        control: str | None = None,
        actuated: Iterable[str | int] | None = None,
        axial_inertia: bool = True,
        parameters: Iterable[str] = (),
    ) -> None:
        options = check_options(structure, control, actuated, axial_inertia, parameters)
        self.structure, self.control = structure, control
        self._equations = equations = Equations(structure, options)
        self._signals = Signals(equations)
        self._kernels: dict[Any, Any] = {}  # what `simulate` builds, kept for the next run
        self.input_names = tuple(self._signals.members[i] for i in options.actuated)
        self.parameter_names = tuple(".".join(parameter) for parameter in options.parameters)
        if not axial_inertia:
            refuse_singular_mass(equations)
        self.x0 = frozen(np.concatenate([equations.q0, allowed_velocity(equations)]))
        self.p0 = frozen(equations.p0)
        self.u0 = frozen(self._passive_inputs(self.p0))

    def __reduce__(self) -> tuple[Any, ...]:
        # The starting velocity goes as projected, so that its warning is given once.
        started = self.structure.with_state(velocities=self.velocities(self.x0))
        arguments = self.control, self.input_names or None, self._equations.options.axial_inertia
        return Model, (started, *arguments, self.parameter_names), {"structure": self.structure}

    def __repr__(self) -> str:
        sizes = f"{len(self.x0)} states, {len(self.u0)} inputs, {len(self.p0)} parameters"
        return f"<Model of {self.structure.name!r}: {sizes}>"

    @property
    def state_names(self) -> tuple[str, ...]:
        return self._signals.states

    @property
    @interruptible
    def dae(self) -> dict[str, Expr]:
        """The index-1 DAE, as a dict for `casadi.integrator`.

        Its keys are t, x, z, u, p, ode, alg and quad. z holds the accelerations, then a multiplier
        for each independent constraint; a rigid bar's is its force density. A structure drawn in a
        singular pose, such as a folded linkage, has no multipliers in z. `quad` is the power of
        loads, dampers and actuators in W.
        """
        return dict(self._dae)

    @cached_property
    @interruptible
    def ode(self) -> ca.Function:
        """The explicit ODE, as a `casadi.Function` (t, x, u, p) -> xdot."""
        accelerations = self._algebraic[: self._equations.size, :]
        return self._function("ode", "xdot", ca.vertcat(self._point.v, accelerations))

    @cached_property
    @interruptible
    def z0(self) -> np.ndarray:
        algebraic = self._function("algebraic", "z", self._algebraic)
        return frozen(algebraic(0, self.x0, self.u0, self.p0).full().ravel())

    @interruptible
    def output(self, names: Iterable[str]) -> ca.Function:
        """Named signals as a `casadi.Function` (t, x, u, p) -> y.

        Parameters
        ----------
        names : sequence of str
            Positions (``"n3_x"``, m), velocities (``"n3_vx"``, m/s) and the axial forces of
            strings or bars (``"s2_tension"``, N).
        """
        return self._function("output", "y", self._signals.express(self._point, as_names(names)))

    def state(self, positions: ArrayLike, velocities: ArrayLike) -> Expr:
        """Pack the free coordinates into a state x, without projecting them.

        Parameters
        ----------
        positions, velocities : (nodes, 3) numbers or CasADi symbols
            In m and m/s.
        """
        nodes, free = self.structure.nodes, self._equations.free
        given = {"positions": positions, "velocities": velocities}
        arrays = [as_array(name, value, (len(nodes), 3)) for name, value in given.items()]
        if any(map(is_symbolic, arrays)):
            return ca.vertcat(*(ca.vec(ca.transpose(a))[free.tolist(), :] for a in arrays))
        moved = np.abs(arrays[0] - nodes.positions) + np.abs(arrays[1])
        moved = np.flatnonzero(nodes.fixed & (moved > 1e-9 * self._equations.scales.length))
        if len(moved):
            name = self._signals.coordinates()[moved[0]]
            message = f"{name} is fixed, so the position and velocity given for it are ignored"
            warn(message)
        return np.concatenate([array.ravel()[free] for array in arrays])

    def positions(self, x: ArrayLike) -> Expr:
        """The (nodes, 3) positions in m.

        Parameters
        ----------
        x : numbers or CasADi symbols
            A state.
        """
        return self._unpack(x, 0, self.structure.nodes.positions)

    def velocities(self, x: ArrayLike) -> Expr:
        """The (nodes, 3) velocities in m/s.

        Parameters
        ----------
        x : numbers or CasADi symbols
            A state.
        """
        return self._unpack(x, self._equations.size, np.zeros((len(self.structure.nodes), 3)))

    def _unpack(self, x: Any, start: int, fixed: np.ndarray) -> Expr:
        x, free = as_array("x", x, self.x0.shape), self._equations.free
        if not is_symbolic(x):
            flat = fixed.flatten()
            flat[free] = x[start : start + len(free)]
            return flat.reshape(-1, 3)
        symbols = type(x)(ca.DM(fixed.ravel()))
        if len(free):
            symbols[free.tolist()] = x[start : start + len(free)]
        return ca.reshape(symbols, 3, -1).T

    def _parameter_values(self, values: Mapping[str, float] | ArrayLike | None) -> np.ndarray:
        """p from all its entries, or from some of them by name."""
        if isinstance(values, Mapping):
            for name in values.keys() - set(self.parameter_names):
                advice = "Name it in Model(parameters=...) to vary it."
                raise ModelError(f"{unknown('parameter', name, self.parameter_names)} {advice}")
            pairs = zip(self.parameter_names, self.p0, strict=True)
            values = [values.get(name, default) for name, default in pairs]
        p = self.p0 if values is None else as_array("parameters", values, self.p0.shape)
        for name, value in zip(self.parameter_names, p, strict=True):
            if value < 0 and not name.endswith(".poisson_ratio"):
                raise ModelError(f"parameter {name!r} is {value:g}; it cannot be negative")
        return p

    def _member_values(self, key: str, p: np.ndarray) -> np.ndarray:
        """One property of the bars and then the strings, with the parameters at p."""
        values = member_column(self.structure, key)
        for (part, name), value in zip(self._equations.options.parameters, p, strict=True):
            if name == key:
                values[self._signals.members.index(part)] = value
        return values

    def _passive_inputs(self, p: np.ndarray) -> np.ndarray:
        """The inputs that give each actuated member its spring's force, as drawn."""
        options, structure = self._equations.options, self.structure
        inputs = self._member_values("rest_length", p)
        if self.control == "force_density":
            inputs = self._member_values("stiffness", p) * (1 - inputs / member_lengths(structure))
            strings = inputs[len(structure.bars) :]
            strings[structure.strings.tension_only & (strings < 0)] = 0
        return inputs[list(options.actuated)]

    @cached_property
    def _symbols(self) -> dict[str, Expr]:
        sizes = {"t": 1, "x": len(self.x0), "u": len(self.u0), "p": len(self.p0)}
        return {name: self._equations.sym.sym(name, size) for name, size in sizes.items()}

    @cached_property
    def _point(self) -> Point:
        t, x, u, p = self._symbols.values()
        return self._equations.point(t, x, u, self._equations.data(p))

    @cached_property
    def _algebraic(self) -> Expr:
        """z, solved for. A singular pose does not determine the multipliers, so they stay out."""
        accelerations, multipliers = self._equations.motion(self._point)
        return accelerations if self._equations.singular else ca.vertcat(accelerations, multipliers)

    @cached_property
    def _dae(self) -> dict[str, Expr]:
        equations, point = self._equations, self._point
        z = equations.sym.sym("z", self._algebraic.numel())
        return self._symbols | {
            "z": z,
            "ode": ca.vertcat(point.v, z[: equations.size, :]),
            "alg": z - self._algebraic if equations.singular else equations.residual(point, z),
            "quad": equations.evaluate(point, "power")[0],
        }

    def _function(self, name: str, output: str, value: Expr) -> ca.Function:
        symbols = self._symbols
        outputs = [ca.densify(value)]
        return ca.Function(name, [*symbols.values()], outputs, [*symbols], [output], {"cse": True})
