"""``casatens check``, ``modes``, ``norms`` and ``convert``."""

from __future__ import annotations

from collections.abc import Sequence

import click

import casatens

from ..errors import FileError, ModelError
from . import outputs, strength
from .console import counted, report
from .source import Source, reads_source, structure_of

_LOWEST, _FEW_COORDINATES = 20, 60
_STRUCTURES = (".yaml", ".yml", ".json", ".mat", ".xlsx", ".csv", ".tsv", ".txt", ".xml")


@click.command(short_help="Say what was understood of a structure.")
@click.option("--plot", metavar="FILE", help="Draw the structure: .png, .svg, .pdf, .jpg or .html.")
@click.option("--labels/--no-labels", default=True, help="Name the parts in the drawing.")
@strength.option
@reads_source
def check(source: Source, plot: str | None, labels: bool, materials: Sequence[str]) -> None:
    """Say what SOURCE holds: its parts, mass, motions, slack strings and unbalanced force."""
    outputs.check_outputs(source, (plot, outputs.picture_path))
    item = source.load()
    structure = structure_of(item)
    chosen = strength.read(materials, structure)
    click.echo(casatens.check(structure))
    strength.report(item, chosen)
    outputs.draw(
        plot,
        (8, 7),
        lambda f: casatens.plot_structure(structure, f.gca(), labels=labels),
        structure,
        labels=labels,
    )


@click.command(short_help="List natural frequencies, and draw a mode.")
@click.option(
    "--count",
    type=click.IntRange(1),
    metavar="N",
    help=f"How many of the lowest.  [default: all, or {_LOWEST} of a large structure]",
)
@click.option(
    "--mode",
    type=click.IntRange(0),
    metavar="N",
    help="The one to draw, counted from 0.  [default: the first not at 0 Hz]",
)
@click.option("--plot", metavar="FILE", help="Draw the mode: .png, .svg, .pdf, .jpg or .html.")
@click.option("--animate", metavar="FILE", help="Write a film: .gif, .html, or .mp4 with ffmpeg.")
@reads_source
def modes(
    source: Source, count: int | None, mode: int | None, plot: str | None, animate: str | None
) -> None:
    """List the natural modes of SOURCE, which must be in equilibrium."""
    outputs.check_outputs(source, (plot, outputs.picture_path), (animate, outputs.film_path))
    structure = source.structure()
    if count is None and (~structure.nodes.fixed).sum() > _FEW_COORDINATES:
        count = max(_LOWEST, (mode or 0) + 1)
    found = casatens.modes(structure, count)
    lowest = "the lowest " if len(found) == count else ""
    click.echo(f"{structure.name}: {lowest}{counted(len(found), 'mode')}")
    if len(found):
        click.echo("  mode  frequency (Hz)  damping ratio")
    for k, (hertz, ratio) in enumerate(zip(found.frequencies, found.damping_ratios, strict=True)):
        remark = "  unstable" if hertz < 0 else "  meets no stiffness" if hertz == 0 else ""
        click.echo(f"{k:>6}{hertz:>16.9g}{round(ratio, 14) + 0:>15.4g}{remark}")
    if mode is None:
        mode = next((k for k, hertz in enumerate(found.frequencies) if hertz), 0)
    outputs.draw(
        plot, (7, 6), lambda f: casatens.plot_mode(found, mode, f.gca()), found, index=mode
    )
    outputs.write(animate, lambda name: casatens.animate_mode(found, mode, name))


@click.command(short_help="Give the H2 and H-infinity norms of a linear model.")
@click.option(
    "--inputs",
    "--input",
    multiple=True,
    metavar="NAMES",
    help="Forces such as n3_fx, members, or base_ax, with commas between.  "
    "[default: every free force; with --control, every string]",
)
@click.option(
    "--outputs",
    "--output",
    "observed",
    multiple=True,
    metavar="NAMES",
    help="Signals such as n3_x, n3_vx or s2_tension.  [default: every free position]",
)
@click.option(
    "--control",
    type=click.Choice(["force_density", "rest_length", "winch_speed"]),
    help="What a member's input sets. It actuates the members among the inputs.",
)
@click.option("--out", metavar="FILE", help="Save the linear model for MATLAB: .mat.")
@reads_source
def norms(
    source: Source,
    inputs: Sequence[str],
    observed: Sequence[str],
    control: str | None,
    out: str | None,
) -> None:
    """Linearize SOURCE about its equilibrium, and give the H2 and H-infinity norms."""
    outputs.check_outputs(source, (out, outputs.ending_in("a linear model", (".mat",))))
    structure = source.structure()
    members = {*structure.bars.names, *structure.strings.names}
    # Where names hold commas, each needs an option of its own.
    separator = "\0" if "," in "".join([*members, *structure.nodes.names]) else ","
    inputs, observed = (
        [name.strip() for names in given for name in names.split(separator)]
        for given in (inputs, observed)
    )
    actuated = [name for name in inputs if name in members]
    if actuated and control is None:
        raise ModelError(
            f"input {actuated[0]!r} is a member; say what it sets, with --control force_density, "
            "rest_length or winch_speed"
        )
    model = casatens.Model(structure, control, actuated or None)
    system = casatens.linearize(model, inputs or None, observed or None)
    sizes = {"input": system.ninputs, "output": system.noutputs, "state": system.nstates}
    found = casatens.norms(system)
    report(
        f"{structure.name}: {', '.join(counted(size, noun) for noun, size in sizes.items())}",
        {
            "H2": f"{found.h2:.7g}",
            "H-infinity": f"{found.hinf:.7g} at {found.peak_frequency:.6g} Hz",
            **({"because": found.reason} if found.reason else {}),
        },
    )
    outputs.write(out, lambda name: casatens.save(system, name))


@click.command(short_help="Write a structure or a result in another format.")
@reads_source
@click.argument("target")
def convert(source: Source, target: str) -> None:
    """Write SOURCE to TARGET, in the format that its extension names.

    A structure goes to .yaml, .json, .mat, .xlsx, .csv, or .xml for MuJoCo. The .npz of a run goes
    to .csv or .mat, to a picture or a film, or to another format as its structure. Either goes
    to .html, for a browser.
    """
    every = (*_STRUCTURES, ".npz", *outputs.PICTURES, *outputs.FILMS, outputs.PAGE)
    known = outputs.ending_in("TARGET", every)
    outputs.check_outputs(source, (target, known))
    suffix, item = known(target).suffix.lower(), source.load()
    if suffix == outputs.PAGE:
        return outputs.write(target, lambda name: casatens.write_page(item, name))
    if isinstance(item, casatens.Result):
        if suffix in outputs.PICTURES:
            return outputs.draw(target, (12, 6), lambda f: casatens.plot_result(item, f), item)
        if suffix in outputs.FILMS:
            return outputs.write(target, lambda name: casatens.animate(item, name))
        if suffix in (".npz", ".csv", ".mat"):
            return outputs.write(target, item.save)
    if suffix not in _STRUCTURES:
        raise FileError(
            f"{target}: a structure cannot be written as {suffix}; use `casatens simulate` for a "
            "run and its film, or `casatens check --plot` for a picture"
        )
    return outputs.write(target, lambda name: casatens.save(structure_of(item), name))
