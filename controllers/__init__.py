"""Controllers that run in closed loop with `casatens.simulate`."""

from .h_infinity import HInfinity
from .lqr import LQR
from .nmpc import NMPC
from .plan import Trajectory
from .trajectory import optimize_trajectory

__all__ = ["LQR", "NMPC", "HInfinity", "Trajectory", "optimize_trajectory"]
