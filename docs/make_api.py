"""Write api.md from the docstrings. Run ``python docs/make_api.py`` after changing one."""

import inspect
import re
import textwrap
from functools import cached_property
from pathlib import Path

import casatens
import casatens.controllers
import casatens.gym
from casatens import structure
from casatens.results.record import Statistics

PAGE = Path(__file__).with_name("api.md")
TOPICS = {
    "storage": "Files",
    "structure": "Structures",
    "mechanics": "Models",
    "simulation": "Simulation",
    "results": "Results",
    "sensitivity": "Gradients",
    "statics": "Statics",
    "linear": "Linear models",
    "controllers": "Controllers",
    "gym": "Environments",
    "plotting": "Plots",
    "errors": "Errors",
}
# Users meet these as attributes, and never import them.
PARTS = [
    *(structure.Nodes, structure.Bars, structure.Strings, structure.Constraint, structure.Load),
    *(structure.FunctionLoad, structure.Sine, structure.Step, structure.Doublet, structure.Table),
    *(structure.Plane, structure.Motion, structure.Bodies, Statistics),
]
TABLES = {"Parameters": "Argument", "Attributes": "Attribute"}
LISTS = ("Returns", "Yields", "Raises", "Warns")


def public():
    """Every public class and function, under the name that a user writes."""
    modules = casatens, casatens.controllers, casatens.gym
    named = {f"{m.__name__}.{name}": getattr(m, name) for m in modules for name in m.__all__}
    items = {name: item for name, item in named.items() if callable(item)}
    return items | {part.__name__: part for part in PARTS if part not in items.values()}


def members(cls):
    """The public methods and properties that a class has from this package."""
    found = {}
    for base in reversed(cls.__mro__):
        if base.__module__.startswith("casatens"):
            found |= {
                name: member
                for name, member in vars(base).items()
                if (name == "__call__" or not name.startswith("_"))
                and (inspect.isfunction(member) or isinstance(member, property | cached_property))
            }
    return found


def sections(item):
    """A NumPy-style docstring as {heading: text}. The summary's heading is empty."""
    parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(item) or "", flags=re.MULTILINE)
    return dict(zip(["", *parts[1::2]], (part.strip("\n") for part in parts[::2]), strict=True))


def entries(text):
    """The (name, type, description) of each entry in a section."""
    for entry in filter(None, re.split(r"\n+(?=\S)", text)):
        head, _, description = entry.partition("\n")
        name, _, kind = head.partition(" : ")
        yield name.strip(), kind.strip(), " ".join(description.split())


def listed(item, heading):
    """The names that a section of a docstring describes."""
    described = entries(sections(item).get(heading, ""))
    return {name.strip(" *") for names, _, _ in described for name in names.split(",")}


def signature(item):
    """How an item is called; None for a class that only the library makes."""
    if inspect.isclass(item) and "Parameters" not in sections(item):
        return None
    parameters = inspect.signature(item).parameters.values()
    return inspect.Signature(
        [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    )


def inline(text):
    return text.replace("``", "`")


def body(item):
    """The Markdown blocks of a docstring."""
    for heading, text in sections(item).items():
        if heading in TABLES:
            rows = [(f"`{name}`", kind, meaning) for name, kind, meaning in entries(text)]
            rows = [(TABLES[heading], "Type", "Meaning"), ("---",) * 3, *rows]
            cells = ([inline(cell).replace("|", r"\|") for cell in row] for row in rows)
            yield "\n".join(f"| {' | '.join(row)} |" for row in cells)
        elif heading in LISTS:
            for name, kind, meaning in entries(text):
                what = f"`{name}`" + (f" ({kind})" if kind else "")
                yield inline(f"**{heading}** {what}. {meaning}".strip())
        elif heading == "Examples":
            yield f"```pycon\n{re.sub(r' *# doctest:.*', '', text)}\n```"
        elif text:
            yield inline(f"**{heading}.** {text}" if heading else text)


def usage(name, item):
    if (call := signature(item)) is not None:
        code = textwrap.fill(f"{name}{call}", 100, subsequent_indent="    ", break_on_hyphens=False)
        yield f"```text\n{code}\n```"


def describe(name, item):
    short = name.rpartition(".")[2]
    yield f"### {short}"
    yield from usage(name, item)
    yield from body(item)
    tabled = listed(item, "Attributes")
    for key, member in members(item).items() if inspect.isclass(item) else ():
        if key not in tabled:
            yield f"#### Calling {short}" if key == "__call__" else f"#### {short}.{key}"
            if inspect.isfunction(member):
                yield from usage(f"{short.lower()}.{key}".removesuffix(".__call__"), member)
            yield from body(member)


def page():
    topics = {title: {} for title in TOPICS.values()}
    for name, item in public().items():
        topics[TOPICS[item.__module__.split(".")[1]]][name] = item
    index = ["| Topic | Names |", "|---|---|"]
    blocks = []
    for title, items in topics.items():
        short = [name.rpartition(".")[2] for name in items]
        index.append(f"| [{title}](#{title.lower().replace(' ', '-')}) | `{'`, `'.join(short)}` |")
        blocks += [f"## {title}", *(block for pair in items.items() for block in describe(*pair))]
    head = (
        "# API reference\n\nEvery public name of `casatens`, `casatens.controllers` and "
        "`casatens.gym`. Units are SI.\n"
        "`python docs/make_api.py` writes this page from the docstrings."
    )
    return "\n\n".join([head, "\n".join(index), *blocks]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
