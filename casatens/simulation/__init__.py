"""Simulation in open or closed loop: one run, a run in steps, or a batch."""
