"""A file past a limit is refused from a count of its text, before its values are read.

Each file here also has a fault that reading would meet first.
"""

import io
import zipfile

import openpyxl
import pytest

import casatens
from casatens import CasatensError
from casatens.files.documents.census import check_json, check_yaml
from casatens.structure.checks import MAX_MEMBERS, MAX_NODES

LAYOUTS = {
    "block": ("nodes:\n", "  n{}:\n    position: *p\n", "strings:\n", "  s{}: *s\n", ""),
    "indented": ("---\n 'nodes': &all\n", "    n{}: *p  # a: b\n", " bars:\n", "  b{}: *s\n", ""),
    "flow": ("nodes: {\n", "n{}: *p,\n", "}\nbodies: {", "v{}: *s, ", "}\n"),
    "json": ('{"nodes": {', '"n:{}":{{}},', '"n": 0}, "bars": {', '"b,{}": [0],', '"b": 0}}'),
}


def document(layout, nodes, members):
    first, node, second, member, last = LAYOUTS[layout]
    spare = layout == "json"
    entries = (
        "".join(map(text.format, range(n - spare)))
        for text, n in ((node, nodes), (member, members))
    )
    return first + next(entries) + second + next(entries) + last


@pytest.mark.parametrize(
    ("layout", "extension"), [*((layout, "yaml") for layout in LAYOUTS), ("json", "json")]
)
def test_documents_are_counted_exactly(tmp_path, layout, extension):
    path = tmp_path / f"s.{extension}"
    (check_yaml if extension == "yaml" else check_json)(document(layout, 9, MAX_MEMBERS), path)
    for counts, message in ((MAX_NODES + 1, 1), "400,001 nodes"), ((1, 200_001), "200,001 members"):
        path.write_text(document(layout, *counts))
        with pytest.raises(CasatensError, match=f"{message} are over the limit"):
            casatens.load(path)


def test_deep_brackets_are_counted_but_not_those_in_names(tmp_path):
    path = tmp_path / "s.yaml"
    nodes = "nodes:\n" + "".join(f"  n[{k}: *p\n" for k in range(50_000))
    check_yaml(nodes, path)
    path.write_text(nodes.replace("[", "") + "name: " + "[" * 30 + "]" * 30)
    with pytest.raises(CasatensError, match="nesting is over the limit"):
        casatens.load(path)


def test_members_are_counted_over_all_files(tmp_path):
    (tmp_path / "nodes.csv").write_text("name,x,y,z\na,0,0,oops\n")
    for kind in ("bars", "strings"):
        (tmp_path / f"{kind}.csv").write_text("from,to,mass\n" + "a,b,1\n" * 100_001)
    with pytest.raises(CasatensError, match="members are over the limit of 200,000"):
        casatens.load(tmp_path)


@pytest.mark.parametrize("nodes", [0, 60])
def test_members_are_counted_over_all_sheets(tmp_path, nodes):
    book, small = openpyxl.Workbook(), io.BytesIO()
    for title in ("bars", "strings"):
        sheet = book.create_sheet(title)
        for row in ([["x", "y", "z"]] if nodes else []) + [[0, 0, 0]] * nodes + [["from", "to"]]:
            sheet.append(row)
    book.save(small)
    rows = b"<row><c><v>oops</v></c> </row>\n" * 100_001 + b"</sheetData>"
    with zipfile.ZipFile(small) as old, zipfile.ZipFile(tmp_path / "s.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"</sheetData>", rows))
    with pytest.raises(CasatensError, match="members are over the limit of 200,000"):
        casatens.load(tmp_path / "s.xlsx")


def test_a_structure_too_large_for_a_file_is_named_when_saved_and_opens_in_a_result(
    tmp_path, monkeypatch
):
    tbar = casatens.load("tbar")
    casatens.simulate(casatens.Model(tbar), [0, 0.01], compile=False).save(tmp_path / "run.npz")
    monkeypatch.setattr("casatens.structure.checks.MAX_MEMBERS", 5)
    with pytest.warns(casatens.CasatensWarning, match="will not load again: 6 members are over"):
        casatens.save(tbar, tmp_path / "s.json")
    assert casatens.load(tmp_path / "run.npz").structure == tbar
