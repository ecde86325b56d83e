"""Tensegrity dynamics and control with CasADi and python-control.

The public interface is the names listed here and those of `casatens.controllers`. Each is imported
on first use, so that a simulation never waits for matplotlib or python-control.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
