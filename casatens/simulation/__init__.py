"""Simulation: steppers, projection, closed loops, compilation, results and batches."""

from .result import Result

__all__ = ["Result"]
