"""`Model`: a structure's equations as CasADi objects."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ..errors import warn
from ..names import as_names
from ..runtime.interrupts import interruptible
from ..structure import Structure
from .arrays import as_array, frozen, is_symbolic
from .element import Expr
from .equations import Equations
from .internals import Internals
from .options import check_options
from .start import allowed_velocity, refuse_singular_mass, refuse_stretching_motions


class Model:
    """The equations of motion of a structure.

    The state is x = [q, v, w]: the coordinates that are not fixed, node by node, then their rates,
    then the rest lengths of winches and the shears of contacts, if there are any.

    Parameters
    ----------
    structure : Structure
    control : {None, "force_density", "rest_length", "winch_speed"}
        What the input of an actuated member sets: its force density in N/m, its rest length in m,
        or the speed in m/s at which its winch pays out. Inputs are absolute values, not deviations.
    actuated : sequence of str or int, optional
        The strings and compressible bars that take an input, in the order of u. An int is a
        position among the strings. The default is every string.
    axial_inertia : bool
        Whether a compressible bar has kinetic energy of stretching. False gives the paper's
        equations, which need a support or another mass at one end of each such bar.
    parameters : sequence of str
        Numbers to keep symbolic, in the order of p, such as ``"s2.stiffness"`` or ``"n7.mass"``.
        Members offer `mass`, `stiffness`, `rest_length`, `damping` and `poisson_ratio`, where they
        have them, and winches `response_time` and `max_speed`. Nodes and bodies offer `mass`. The
        planes ``ground``, ``ground2``, ... offer `friction`, `stiffness`, `dissipation` and
        `shear_damping`. Each varies alone: a new rest length changes no stiffness and no mass.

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
        if equations.assembly.moving:
            refuse_stretching_motions(equations)
        self.x0 = frozen(np.concatenate([equations.q0, allowed_velocity(equations), equations.w0]))
        self.p0 = frozen(equations.p0)
        self.u0 = frozen(inner.passive_inputs(self.p0))

    def __reduce__(self) -> tuple[Any, ...]:
        # The starting velocity goes as projected, so that its warning is given once.
        started = self.structure.with_state(
            velocities=self.velocities(self.x0) * ~self.structure.nodes.fixed
        )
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
        loads, dampers, actuators, friction and moving supports, in W.
        """
        return dict(self._dae)

    @cached_property
    @interruptible
    def ode(self) -> ca.Function:
        """The explicit ODE, as a `casadi.Function` (t, x, u, p) -> xdot."""
        accelerations = self._algebraic[: self._equations.size, :]
        return self._function(
            "ode", "xdot", self._equations.rates(self._internals.point, accelerations=accelerations)
        )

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
            Of a node: ``"n3_x"`` (m), ``"n3_vx"`` (m/s), ``"n3_ax"`` (m/s²) and ``"n3_rx"``, the
            force of supports and ground on it (N). Of a string or a bar: ``"s2_tension"`` (N),
            ``"s2_length"`` and ``"s2_rest_length"`` (m). Any of `state_names`.
        """
        return self._function(
            "output", "y", self._signals.express(self._internals.point, as_names(names))
        )

    def state(self, positions: ArrayLike, velocities: ArrayLike) -> Expr:
        """Pack the free coordinates into a state x, without projecting them.

        Winches and contacts get their starting values.

        Parameters
        ----------
        positions, velocities : (nodes, 3) numbers or CasADi symbols
            In m and m/s.
        """
        nodes, free = self.structure.nodes, self._equations.free
        given = {"positions": positions, "velocities": velocities}
        arrays = [as_array(name, value, (len(nodes), 3)) for name, value in given.items()]
        if any(map(is_symbolic, arrays)):
            moving = (ca.vec(ca.transpose(a))[free.tolist(), :] for a in arrays)
            return ca.vertcat(*moving, self._equations.w0)
        moved = np.abs(arrays[0] - nodes.positions) + np.abs(arrays[1])
        still = nodes.fixed.copy()
        for motion in self.structure.motions:
            still[list(motion.nodes)] &= motion.vector == 0
        moved = np.flatnonzero(still & (moved > 1e-9 * self._equations.scales.length))
        if len(moved):
            name = self._signals.coordinates()[moved[0]]
            message = f"{name} is fixed, so the position and velocity given for it are ignored"
            warn(message)
        return np.concatenate([*(array.ravel()[free] for array in arrays), self._equations.w0])

    def positions(self, x: ArrayLike, t: Any = 0.0) -> Expr:
        """The (nodes, 3) positions in m.

        Parameters
        ----------
        x : numbers or CasADi symbols
            A state.
        t : float or CasADi symbol
            The time in s, which places the supports that move.
        """
        return self._unpack(x, t, 0)

    def velocities(self, x: ArrayLike, t: Any = 0.0) -> Expr:
        """The (nodes, 3) velocities in m/s.

        Parameters
        ----------
        x : numbers or CasADi symbols
            A state.
        t : float or CasADi symbol
            The time in s, for the supports that move.
        """
        return self._unpack(x, t, 1)

    def _unpack(self, x: Any, t: Any, order: int) -> Expr:
        equations, nodes = self._equations, self.structure.nodes
        free = equations.split(as_array("x", x, self.x0.shape))[order]
        fixed = nodes.positions[nodes.fixed] * (order == 0)
        if equations.assembly.moving:
            fixed = self._internals.anchors(as_array("t", t, (1,)))[order]
        if not (is_symbolic(free) or is_symbolic(fixed)):
            return np.append(free, np.array(fixed))[equations.assembly.slots].reshape(-1, 3)
        return ca.reshape(ca.vertcat(free, fixed)[equations.assembly.slots.tolist()], 3, -1).T

    @cached_property
    def _motion(self) -> Expr:
        return ca.vertcat(*self._equations.motion(self._internals.point))

    @cached_property
    def _algebraic(self) -> Expr:
        """z, solved for. A singular pose does not determine the multipliers, so they stay out."""
        return self._motion[: self._equations.size, :] if self._equations.singular else self._motion

    @cached_property
    def _dae(self) -> dict[str, Expr]:
        equations, point = self._equations, self._internals.point
        z = equations.sym.sym("z", self._algebraic.numel())
        return self._internals.symbols | {
            "z": z,
            "ode": equations.rates(point, accelerations=z[: equations.size, :]),
            "alg": z - self._algebraic if equations.singular else equations.residual(point, z),
            "quad": equations.power(point, self._motion if equations.singular else z),
        }

    def _function(self, name: str, output: str, value: Expr) -> ca.Function:
        symbols = self._internals.symbols
        outputs = [ca.densify(value)]
        return ca.Function(name, [*symbols.values()], outputs, [*symbols], [output], {"cse": True})


def internals(model: Model) -> Internals:
    """The one way into a model for code outside `mechanics`."""
    return model._internals
