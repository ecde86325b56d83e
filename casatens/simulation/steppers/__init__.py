"""Integration methods, one module each. `base` states their contract."""
