"""`check`: what a structure is made of, and whether it stands as drawn."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from ..mechanics.scales import member_column
from ..runtime.interrupts import interruptible
from ..structure import Structure
from .frame import listing
from .pose import Pose, drawn_pose
from .rigidity import rank, restraints, rigid_body_motions


@dataclass(frozen=True)
class Summary:
    """A structure in a few numbers. `str` gives them as a report.

    Attributes
    ----------
    name : str
    nodes, bars, strings : int
    mass : float
        Of all members, bodies and point masses, in kg.
    degrees_of_freedom : int
        Free coordinates, less the independent constraints.
    redundant_constraints : int
        Rigid bars, joints and linear constraints that repeat others in the pose as drawn.
    self_stresses, mechanisms : int
        How many `self_stresses` and `mechanisms` list.
    rigid_body_motions : int
        Those of the whole structure that its supports and the ground allow, from 0 to 6.
    slack_strings : tuple of str
        The strings drawn shorter than their rest length.
    unbalanced_force : float
        The largest on any node at rest, under gravity and the constant loads, in N.
    unbalanced_node : str or None
        Its node; None if the force is exactly 0.
    balanced : bool
        Whether the shape is an equilibrium.
    reactions : ndarray, shape (nodes, 3)
        The force of the supports and the ground on each node, in N. It balances the loads only if
        the shape is an equilibrium.
    touching : tuple of str
        The nodes on the ground.
    singular : bool
        Whether the constraints lose rank in this pose, as in a flat frame of rigid bars. The counts
        are then of first order, and include motions that the structure cannot make.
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
    reactions: np.ndarray = field(
        default_factory=lambda: np.zeros((0, 3)), repr=False, compare=False
    )
    touching: tuple[str, ...] = ()
    singular: bool = False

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
            **({"singular pose": "the counts include false motions"} if self.singular else {}),
            "slack strings": listing(self.slack_strings) or "none",
            **({"on the ground": listing(self.touching)} if self.touching else {}),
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
    structure, equations, frame, held = pose.structure, pose.equations, pose.frame, restraints(pose)
    stretched = rank(sparse.vstack([pose.stretching, held], format="csr"))
    rigid = rigid_body_motions(pose).shape[1]
    slack = np.unique(frame.switch_members[~pose.switched_on & (frame.kinds == "slack")])
    slack = slack[np.append(member_column(structure, "stiffness") > 0, False)[slack]]
    touching = np.unique(frame.contacts.nodes[pose.switched_on[frame.contacts.touch]])
    masses = structure.nodes.mass, member_column(structure, "mass"), structure.bodies.mass
    node, force, balanced = pose.worst_node
    return Summary(
        name=structure.name,
        nodes=len(structure.nodes),
        bars=len(structure.bars),
        strings=len(structure.strings),
        mass=float(sum(part.sum() for part in masses)),
        degrees_of_freedom=equations.size - len(equations.row_lengths) + len(equations.redundant),
        redundant_constraints=len(equations.redundant),
        self_stresses=len(frame.members) - stretched + rank(held),
        mechanisms=equations.size - stretched - rigid,
        rigid_body_motions=rigid,
        slack_strings=tuple(frame.members[i] for i in slack),
        unbalanced_force=force,
        unbalanced_node=node if force else None,
        balanced=balanced,
        reactions=_reactions(pose),
        touching=tuple(structure.nodes.names[i] for i in touching),
        singular=pose.freedom.singular,
    )


def _reactions(pose: Pose) -> np.ndarray:
    held, supported = pose.evaluate("anchor_force", "support_force", multipliers=pose.multipliers)
    supported[pose.structure.nodes.fixed.ravel()] += held
    return np.reshape(pose.equations.sharing.apply(supported[:, None]), (-1, 3))
