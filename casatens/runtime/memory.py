"""How much memory this process can have."""

from __future__ import annotations

import os
import sys


def available_memory() -> float:
    """The bytes that this process could hold, where the system tells."""
    if sys.platform == "win32":
        return 64e9
    import resource

    limits = [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return min([physical, *(limit for limit in limits if limit > 0)])
