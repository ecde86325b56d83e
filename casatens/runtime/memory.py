"""How much memory this process can have."""

from __future__ import annotations

import os
import sys

from .container import memory_limit


def available_memory() -> float:
    """The bytes that this process could hold: the machine's, or less if a limit is set."""
    if sys.platform == "win32":
        return 64e9  # a guess: the standard library cannot ask Windows
    import resource

    limits = [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return min([physical, memory_limit(), *(limit for limit in limits if limit > 0)])
