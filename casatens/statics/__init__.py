"""Structures at rest: prestress, equilibrium, stiffness and modes."""
