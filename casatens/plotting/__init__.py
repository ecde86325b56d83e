"""Figures and animations. Nothing else in the package imports matplotlib."""
