"""`check`: what a structure is made of, and whether it stands as drawn."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..mechanics.scales import member_column
from ..runtime.interrupts import interruptible
from ..structure import Structure
from .pose import drawn_pose, listing
from .rigidity import rank, rigid_body_motions


@dataclass(frozen=True)
class Summary:
    """A structure in a few numbers. `str` gives them as a report.

    Attributes
    ----------
    name : str
    nodes, bars, strings : int
    mass : float
        Of all members and point masses, in kg.
    degrees_of_freedom : int
        Free coordinates, less the independent constraints.
    redundant_constraints : int
        Rigid bars and linear constraints that repeat others in the pose as drawn.
    self_stresses, mechanisms : int
        How many `self_stresses` and `mechanisms` list.
    rigid_body_motions : int
        Those of the whole structure that its supports allow, from 0 to 6.
    slack_strings : tuple of str
        The strings drawn shorter than their rest length.
    unbalanced_force : float
        The largest on any node at rest, under gravity and the constant loads, in N.
    unbalanced_node : str or None
        Its node; None if the force is exactly 0.
    balanced : bool
        Whether the shape is an equilibrium.
    """

    name: str
    nodes: int
    bars: int
    strings: int
    mass: float
    degrees_of_freedom: int
    redundant_constraints: int
    self_stresses: int
    mechanisms: int
    rigid_body_motions: int
    slack_strings: tuple[str, ...]
    unbalanced_force: float
    unbalanced_node: str | None
    balanced: bool

    def __str__(self) -> str:
        where = "" if self.unbalanced_node is None else f" at node {self.unbalanced_node!r}"
        verdict = "in equilibrium" if self.balanced else "not in equilibrium"
        rows = {
            "mass": f"{self.mass:.6g} kg",
            "degrees of freedom": f"{self.degrees_of_freedom:,}",
            "redundant constraints": f"{self.redundant_constraints:,}",
            "self-stresses": f"{self.self_stresses:,}",
            "mechanisms": f"{self.mechanisms:,}",
            "rigid-body motions": f"{self.rigid_body_motions}",
            "slack strings": listing(self.slack_strings) or "none",
            "largest unbalanced force": f"{self.unbalanced_force:.4g} N{where} ({verdict})",
        }
        head = f"{self.name}: {self.nodes:,} nodes, {self.bars:,} bars, {self.strings:,} strings"
        return "\n".join([head, *(f"  {label:<26}{value}" for label, value in rows.items())])


@interruptible
def check(structure: Structure) -> Summary:
    """Count a structure's parts and motions, and weigh its balance. It stays sparse at any size.

    Parameters
    ----------
    structure : Structure

    Returns
    -------
    Summary
    """
    pose = drawn_pose(structure)
    structure, equations, members = pose.structure, pose.equations, len(pose.lengths)
    stretched, rigid = rank(pose.rigidity), rigid_body_motions(pose).shape[1]
    strings = structure.strings
    slack = ~pose.engaged(pose.point.mode)[len(structure.bars) :] & (strings.stiffness > 0)
    node, force, balanced = pose.worst_node
    return Summary(
        name=structure.name,
        nodes=len(structure.nodes),
        bars=len(structure.bars),
        strings=len(strings),
        mass=float(structure.nodes.mass.sum() + member_column(structure, "mass").sum()),
        degrees_of_freedom=equations.size - len(equations.row_lengths) + len(equations.redundant),
        redundant_constraints=len(equations.redundant),
        self_stresses=members - stretched + rank(pose.rigidity[members:]),
        mechanisms=equations.size - stretched - rigid,
        rigid_body_motions=rigid,
        slack_strings=tuple(strings.names[i] for i in np.flatnonzero(slack & strings.tension_only)),
        unbalanced_force=force,
        unbalanced_node=node if force else None,
        balanced=balanced,
    )
