"""The physics, one module for each kind of element.

A *builder* takes the `Context` of a model and yields the pieces of one kind. A new kind of element
is a law, a builder, and the builder's place in `KINDS`.
"""

from .bodies import body_pieces
from .context import Builder, Context, Options
from .ground import ground_pieces
from .loads import load_pieces
from .member_pieces import mass_pieces, member_pieces
from .supports import constraint_pieces, motion_pieces

# In the order of their constraint rows and of their states.
KINDS: list[Builder] = [
    mass_pieces,
    member_pieces,
    constraint_pieces,
    body_pieces,
    motion_pieces,
    ground_pieces,
    load_pieces,
]

__all__ = ["KINDS", "Context", "Options"]
