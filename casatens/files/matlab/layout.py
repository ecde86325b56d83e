"""Telling which package wrote a workspace, by weighing all of its variables.

Scripts leave scratch variables behind, and the packages use each other's names for other things.
So no single name decides: each layout counts the names that mark it, and the highest count wins.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from casatens.structure import checks

from .scope import BAR_NAMES, STRING_NAMES
from .variables import Variables

_MEMBERS = {*BAR_NAMES, *STRING_NAMES, "C"}
# The names that speak for each layout. Alternatives, with a slash between them, count as one.
_MARKS = {
    "motes": "s_0 N_simple N_new C_b_new/C_s_new P S_0_percent node_constraints History Nd0 ms",
    "stedy": "tData Lk K fixedNodes damper g Correction bars/strings",
    "tsgfem": "C E/E_c A/A_c l0/l0_c l0_t/l0_ct mass/mass_c pinned_X/pinned_Y/pinned_Z "
    "index_b/index_s Ia/Ib w0 w_t dnb_t gravity lumped material consti_data",
    "matrices": "W Pinned_nodes MIN_MASS Force_den Mass_bar/Mass_string BarWidth/StringWidth",
}
_MORE_THAN_STRAY = 3  # a layout with this many marks is named in a warning if it is not chosen


@dataclass(frozen=True)
class Layout:
    """One way to read a workspace.

    Attributes
    ----------
    reader : str
        ``motes`` for its dynamics, ``stedy``, ``tsgfem`` (CTSFEM too) or ``matrices``, which
        includes MOTES statics.
    struct : str or None
        The struct whose fields come before the loose variables.
    marks : tuple of str
        The variables that speak for it.
    """

    reader: str
    struct: str | None
    marks: tuple[str, ...]


def recognize(workspace: Variables) -> tuple[Layout, list[Layout]]:
    """Give the layout that fits best, and any others that fit too well to pass over in silence."""
    layouts = [layout for reader in _MARKS for layout in _layouts(reader, workspace)]
    if not layouts:
        found = checks.shown(list(workspace))
        raise checks.refusal(
            (), f"holds no structure: save N with C_b and C_s, or a struct of them; found {found}"
        )
    best = max(layouts, key=lambda layout: len(layout.marks))
    if len(names := [other.struct for other in layouts if other.reader == best.reader]) > 1:
        raise checks.refusal(
            (),
            f"holds several structures, {checks.shown(names)}; in MATLAB, keep one with "
            f"save('model.mat', '{names[0]}')",
        )
    rivals = [other for other in layouts if other is not best and other.reader != "matrices"]
    least = min(_MORE_THAN_STRAY, len(best.marks))
    return best, [other for other in rivals if len(other.marks) >= least]


def _layouts(reader: str, workspace: Variables) -> Iterator[Layout]:
    loose = set(workspace)
    structs: list[str | None] = [*_structs(reader, workspace)]
    for struct in structs or [None]:
        fields = {struct, *workspace.structs[struct]} if struct else loose
        # STEDY keeps everything in its struct; the others also read the variables beside theirs.
        names = fields if reader == "stedy" else fields | loose
        groups = [group.split("/") for group in _MARKS[reader].split()]
        marks = [found[0] for group in groups if (found := [k for k in group if k in names])]
        if names & _MEMBERS and _is_complete(reader, names, len(marks)):
            yield Layout(reader, struct, tuple(marks))


def _structs(reader: str, workspace: Variables) -> list[str]:
    """Find the structs that a package would have simulated or solved."""
    structs = {name: set(fields) for name, fields in workspace.structs.items()}
    drawn = [name for name, fields in structs.items() if "N" in fields and fields & _MEMBERS]

    def having(names: list[str], *fields: str) -> list[str]:
        return [name for name in names if structs[name].intersection(fields)]

    only_in_structs = [] if "N" in workspace else ["data"] if "data" in drawn else drawn
    return {
        "motes": having(list(structs), "s_0"),
        "stedy": ["tData"] if "tData" in drawn else having(drawn, "Lk"),
        "tsgfem": only_in_structs,
        "matrices": having(drawn, "Pinned_nodes", "W") or only_in_structs,
    }[reader]


def _is_complete(reader: str, names: set[str], marks: int) -> bool:
    """Tell whether a layout has the variables that its reader cannot do without."""
    if reader == "motes":
        copied = bool(names & {"N_simple", "N_new"})
        return (
            ("s_0" in names or marks > 1 or not names & {"N"}) if copied else names >= {"N", "s_0"}
        )
    if reader == "stedy":
        return "N" in names and ("tData" in names or bool("Lk" in names and names & {"Cb", "Cs"}))
    if reader == "tsgfem":
        sized = names & {"A", "A_c"} and names & {"l0", "l0_c", "l0_t", "l0_ct", "E_c"}
        own = names & {"pinned_X", "pinned_Y", "pinned_Z", "index_b", "index_s"}
        return "N" in names and marks > 1 and bool(sized or own)
    return "N" in names
