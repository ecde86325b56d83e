"""``casatens simulate``."""

from __future__ import annotations

import math
from typing import Any

import click

import casatens

from ..errors import SimulationError
from . import outputs, strength
from .console import counted, report, tell
from .source import Source, reads_source


@click.command(short_help="Simulate a structure, and report its errors.")
@click.option("--until", default=10.0, show_default=True, metavar="SECONDS", help="The end time.")
@click.option("--samples", default=1001, show_default=True, metavar="N", help="Times to record.")
@click.option("--out", metavar="FILE", help="Save the result: .npz, .csv or .mat.")
@click.option("--plot", metavar="FILE", help="Draw the run: .png, .svg, .pdf, .jpg or .html.")
@click.option("--animate", metavar="FILE", help="Write a film: .gif, .html, or .mp4 with ffmpeg.")
@click.option(
    "--method",
    type=click.Choice(["auto", "explicit", "stiff", "idas"]),
    default="auto",
    show_default=True,
    help="The integrator.",
)
@click.option("--tol", default=1e-10, show_default=True, help="The relative error of one step.")
@click.option(
    "--correction",
    type=click.Choice(["energy", "constraints", "none"]),
    default="energy",
    show_default=True,
    help="What the projection holds.",
)
@click.option(
    "--compile/--no-compile",
    default=None,
    help="Whether to use a C compiler.  [default: when it saves time]",
)
@strength.option
@reads_source
def simulate(
    source: Source,
    until: float,
    samples: int,
    out: str | None,
    plot: str | None,
    animate: str | None,
    compile: bool | None,
    materials: tuple[str, ...],
    **options: Any,
) -> None:
    """Simulate SOURCE from time 0, and report the errors in bar length and energy.

    A run that fails or is interrupted still saves the samples that it reached.
    """
    if not 0 < until < math.inf:
        raise click.BadParameter(f"{until} is not a positive time.", param_hint="'--until'")
    if not 2 <= samples < 2**63:
        raise click.BadParameter(
            "give at least 2, and few enough to hold.", param_hint="'--samples'"
        )
    import numpy as np

    from ..simulation.arguments import refuse_oversized

    outputs.check_outputs(
        source,
        (out, outputs.result_path),
        (plot, outputs.picture_path),
        (animate, outputs.film_path),
    )
    model = casatens.Model(source.structure())
    chosen = strength.read(materials, model.structure)
    refuse_oversized(model, samples)
    times = np.linspace(0, until, samples)
    try:
        result = casatens.simulate(
            model, times, compile="auto" if compile is None else compile, **options
        )
    except (SimulationError, KeyboardInterrupt) as error:
        reached, least = getattr(error, "result", None), 1
        if isinstance(error, KeyboardInterrupt):
            plot = animate = None  # drawing would take longer than one may wait
            least = 2  # the start alone is not worth an older file
        if reached is not None and len(reached.t) >= least:
            try:
                _deliver(reached, chosen, out, plot, animate)
            except casatens.CasatensError as also:
                tell("Error", str(also))
        raise
    _deliver(result, chosen, out, plot, animate)


def _deliver(
    result: casatens.Result,
    materials: strength.Materials | None,
    out: str | None,
    plot: str | None,
    film: str | None,
) -> None:
    _report(result)
    strength.report(result, materials)
    outputs.write(out, result.save)
    outputs.draw(plot, (12, 6), lambda figure: casatens.plot_result(result, figure), result)
    outputs.write(film, lambda name: casatens.animate(result, name))


def _report(result: casatens.Result) -> None:
    structure, stats = result.structure, result.stats
    parts = {"node": structure.nodes, "bar": structure.bars, "string": structure.strings}
    solver = [stats.method, f"tol {stats.tol:g}", counted(stats.steps, "step")]
    solver += [counted(stats.switches, "switch")] * bool(stats.switches)
    solver += ["compiled"] * stats.compiled
    moved = ((result.positions - result.positions[0]) ** 2).sum(axis=2).max(axis=0) ** 0.5
    where = f" at node {structure.nodes.names[moved.argmax()]!r}" if moved.any() else ""
    length = abs(result.length_error)
    report(
        f"{structure.name}: {', '.join(counted(len(part), noun) for noun, part in parts.items())}",
        {
            "simulated": f"{result.t[-1]:g} s in {stats.seconds:.2f} s, "
            + counted(len(result.t), "sample"),
            "solver": ", ".join(solver),
            "largest motion": f"{moved.max():.4g} m{where}",
            "length error": f"{length.max():.1e} m" if length.size else "none: no bar is rigid",
            "energy error": f"{abs(result.energy_error).max():.1e} J",
        },
    )
