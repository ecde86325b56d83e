"""The H2 and H∞ norms of a linear system."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf, pi

import control
import numpy as np

from ..errors import ModelError
from .peak import peak_gain
from .scaling import balanced, lyapunov
from .spectrum import Spectrum


@dataclass(frozen=True)
class Norms:
    """The norms of a linear system, in units of its outputs over its inputs.

    Attributes
    ----------
    h2 : float
        The root-mean-square output under white noise of unit intensity at each input.
    hinf : float
        The largest gain at any frequency.
    peak_frequency : float
        Where the gain is largest, in Hz. If `hinf` is infinite, the frequency of the mode at fault.
    reason : str or None
        Why a norm is infinite.
    """

    h2: float
    hinf: float
    peak_frequency: float
    reason: str | None = None

    def __str__(self) -> str:
        lines = [f"H2    {self.h2:.6g}", f"H∞    {self.hinf:.6g} at {self.peak_frequency:.6g} Hz"]
        return "\n".join(lines + ([self.reason] if self.reason else []))


def norms(system: control.StateSpace | control.TransferFunction) -> Norms:
    """The H2 and H∞ norms of a continuous or discrete system, in any realization.

    An undamped or unstable mode makes both infinite if the inputs move it and the outputs see it,
    and is left out otherwise.

    Parameters
    ----------
    system : control.StateSpace or control.TransferFunction

    Returns
    -------
    Norms
    """
    system = _checked(system)
    dt = float(system.dt) if system.dt else None
    d = system.D
    a, b, c = balanced(system.A, system.B, system.C)
    if len(a):
        spectrum = Spectrum(a, dt)
        for mode in (group for group in spectrum.lasting if spectrum.transmits(group, b, c)):
            remedy = "stabilize it by feedback" if mode.grows else "damp it or hold it"
            reason = f"the inputs move and the outputs see the {mode}; {remedy} for finite norms"
            return Norms(inf, inf, mode.frequency / (2 * pi), reason)
        a, b, c = spectrum.decaying_part(b, c)
    hinf, peak = peak_gain(a, b, c, d, dt)
    if d.any() and not dt:
        row, column = np.unravel_index(np.abs(d).argmax(), d.shape)
        reason = (
            f"H2 is infinite because input {system.input_labels[column]!r} acts on output "
            f"{system.output_labels[row]!r} without delay"
        )
        return Norms(inf, hinf, peak / (2 * pi), reason)
    return Norms(_h2(a, b, c, d, dt), hinf, peak / (2 * pi))


def _h2(a: np.ndarray, b: np.ndarray, c: np.ndarray, d: np.ndarray, dt: float | None) -> float:
    if not len(a):
        return float(np.linalg.norm(d))
    gramian = lyapunov(a, b @ b.T, dt)
    return float(np.sqrt(max(np.sum((c @ gramian) * c), 0) + np.sum(d**2)))


def _checked(system: object) -> control.StateSpace:
    if not isinstance(system, control.StateSpace | control.TransferFunction):
        raise ModelError(
            f"norms takes a control.StateSpace, not a {type(system).__name__}; "
            "get one from casatens.linearize"
        )
    try:
        converted = system if isinstance(system, control.StateSpace) else control.ss(system)
    except ValueError as error:
        raise ModelError(f"the system has no state-space form: {error}") from error
    if not all(np.isfinite(m).all() for m in (converted.A, converted.B, converted.C, converted.D)):
        raise ModelError("the system's matrices hold NaN or infinity; give finite numbers")
    return converted
