"""Linear models for python-control, and their norms."""
