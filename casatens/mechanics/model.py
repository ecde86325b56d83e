"""`Model`: a structure's equations as CasADi objects."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ..errors import warn
from ..runtime.interrupts import interruptible
from ..structure import Structure
from .arrays import as_array, frozen, is_symbolic
from .element import Expr
from .equations import Equations
from .internals import Internals
from .options import check_options
from .signals import as_names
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
        self._internals = inner = Internals(equations)
        self._signals = inner.signals
        self.input_names = tuple(self._signals.members[i] for i in options.actuated)
        self.parameter_names = inner.parameter_names
        if not axial_inertia:
            refuse_singular_mass(equations)
        self.x0 = frozen(np.concatenate([equations.q0, allowed_velocity(equations)]))
        self.p0 = frozen(equations.p0)
        self.u0 = frozen(inner.passive_inputs(self.p0))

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
        return self._function("ode", "xdot", ca.vertcat(self._internals.point.v, accelerations))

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
        return self._function(
            "output", "y", self._signals.express(self._internals.point, as_names(names))
        )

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

    @cached_property
    def _algebraic(self) -> Expr:
        """z, solved for. A singular pose does not determine the multipliers, so they stay out."""
        accelerations, multipliers = self._equations.motion(self._internals.point)
        return accelerations if self._equations.singular else ca.vertcat(accelerations, multipliers)

    @cached_property
    def _dae(self) -> dict[str, Expr]:
        equations, point = self._equations, self._internals.point
        z = equations.sym.sym("z", self._algebraic.numel())
        return self._internals.symbols | {
            "z": z,
            "ode": ca.vertcat(point.v, z[: equations.size, :]),
            "alg": z - self._algebraic if equations.singular else equations.residual(point, z),
            "quad": equations.evaluate(point, "power")[0],
        }

    def _function(self, name: str, output: str, value: Expr) -> ca.Function:
        symbols = self._internals.symbols
        outputs = [ca.densify(value)]
        return ca.Function(name, [*symbols.values()], outputs, [*symbols], [output], {"cse": True})


def internals(model: Model) -> Internals:
    """The one way into a model for code outside `mechanics`."""
    return model._internals
