"""An extended Kalman filter, which gives MPC the state and the disturbances from a few signals.

It predicts as MPC does, so stiffness costs it no time, and a rest that the filter has explained is
a rest of the plans too. That is why a constant disturbance leaves no offset.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from casatens.errors import ControlError
from casatens.linear.names import direct_terms, input_maps
from casatens.mechanics import Model, internals
from casatens.runtime.buffers import Kernel
from casatens.sensitivity.rk4 import nearest_allowed

from ..linear.design import disturbance_sizes, one_each, positive_each, signal_list
from ..planning.limits import Limits, typical_values
from .prediction import Leap
from .stage import stage_functions

_MEMORY = 10  # samples, in which the error of a disturbance's estimate falls to about 1 / e
# No model is exact, so every coordinate feels random forces. Over the filter's memory they average
# to a share of the structure's own forces. The least share passes on little of the sensors' noise,
# and it grows towards the most while the readings keep missing the predictions.
_LEAST_UNREST, _MOST_UNREST = 0.002, 0.02
_TOLERATED = 1.5  # the mean square of those misses, in standard deviations, at which it stays
# The linearized filter is itself inexact, so it takes each reading as blurred by this share of what
# it does not know of that signal. Otherwise a precise sensor would make it diverge.
_BLUR = 0.1
_STRAIGHT = 1e-3  # in member lengths: a longer correction is linearized again where it ends
_MOST_ITERATIONS = 8
_LONGEST_GAP = 1000  # samples without a call, after which the filter starts afresh
_LOST = "the estimate of the state is not finite; raise `noise`, or measure more signals"


class Estimate(NamedTuple):
    """What the filter makes of the readings so far."""

    x: np.ndarray
    forces: np.ndarray  # on the free coordinates, beside the loads
    offsets: np.ndarray  # what the actuators add to each input


class _Belief(NamedTuple):
    """The mean and the covariance of [x, the named disturbances], and the share of unrest."""

    mean: np.ndarray
    covariance: np.ndarray
    unrest: float = _LEAST_UNREST


class Estimator:
    """Starts from the structure as drawn, and takes one reading a sample.

    Each named disturbance is a constant that the filter keeps forgetting, so it follows a change
    equally fast on a soft structure and on a stiff one. The rest lengths of winches are added up
    from the inputs, unless they are measured. The arguments are those of `NMPC`, but for `lag`,
    the time into each sample at which the input changes.
    """

    def __init__(
        self,
        model: Model,
        dt: float,
        limits: Limits,
        measurements: Iterable[str] | None,
        noise: Any,
        disturbances: Iterable[str] | Mapping[str, float] | None,
        lag: float = 0.0,
    ) -> None:
        equations, states = internals(model).equations, len(model.x0)
        measured = model.state_names if measurements is None else measurements
        self.measurements = signal_list(measured, internals(model).signals.outputs, "measurements")
        sizes = {} if disturbances is None else disturbance_sizes(model, disturbances)
        self._names = names = tuple(sizes)
        self._model, self._dt, self._size = model, dt, equations.size
        given = sizes if isinstance(disturbances, Mapping) else names or None
        self._arguments = model, dt, limits, self.measurements, noise, given, lag
        self._variances = positive_each(noise, self.measurements, "noise") ** 2 / dt

        # The disturbances act through [u, forces], and some show in the signals at once.
        self._acting, self._shown, spreads = _effects(model, names, self.measurements, dt)
        force = typical_values(model)["tension"]
        self._unrest = np.eye(len(self._acting))[:, len(model.u0) :] * force * _MEMORY**0.5
        self._pushes = self._acting[:, :0]
        if isinstance(disturbances, Mapping):
            levels = positive_each(sizes, names, "size") / dt**0.5
            self._pushes = self._acting * levels
        wound = {k for k in limits.wound if k >= 0 and model.state_names[k] in self.measurements}
        self._forgotten = np.ix_(*[[*sorted(wound), *range(states, states + len(names))]] * 2)
        self._prior = np.r_[np.full(len(wound), equations.scales.length), spreads] ** 2

        stage = stage_functions(model, dt, self.measurements, limits, [], disturbed=True)
        calm = np.r_[limits.passive, np.zeros(equations.size)]
        self._leaps = [Leap(model, stage, h, limits.rest, calm) for h in (lag, dt - lag) if h]
        self._sensors = Kernel(stage.weighted)
        self._nearest, self._jacobian = (
            Kernel(nearest_allowed(model)),
            equations.numeric("jacobian"),
        )
        self.reset()

    def __reduce__(self) -> tuple[Any, ...]:
        return Estimator, self._arguments, {k: vars(self)[k] for k in ("_t", "_before", "_after")}

    @property
    def estimates(self) -> dict[str, float]:
        """The latest estimate of each named disturbance."""
        mean = (
            self._after.mean[len(self._model.x0) :] if self._after else np.zeros(len(self._names))
        )
        return dict(zip(self._names, mean.tolist(), strict=True))

    def reset(self) -> None:
        """Forget all readings."""
        self._t = 0.0
        self._before: _Belief | None = None  # the belief at that time without its reading
        self._after: _Belief | None = None

    def read(self, y: ArrayLike | Mapping[str, float]) -> np.ndarray:
        """A reading as numbers in the order of `measurements`."""
        given = one_each(y, self.measurements, "y") if isinstance(y, Mapping) else y
        try:
            return np.array(given, dtype=float).reshape(len(self.measurements))
        except (TypeError, ValueError) as error:
            raise ControlError(
                f"y must hold one number for each of the {len(self.measurements)} measurements, "
                f"with NaN for one that is missing: {error}"
            ) from error

    @np.errstate(all="ignore")
    def update(
        self, t: float, y: np.ndarray, u: np.ndarray, earlier: np.ndarray | None = None
    ) -> Estimate:
        """Take in the reading y at the time t. The input has been `earlier` for the lag, then u.

        Entries of y that are not finite are left out. A second reading for one sample replaces the
        first, and an earlier time starts the filter afresh. If the estimate is lost, the filter
        raises `LinAlgError` and starts afresh too.
        """
        samples, before, after = round((t - self._t) / self._dt), self._before, self._after
        self.reset()
        if before is None or after is None or not 0 <= samples <= _LONGEST_GAP:
            before, samples = self._first_belief(t, u), 0
        for k in range(samples):
            start, first = t - (samples - k) * self._dt, u if k or earlier is None else earlier
            before = after = self._predicted(start, after or before, first, u)
        after = self._on_constraints(t, self._corrected(t, before, y, u))
        if not np.isfinite(after.mean.sum() + after.covariance.sum()):
            raise np.linalg.LinAlgError(_LOST)
        self._t, self._before, self._after = t, before, after
        x, disturbances = np.split(after.mean.copy(), [len(self._model.x0)])
        offsets, forces = np.split(self._acting @ disturbances, [len(u)])
        return Estimate(x, forces, offsets)

    def _first_belief(self, t: float, u: np.ndarray) -> _Belief:
        """The start is uncertain as if forces of the structure's own size had shaken it.

        So a first reading moves the estimate along the soft modes, and stretches no stiff cable.
        """
        mean = np.r_[self._model.x0, np.zeros(len(self._names))]
        _, by_input, by_state = self._step(t, mean, u, u)
        shaken, covariance = by_input @ self._unrest, np.zeros((len(mean),) * 2)
        growth = max(np.abs(np.linalg.eigvals(by_state)).max(), 1)
        for _ in range(_MEMORY):
            covariance[: len(shaken), : len(shaken)] += shaken @ shaken.T
            shaken = by_state @ shaken / growth
        covariance[self._forgotten] += np.diag(self._prior)
        return _Belief(mean, covariance)

    def _step(self, t: float, mean: np.ndarray, *held: np.ndarray) -> list[np.ndarray]:
        """The state a sample later, and its derivatives in [u, forces] and in x."""
        x, count = mean[: len(self._model.x0)], len(self._acting)
        by_input, by_state = np.zeros((len(x), count)), np.eye(len(x))
        for leap, u in zip(self._leaps, held[-len(self._leaps) :], strict=True):
            x, jacobian = leap(t, x, self._unpacked(mean, u)[1], 0.0)
            direct, carried = np.hsplit(jacobian, [count])
            by_input, by_state = direct + carried @ by_input, carried @ by_state
            t += leap.duration
        return [x, by_input, by_state]

    def _predicted(self, t: float, belief: _Belief, *held: np.ndarray) -> _Belief:
        x, by_input, by_state = self._step(t, belief.mean, *held)
        transition, covariance = np.eye(len(belief.mean)), belief.covariance.copy()
        transition[: len(x)] = np.hstack([by_state, by_input @ self._acting])
        # Forgetting stops at the first uncertainty, lest what no signal shows grow without end.
        known = covariance[self._forgotten]
        covariance[self._forgotten] += (known - known / self._prior @ known) / _MEMORY
        covariance = transition @ covariance @ transition.T
        pushes = by_input @ np.hstack([belief.unrest * self._unrest, self._pushes])
        covariance[: len(x), : len(x)] += pushes @ pushes.T
        return _Belief(np.r_[x, belief.mean[len(x) :]], covariance, belief.unrest)

    def _corrected(self, t: float, belief: _Belief, y: np.ndarray, u: np.ndarray) -> _Belief:
        """Gauss-Newton steps to the likeliest state, and its covariance in Joseph's form."""
        read, (mean, covariance, unrest) = np.isfinite(y), belief
        if not read.any():
            return belief
        length = internals(self._model).equations.scales.length
        for _ in range(_MOST_ITERATIONS):
            x, inputs = self._unpacked(mean, u)
            values, gradients = (a[0] for a in self._sensors(t, t, x, inputs, 0, 0, 0))
            by_input, by_state = np.hsplit(gradients.reshape(-1, len(y)).T, [len(inputs)])
            c = np.hstack([by_state, by_input @ self._acting + self._shown])[read]
            error = (y - values - self._shown @ mean[len(x) :])[read] + c @ (mean - belief.mean)
            seen = c @ covariance
            variances = self._variances[read] + _BLUR**2 * (seen * c).sum(axis=1)
            spread = seen @ c.T + np.diag(variances)
            gain = np.linalg.solve(spread, seen).T
            last, mean = mean, belief.mean + gain @ error
            if not np.abs(mean - last)[: self._size].max() > _STRAIGHT * length:
                break
        kept = np.eye(len(mean)) - gain @ c
        covariance = kept @ covariance @ kept.T + gain * variances @ gain.T
        missed = error @ np.linalg.solve(spread, error) / len(error)
        unrest *= np.exp((min(missed, _MEMORY) - _TOLERATED) / _MEMORY)
        unrest = np.clip(unrest, _LEAST_UNREST, _MOST_UNREST)
        return _Belief(mean, (covariance + covariance.T) / 2, unrest)

    def _on_constraints(self, t: float, belief: _Belief) -> _Belief:
        """The nearest allowed state, with no uncertainty across the constraints."""
        lengths = internals(self._model).equations.row_lengths
        if not len(lengths):
            return belief
        mean, states, size = belief.mean.copy(), len(self._model.x0), self._size
        mean[:states] = self._nearest(mean[:states], t, self._model.p0)[0][0]
        jacobian = self._jacobian(mean[:size], t=t)[0].toarray() / lengths[:, None]
        along = np.eye(size) - np.linalg.pinv(jacobian, 1e-9) @ jacobian
        kept = linalg.block_diag(along, along, np.eye(len(mean) - 2 * size))
        return _Belief(mean, kept @ belief.covariance @ kept.T, belief.unrest)

    def _unpacked(self, mean: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """x, and [u, forces] with the disturbances in them."""
        states = len(self._model.x0)
        inputs = self._acting @ mean[states:]
        inputs[: len(u)] += u
        return mean[:states], inputs


def _effects(
    model: Model, names: tuple[str, ...], measurements: tuple[str, ...], dt: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """What each disturbance adds to [u, forces] and to the signals, and how large it may be."""
    equations, typical = internals(model).equations, typical_values(model)
    members, forces, base = (part.toarray() for part in input_maps(model, names))
    of_input = {
        "force_density": typical["tension"] / equations.scales.length,
        "rest_length": typical["length"],
        "winch_speed": typical["length"] / (_MEMORY * dt),
    }[str(model.control)]
    spreads = np.array([part.sum(axis=0) for part in (members, forces, base)]).T
    spreads = spreads @ [of_input, typical["tension"], typical["acceleration"]]
    if base.any():
        forces = forces - equations.numeric("base_inertia")(equations.q0)[0] @ base
    by_force, by_base = direct_terms(model, measurements)
    return np.vstack([members, forces[equations.free]]), by_force @ forces + by_base @ base, spreads
