"""The actuators that have a counterpart here: winches and constant forces. The rest are named."""

from __future__ import annotations

from typing import Any

import numpy as np

from .links import Assembly
from .listing import NO_LIMIT
from .scene import Scene

_DYNAMICS = ("none", "filter", "filterexact", "integrator")


class Actuators:
    """What the actuators of a model stand for.

    Attributes
    ----------
    winches : dict
        Fields of a string, by the number of its tendon.
    loads : list of dict
        Entries of the file format. A site's number is that of its node.
    """

    def __init__(self, scene: Scene, assembly: Assembly) -> None:
        self.scene, self.assembly = scene, assembly
        self.winches: dict[int, dict[str, Any]] = {}
        self.loads: list[dict[str, Any]] = []
        self._limited: dict[str, list[int]] = {"ctrlrange": [], "forcerange": []}
        model, others = scene.model, []
        self._gears = model.actuator_gear[getattr(model, "actuator_outadr", slice(None))]
        self._dynamics = scene.kinds("mjtDyn", model.actuator_dyntype)
        targets = scene.kinds("mjtTrn", model.actuator_trntype)
        is_affine = scene.kinds("mjtBias", model.actuator_biastype) == "affine"
        is_affine &= scene.kinds("mjtGain", model.actuator_gaintype) == "fixed"
        extras = ("actuator_damping", "actuator_armature", "actuator_actlimited", "actuator_delay")
        is_affine[scene.having(*extras)] = False
        readers = {"tendon": self._add_winch, "site": self._add_load}
        for row, group in enumerate(model.actuator_group.tolist()):
            is_off = group >= 0 and model.opt.disableactuator >> group & 1
            if is_off or not scene.is_on("actuation"):
                continue
            if not (is_affine[row] and targets[row] in readers and readers[targets[row]](row)):
                others.append(row)
        what = "{} (motors and the like; drive strings with Model's control)"
        scene.leave_out(what, "actuator", others)
        for limit, rows in self._limited.items():
            scene.leave_out(f"the {limit} of {{}}, read as winches", "actuator", rows)

    def _add_winch(self, row: int) -> bool:
        """Read an actuator whose bias is a spring, on a tendon that has no spring of its own.

        Its gain only shifts the rest length, which is what a winch does. Our exports have such
        actuators, and so do many published robots.
        """
        model, tendon = self.scene.model, int(self.scene.model.actuator_trnid[row, 0])
        preload, stiffness, damping = model.actuator_biasprm[row, :3] * (1, -1, -1) + 0.0
        gain, dynamics = model.actuator_gainprm[row, 0], self._dynamics[row]
        is_spring = min(preload, stiffness) > 0 and damping >= 0 and self._gears[row, 0] == 1
        is_alone = not (model.tendon_stiffness[tendon] or model.tendon_damping[tendon])
        is_spatial = self.scene.wraps[model.tendon_adr[tendon]] != "joint"
        if not (is_spring and is_alone and is_spatial and dynamics in _DYNAMICS):
            return False
        if tendon in self.winches:
            return False
        if dynamics != "none":
            preload += gain * self.scene.data.act[model.actuator_actadr[row]]
        is_limited, has_range = model.actuator_forcelimited[row], model.actuator_ctrllimited[row]
        least, most = model.actuator_forcerange[row] if is_limited else (-np.inf, np.inf)
        self.winches[tendon] = winch = {
            "stiffness": stiffness,
            "rest_length": preload / stiffness,
            "damping": damping,
            "tension_only": bool(most == 0),
        }
        lowest, highest = model.actuator_ctrlrange[row]
        if dynamics.startswith("filter"):
            winch["response_time"] = model.actuator_dynprm[row, 0]
        if dynamics == "integrator" and has_range and gain and lowest == -highest:
            winch["max_speed"] = highest * abs(gain) / stiffness
        elif has_range:
            self._limited["ctrlrange"].append(row)
        if least > -NO_LIMIT or 0 != most < NO_LIMIT:
            self._limited["forcerange"].append(row)
        return True

    def _add_load(self, row: int) -> bool:
        """Read an actuator that has only a bias, and pushes a site in the axes of the world."""
        model, (site, frame) = self.scene.model, self.scene.model.actuator_trnid[row]
        force, torque = self._gears[row].reshape(2, 3)
        bias, *feedback = model.actuator_biasprm[row]
        varies = any(feedback) or model.actuator_gainprm[row, 0] or model.actuator_forcelimited[row]
        if varies or torque.any() or frame < 0:
            return False
        if self.assembly.link_of[model.site_bodyid[frame]] is not self.assembly.world:
            return False
        axes = self.scene.data.site_xmat[frame].reshape(3, 3)
        self.loads.append({"node": site, "force": bias * axes @ force})
        return True
