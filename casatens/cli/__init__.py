"""The ``casatens`` command. Each subcommand imports what it needs once it runs."""

import click

from .analysis import check, convert, modes, norms
from .console import Commands
from .run import simulate


@click.group(
    cls=Commands,
    commands=[simulate, check, modes, norms, convert],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="casatens")
def main() -> None:
    """Simulate and analyze tensegrity structures. Units are SI.

    SOURCE is a file (.yaml, .json, .mat, .xlsx, .csv, or the .npz of a run), two CSV tables, or a
    built-in: tbar, arm, ball. Try:

    \b
      casatens simulate tbar --until 10 --plot tbar.png
    """
