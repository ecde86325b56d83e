"""Simulation: steppers, projection, closed loops, compilation, results and batches."""
