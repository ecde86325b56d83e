"""How refusals, warnings and Ctrl-C reach the terminal."""

from __future__ import annotations

import io
import re
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import click

from ..errors import CasatensError, CasatensWarning
from ..runtime.interrupts import interruptible

REFUSED, INTERRUPTED = 2, 130

# The library words its remedies for Python. These are the same remedies on the command line.
_OPTIONS = {
    r"casatens\.equilibrium": "--equilibrium",
    r"casatens\.prestress": "--prestress 1",
    r"as defaults: (\{.*\})": r"as --defaults '\1'",
    r"\b(method|correction)='(\w+)'": r"--\1 \2",
    r"\bcount=(\d+)": r"--count \1",
    r"\bcompile=True": "--compile",
    r"change\(names, radius=([\d.]+)\)": r"--defaults bars.radius=\1,strings.radius=0.001",
    r"ask for fewer times": "lower --samples",
    r"; realization='cartesian' works at any state": "",
}


class Commands(click.Group):
    """A group whose commands end with one line and an exit status, never a traceback."""

    def invoke(self, ctx: click.Context) -> Any:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):  # a name that the terminal cannot show
                stream.reconfigure(errors="backslashreplace")
        try:
            with _plain_warnings():
                return interruptible(super().invoke)(ctx)
        except CasatensError as error:
            tell("Error", str(error))
        except MemoryError:
            tell("Error", "out of memory; ask for fewer samples or modes, or free some")
        except KeyboardInterrupt:
            click.echo("\nInterrupted.", err=True)
            ctx.exit(INTERRUPTED)
        ctx.exit(REFUSED)


def tell(kind: str, message: str) -> None:
    """Print one line on standard error."""
    for python, option in _OPTIONS.items():
        message = re.sub(python, option, message)
    label = click.style(f"{kind}:", fg="red" if kind == "Error" else "yellow", bold=True)
    click.echo(f"{label} {' '.join(message.splitlines())}", err=True)


def report(head: str, rows: Mapping[str, str]) -> None:
    """Print a heading over aligned rows."""
    click.echo("\n".join([head, *(f"  {label:<16}{value}" for label, value in rows.items())]))


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 'es' if noun.endswith('ch') else 's'}"


@contextmanager
def _plain_warnings() -> Iterator[None]:
    told = set()

    def show(message: Warning | str, *where: Any, **more: Any) -> None:
        text = str(message)
        if text.startswith("Glyph "):  # matplotlib says so for each letter
            text = "the font lacks some letters of the names, so the picture shows boxes for them"
        if text not in told:
            told.add(text)
            tell("Warning", text)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # of one library about another
        warnings.simplefilter("always", CasatensWarning)
        warnings.showwarning = show
        yield
