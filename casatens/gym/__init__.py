"""Structures as Gymnasium environments. Importing this registers ``casatens/SixBar-v0``.

It needs the extra ``casatens[gym]``.
"""

from ..runtime.extras import import_extra

import_extra("gymnasium", "gym", "casatens.gym").register(
    "casatens/SixBar-v0", entry_point="casatens.gym:SixBarEnv", max_episode_steps=1000
)

from .environment import StructureEnv  # noqa: E402
from .sixbar import SixBarEnv  # noqa: E402

__all__ = ["SixBarEnv", "StructureEnv"]
