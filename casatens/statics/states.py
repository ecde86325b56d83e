"""How the states of elements behave when a structure moves slowly about a rest."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu, spsolve

from ..errors import StaticsError
from .constrained import Sparse


class StateResponse:
    """Sorts the states by the derivatives of their rates w' in q, v, w and u.

    Attributes
    ----------
    follows : ndarray of bool
        Those whose rate depends on the velocities alone, such as the shear of a stuck contact.
    relaxes : ndarray of bool
        Those that seek a value by themselves, such as the rest length of a winch with a lag.
        The `shears` of contacts never count, because the friction cone decides their values.
    """

    def __init__(self, derivatives: list[Sparse], shears: np.ndarray) -> None:
        self._by_q, self._by_v, self._by_w, _ = rows = [m.tocsr() for m in derivatives]
        on_q, on_v, on_w, on_u = (abs(m) @ np.ones(m.shape[1]) > 0 for m in rows)
        self.follows = on_v & ~(on_q | on_w | on_u)
        self.relaxes = on_w.copy()
        self.relaxes[shears] = False
        self.driven = on_q | on_w | on_u

    @cached_property
    def following(self) -> Sparse:
        """∂w/∂q in a motion so quick that nothing relaxes."""
        return sparse.diags(self.follows * 1.0) @ self._by_v

    @cached_property
    def settled(self) -> Sparse:
        """∂w/∂q in a motion so slow that all has time to relax."""
        pull = (self._by_q + self._by_w @ self.following)[self.relaxes]
        if not pull.count_nonzero():
            return self.following
        moved = spsolve(self._own, pull.tocsc()).reshape(pull.shape)
        placing = sparse.identity(len(self.relaxes), format="csc")[:, self.relaxes]
        return self.following - placing @ sparse.csr_matrix(moved)

    def relaxation(self, rates: np.ndarray) -> np.ndarray:
        """Newton's step in w toward rates of 0."""
        step = np.zeros(len(rates))
        try:
            step[self.relaxes] = -splu(self._own).solve(rates[self.relaxes])
        except RuntimeError as error:
            raise StaticsError(
                "the rates of the elements' states do not decide their values at rest; "
                "simulate the structure until it stands still instead"
            ) from error
        return step

    @property
    def _own(self) -> Sparse:
        return self._by_w[self.relaxes][:, self.relaxes].tocsc()
