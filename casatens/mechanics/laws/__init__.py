"""The physics, one module for each kind of element."""
