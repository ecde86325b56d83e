"""Controllers that run in closed loop with `casatens.simulate`."""

from .linear.h_infinity import HInfinity
from .linear.lqr import LQR
from .mpc.nmpc import NMPC
from .planning.optimize import optimize_trajectory
from .planning.trajectory import Trajectory

__all__ = ["LQR", "NMPC", "HInfinity", "Trajectory", "optimize_trajectory"]
