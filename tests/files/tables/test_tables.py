import csv

import numpy as np
import openpyxl
import pytest

import casatens
from casatens import CasatensError, CasatensWarning, FileError

NODES = """\
name,x,y,z,fixed,mass
n1,0,0,0,TRUE,
n2,1.5,0,1.125,FALSE,0.2
n3,3,0,0,TRUE,
"""
MEMBERS = """\
name,type,from,to,mass,stiffness,rest_length
b1,bar,n1,n2,2.5,,
s1,string,n2,n3,,1200,1.75
"""
KITE = casatens.from_dict(
    {
        "name": "kite",
        "nodes": {
            "n1": {"position": [0, 0, 0], "fixed": "xyz"},
            "n2": {"position": [1.5, 0, 1.125], "mass": 0.2},
            "n3": {"position": [3, 0, 0], "fixed": "xyz"},
        },
        "bars": {"b1": {"nodes": ["n1", "n2"], "mass": 2.5}},
        "strings": {"s1": {"nodes": ["n2", "n3"], "stiffness": 1200, "rest_length": 1.75}},
    }
)
UNNAMED = "x,y,z,fixed,mass\n0,0,0,1,\n1.5,0,1.125,0,0.2\n3,0,0,1,\n"


def load(tmp_path, text):
    (tmp_path / "kite.csv").write_text(text)
    return casatens.load(tmp_path / "kite.csv")


def parts(structure):
    return structure.nodes, structure.bars, structure.strings


def replaced(*pairs, text=NODES + MEMBERS):
    for old, new in pairs:
        assert old in text
        text = text.replace(old, new)
    return text


AS_SAVED = {
    "clean": replaced(),
    "decimal commas": "sep=;\n" + replaced((",", ";"), (".", ",")),
    "tabs": replaced((",", "\t")),
    "spaces": replaced((",", " , "), ("\n", " \n\n,,,\n")),
    "titles": "Kite, second draft\n\nNodes\n" + NODES + "\nMembers,,,\n" + MEMBERS,
    "members first": MEMBERS + NODES,
    "letter case": replaced(("name,x", "NAME,X"), ("TRUE", "true"), ("bar,n1", "Bar,N1")),
    "ticks": replaced(("TRUE", "x"), ("FALSE", "")),
    "digits": replaced(("TRUE", "1"), ("FALSE", "0")),
    "axes": replaced(("TRUE", "XYZ"), ("FALSE", "-")),
    "a column an axis": replaced(
        ("fixed", "Fix X,Fix Y,Fix Z"), ("TRUE", "x,1,yes"), ("FALSE", ",,")
    ),
    "other words": replaced(("from,to", "Node 1,Node 2"), ("stiffness", "k"), ("string", "Cable")),
    "units": replaced(("name,x", "name,x [mm]"), ("1.5", "1500"), ("n3,3", "n3,3000")),
    "thousands": replaced(("1200", '"1,200.0"'), ("stiffness", "stiffness (N/m)")),
    "a row of units": replaced(("mass\nn1", "mass\n,m,m,m,-,g\nn1"), ("0.2", "200")),
    "a row of dashes": replaced(("mass\nn1", "mass\n,-,-,-,,---\nn1")),
    "totals": NODES + "Total,4.5,0,1.125,,0.2\n" + MEMBERS + "Total,,,,2.5,,\n",
    "wide digits": replaced(("2.5", "２．５"), ("string", "ｓｔｒｉｎｇ")),
    "zeros for blanks": replaced(("2.5,,", "2.5,0,0"), ("n3,,", "n3,0,")),
    "from 0": UNNAMED + replaced(("n1,n2", "0,1"), ("n2,n3", "1,2"), text=MEMBERS),
    "from 1": UNNAMED + replaced(("n1,n2", "1,2"), ("n2,n3", "2.0,3.0"), text=MEMBERS),
    "a table a type": NODES
    + "Bars\nid,i,j,mass\n1,n1,n2,2.5\nStrings\nid,i,j,k,l0\n1,n2,n3,1200,1.75\n",
}


@pytest.mark.parametrize("form", AS_SAVED)
def test_files_as_people_save_them(tmp_path, form):
    assert load(tmp_path, AS_SAVED[form]) == KITE


@pytest.mark.parametrize("pattern", ["{}.csv", "kite_{}.csv", "t_bar.{}.csv", "Kite - {}.CSV"])
def test_two_files(tmp_path, pattern):
    nodes, members = (tmp_path / pattern.format(role) for role in ("nodes", "Members"))
    nodes.write_text(NODES)
    members.write_text(MEMBERS.replace(",", ";"), "utf-16")
    for source in (nodes, members, tmp_path, [members, str(nodes)]):
        assert parts(casatens.load(source)) == parts(KITE)


def test_a_column_kept_for_another_purpose_is_named(tmp_path):
    with pytest.warns(CasatensWarning, match="line 5: not read: unknown column 'supplier'"):
        assert load(tmp_path, replaced(("rest_length", "rest_length,supplier,Notes"))) == KITE


def test_x_is_an_axis_in_a_column_of_axes(tmp_path):
    kite = load(tmp_path, replaced(("0,0,0,TRUE", "0,0,0,xyz"), ("FALSE", "x")))
    assert kite.nodes.fixed[1].tolist() == [True, False, False]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (NODES, "no table of members"),
        (replaced(("stiffness", "stifness")), "line 5: .*did you mean 'stiffness'"),
        (replaced(("name,x", "name,x (furlong)")), "line 1: the unit"),
        (replaced(("1200", '"1,200"')), "line 7: .*'1,200' is ambiguous"),
        (
            replaced((",", ";"), (".", ","), ("1200", "1.200")),
            "line 3: .*ambiguous|line 7: .*ambig",
        ),
        (replaced(("1.5", "1,5")), "line 3: .*no heading"),
        (replaced(("2.5", "NaN")), "line 6: column mass: expected a number"),
        (replaced(("2.5", "-2.5")), "line 6: bar 'b1', mass: must not be negative"),
        (replaced(("n3,3", "n2,3")), "line 4: duplicate name 'n2'"),
        (replaced(("n2,n3", "n2,n33")), "line 7: unknown node 'n33'"),
        (replaced(("1.5,0,1.125", "1.5,,1.125")), "line 3: .*lacks a coordinate"),
        (replaced(("TRUE", "y"), ("FALSE", "")), "line 2: .*'y' is ambiguous"),
        (replaced(("TRUE", "maybe")), "line 2: column fixed"),
        (replaced(("string", "strng")), "did you mean 'string'"),
        (replaced(("b1", '"b1')), "line 6: .*quote"),
        (UNNAMED + "type,from,to,mass\nbar,1,2,1\n", "from 0 or from 1"),
        (NODES + "from,to,mass\nn1,n2,1\n", "add a column 'type'"),
    ],
)
def test_refusals_give_the_line_and_the_cause(tmp_path, text, message):
    with pytest.raises(CasatensError, match=message):
        load(tmp_path, text)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


SHEETS = {
    "Sheet1": [["Kite"], [], [None, "ID", "X", "Y", "Z", "Support"]]
    + [[None, n + 1, *xyz, n != 1] for n, xyz in enumerate(KITE.nodes.positions.tolist())],
    "Bars": [["From", "To", "Mass (g)"], [1, 2, "2500"]],
    "Cables": [["From", "To", "E (GPa)", "Area (mm²)"], [2, 3, 2, 3]],
}


def test_workbook_as_people_keep_one(tmp_path):
    kite = casatens.load(workbook(tmp_path / "kite.xlsx", **SHEETS))
    assert kite.nodes.names == ("1", "2", "3")
    assert np.array_equal(kite.nodes.fixed, KITE.nodes.fixed)
    assert kite.bars == KITE.bars
    assert kite.strings.stiffness == pytest.approx(2e9 * 3e-6 / 1.875)


def test_nothing_in_a_workbook_is_dropped_in_silence(tmp_path):
    with pytest.warns(CasatensWarning, match="sheet 'Wind'"):
        casatens.load(workbook(tmp_path / "a.xlsx", **SHEETS, Wind=[[1, 2], [3, 4]]))
    sheets = SHEETS | {"Cables": [["From", "To", "k", "l0"], [2, 3, 100, "=0.9*2"]]}
    with pytest.raises(FileError, match="cell D2: a formula"):
        casatens.load(workbook(tmp_path / "b.xlsx", **sheets))


def test_names_never_become_formulas(tmp_path):
    nodes = {name: {"position": [-1, 0, 0], "mass": 1} for name in ("=1+1", "+A1", "-A1", "@A1")}
    structure = casatens.from_dict({"nodes": nodes})
    casatens.save(structure, tmp_path / "s.csv")
    casatens.save(structure, tmp_path / "s.xlsx")
    rows = list(csv.reader((tmp_path / "s.csv").read_text().splitlines()))[1:5]
    assert [row[:2] for row in rows] == [[f"'{name}", "-1.0"] for name in nodes]
    cells = openpyxl.load_workbook(tmp_path / "s.xlsx")["nodes"]["A"][1:]
    assert [(cell.value, cell.data_type) for cell in cells] == [(name, "s") for name in nodes]


def test_a_name_that_a_table_would_trim_is_refused(tmp_path):
    structure = casatens.from_dict({"nodes": {"a ": {"position": [0, 0, 0], "mass": 1}}})
    with pytest.raises(FileError, match="'a '"):
        casatens.save(structure, tmp_path / "s.csv")
