"""The ``casatens`` command. Each subcommand imports what it needs once it runs."""

import click

from .analysis import check, convert, modes, norms
from .console import Commands
from .run import simulate


def _show_version(ctx: click.Context, option: click.Parameter, wanted: bool) -> None:
    if wanted:
        from importlib import metadata

        try:
            click.echo(f"casatens {metadata.version('casatens')}")
        except metadata.PackageNotFoundError:
            click.echo("casatens, from a checkout that is not installed")
        ctx.exit()


@click.group(
    cls=Commands,
    commands=[simulate, check, modes, norms, convert],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.option(
    "--version",
    is_flag=True,
    expose_value=False,
    is_eager=True,
    callback=_show_version,
    help="Show the version and exit.",
)
def main() -> None:
    """Simulate and analyze tensegrity structures. Units are SI.

    SOURCE is a file (.yaml, .json, .mat, .xlsx, .csv, MuJoCo's .xml, or the .npz of a run), several
    CSV tables, or a built-in: tbar, arm, ball, sixbar. Try:

    \b
      casatens simulate tbar --until 10 --plot tbar.png
    """
