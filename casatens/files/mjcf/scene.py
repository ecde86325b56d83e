"""A model as MuJoCo has compiled it, posed at its start, and the account of what is left out."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from casatens.errors import FileError
from casatens.runtime.extras import import_extra

from .listing import START, listing
from .source import Source


class Scene:
    """A compiled model.

    Attributes
    ----------
    model, data : mujoco.MjModel, mujoco.MjData
    wraps : ndarray of str
        What each element on the paths of the tendons is, such as ``site`` or ``pulley``.
    notes : list of str
        What changes the physics and is not carried over.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.mujoco: Any = import_extra("mujoco", "mujoco", f"{path}: reading MJCF")
        source = Source(path)
        self.notes = source.notes
        mujoco, handler = self.mujoco, self.mujoco.get_mju_user_warning()
        # Left alone, MuJoCo prints its warnings and writes them to a log in the current folder.
        mujoco.set_mju_user_warning(lambda message: None)
        try:
            self.model = _compiled(mujoco, source)
            self.data = mujoco.MjData(self.model)
            if (key := mujoco.mj_name2id(self.model, mujoco.mjtObj.mjOBJ_KEY, START)) >= 0:
                mujoco.mj_resetDataKeyframe(self.model, self.data, key)
            for stage in ("mj_kinematics", "mj_comPos", "mj_comVel", "mj_tendon"):
                getattr(mujoco, stage)(self.model, self.data)
        except (ValueError, RuntimeError, mujoco.FatalError) as error:
            cause = " ".join(str(error).split())[:600]
            raise FileError(f"{path}: MuJoCo refuses it: {cause}; correct that in it") from None
        finally:
            mujoco.set_mju_user_warning(handler)
        self.wraps = self.kinds("mjtWrap", self.model.wrap_type)
        posed = self.data.xpos, self.data.xmat, self.data.site_xpos, self.data.geom_xpos
        sized = self.data.cvel, self.model.geom_size, self.model.body_mass, self.model.body_inertia
        if not all((np.abs(values) < 1e50).all() for values in (*posed, *sized)):
            raise FileError(f"{path}: a position, size or mass is not a finite number; correct it")

    def name(self, kind: str, index: int) -> str:
        """Give the name of a site, a body or the like; ``site3`` if the third has none."""
        code = getattr(self.mujoco.mjtObj, f"mjOBJ_{kind.upper()}")
        number = index if kind == "body" else index + 1  # body 0 is the world
        return self.mujoco.mj_id2name(self.model, code, index) or f"{kind}{number}"

    def kinds(self, enumeration: str, codes: np.ndarray) -> np.ndarray:
        """Turn codes into MJCF's words, such as ``capsule`` for ``mjGEOM_CAPSULE``."""
        members = getattr(self.mujoco, enumeration).__members__
        words = {
            int(code): key.partition("_")[2].lower() for key, code in reversed(members.items())
        }
        return np.array([words[code] for code in codes.tolist()], str)

    def is_on(self, *flags: str) -> bool:
        """Tell whether none of these flags of ``option`` is disabled."""
        bits = (getattr(self.mujoco.mjtDisableBit, f"mjDSBL_{flag.upper()}", 0) for flag in flags)
        return not any(self.model.opt.disableflags & int(bit) for bit in bits)

    def having(self, *fields: str) -> np.ndarray:
        """List the rows at which any of these arrays of the model is not zero.

        An array that this version of MuJoCo lacks has no such row.
        """
        arrays = [getattr(self.model, field, np.empty(0)) for field in fields]
        return np.unique(np.concatenate([np.nonzero(array)[0] for array in arrays]))

    def listing(self, kind: str, indices: Iterable[Any]) -> str:
        """Name some parts in a message."""
        return listing(kind, [self.name(kind, index) for index in dict.fromkeys(map(int, indices))])

    def leave_out(self, what: str, kind: str, indices: Iterable[Any]) -> None:
        """Note something of these parts, if there are any. `what` has braces for their names."""
        if indices := list(indices):
            self.notes.append(what.format(self.listing(kind, indices)))

    def refusal(self, kind: str, index: int, cause: str) -> FileError:
        """Word the refusal of one part."""
        return FileError(f"{self.path}: {self.listing(kind, [index])} {cause}")


def _compiled(mujoco: Any, source: Source) -> Any:
    spec = mujoco.MjSpec.from_file(source.main, source.texts)
    # We run no solver and draw nothing, so a large arena or a missing texture must not stop us.
    spec.memory = spec.nstack = spec.njmax = spec.nconmax = -1
    for texture in spec.textures:
        texture.file, texture.cubefiles = "", [""] * 6
        texture.builtin, texture.width, texture.height = mujoco.mjtBuiltin.mjBUILTIN_FLAT, 1, 1
    with warnings.catch_warnings(action="ignore"):  # of what a later MuJoCo will drop
        return spec.compile()
