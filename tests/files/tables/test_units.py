"""A unit is converted or refused wherever it stands, and a formula is never taken for 0."""

import csv
import math
import re
import zipfile

import openpyxl
import pytest

import casatens
from casatens import CasatensError, CasatensWarning, FileError


def rows(x="x", fraction="rest fraction", phase="phase", cells=(1, 0.95, math.pi / 2), units=()):
    """A mass at x = 1 m on a string of 0.95 m, under a cosine, unless the arguments misstate it."""
    unit_rows = [[[None] * 1 + [units[0]]], [[None] * 5 + [units[1]]], []] if units else [[]] * 3
    return [
        ["name", x, "y", "z", "fixed", "mass"],
        *unit_rows[0],
        ["a", 0, 0, 0, True],
        ["b", cells[0], 0, 0, None, 1],
        ["name", "type", "from", "to", "stiffness", fraction],
        *unit_rows[1],
        ["s", "string", "a", "b", 100, cells[1]],
        ["load", "node", "fx", "signal", "omega", phase],
        [1, "b", 1, "sine", 2, cells[2]],
    ]


def save(path, table, formats=None):
    if path.suffix == ".csv":
        with path.open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows(table)
        return path
    book = openpyxl.Workbook()
    for row in table:
        book.active.append(row)
    for cell, number_format in (formats or {}).items():
        book.active[cell].number_format = number_format
    book.save(path)
    return path


def assert_as_meant(path):
    structure = casatens.load(path)
    assert structure.nodes.positions[1, 0] == pytest.approx(1, rel=1e-14)
    assert structure.strings.rest_length[0] == pytest.approx(0.95, rel=1e-14)
    assert structure.loads[0].signal.phase == pytest.approx(math.pi / 2, rel=1e-14)


@pytest.fixture(params=["csv", "xlsx"])
def path(request, tmp_path):
    return tmp_path / f"s.{request.param}"


INCHES, FEET = 1 / 0.0254, 1 / 0.3048
CONVERTED = [
    rows('x (")', "rest fraction (%)", "phase (°)", (INCHES, 95, 90)),
    rows("x [']", "rest_fraction_%", "phase°", (FEET, 95, 90)),
    rows("x″", "% rest fraction", "phase [º]", (INCHES, 95, 90)),
    rows("X (′)", "Rest fraction, ％", "phase / ˚", (FEET, 95, 90)),
    rows("x ('')", "rest fraction [‰]", "phase (deg)", (INCHES, 950, 90)),
    rows("x ”", "rest fraction in %", "phase in degrees", (INCHES, 95, 90)),
    rows("x\n(mm)", "rest\nfraction\n(%)\n", "phase\n°", (1000, 95, 90)),
    rows("x (µm)", "rest fraction (-)", "'phase'", (1e6, 0.95, math.pi / 2)),
    rows(units=('"', "%"), cells=(INCHES, 95, math.pi / 2)),
    rows(cells=("1000 mm", "95%", "90°")),
    rows("x (mm)", "rest fraction (%)", "phase (°)", (f'{INCHES}"', "95 %", "90 °")),
]


@pytest.mark.parametrize("table", CONVERTED)
def test_units_are_converted(path, table):
    assert_as_meant(save(path, table))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (rows("x (%)"), "1: the unit '%' is not known for x"),
        (rows("x °"), "1: the unit '°'"),
        (rows("x'"), "1: the unit|1: .*x'"),
        (rows("x ' \""), "1: the unit"),
        (rows(fraction="rest length %"), "4: the unit '%' is not known for rest_length"),
        (rows(fraction="pretension (#)"), "4: the unit '#'"),
        (rows(phase="phase (')"), "6: the unit"),
        (rows(phase="phase (×π)"), "6: the unit"),
        (rows(units=("°", "%")), "2: the unit '°'"),
        (rows("x (mm)", units=("cm", "%")), "2: x is in 'mm' by its heading, but in 'cm' here"),
        (rows(cells=("3' 3\"", 0.95, 0)), "3: column x"),
        (rows(cells=("'1'", 0.95, 0)), "3: column x"),
        (rows(cells=("100%", 0.95, 0)), "3: column x: the unit '%'"),
        (rows(cells=("1\u200b", 0.95, 0)), "3: column x: .*zero-width space"),
    ],
)
def test_a_unit_that_does_not_fit_is_refused(path, table, message):
    with pytest.raises(CasatensError, match=message):
        casatens.load(save(path, table))


def test_a_unit_in_a_title_is_named(path):
    with pytest.warns(CasatensWarning, match="'Nodes in mm' names a unit, but x, y, z were read"):
        casatens.load(save(path, [["Nodes in mm"], *rows()]))


@pytest.mark.parametrize(
    ("table", "formats"),
    [
        (rows(), {"F5": "0%"}),
        (rows(fraction="rest fraction (%)"), {"F5": "0.00%"}),
        (rows(units=("m", "%")), {"F7": "[Blue]0.0%;[Red]-0.0%"}),
        (rows(fraction="rest fraction (%)", cells=(1, 95, 90)), {"F5": '0"%"', "F7": "0°"}),
        (rows(cells=(1000, 95, 90)), {"B3": '0.0" mm"', "F5": "0\\%", "F7": 'General"°"'}),
        (rows(cells=(INCHES, 0.95, math.pi / 2)), {"B3": '0.00\\"', "F5": "0.00E+00"}),
        (rows(), {"B3": '_-* #,##0.00_-;\\-* #,##0.00_-;_-* "-"??_-;_-@_-', "F5": "# ?/?"}),
    ],
)
def test_a_cell_means_what_its_format_shows(tmp_path, table, formats):
    assert_as_meant(save(tmp_path / "s.xlsx", table, formats))


def with_formula(path, cell, result, *, recalculate, table=None):
    """Store a formula with a result, like XlsxWriter or, without `recalculate`, like Excel."""
    book = openpyxl.load_workbook(save(path, table or rows()))
    book.active[cell] = "=SUM(1,0)"
    book.calculation.fullCalcOnLoad = recalculate or None
    book.save(path)
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            stored = f"</f><v>{result}</v>".encode()
            archive.writestr(name, re.sub(rb"</f>(<v ?/>|<v></v>)?", stored, content))
    return path


@pytest.mark.parametrize("cell", ["B3", "A3", "E2", "F5", "F7"])
@pytest.mark.parametrize(("result", "recalculate"), [(0, True), ("", True), ("", False)])
def test_a_formula_that_was_never_calculated_is_refused(tmp_path, cell, result, recalculate):
    with pytest.raises(FileError, match=f"cell {cell}: a formula was never calculated"):
        casatens.load(with_formula(tmp_path / "s.xlsx", cell, result, recalculate=recalculate))


def test_the_result_of_a_formula_is_read(tmp_path):
    assert_as_meant(with_formula(tmp_path / "s.xlsx", "C3", 0, recalculate=False))
    assert_as_meant(with_formula(tmp_path / "s.xlsx", "B3", 1, recalculate=True))


def test_a_formula_that_is_not_read_does_no_harm(tmp_path):
    table = rows()
    table[0].append("note")
    assert_as_meant(with_formula(tmp_path / "s.xlsx", "G3", 0, recalculate=True, table=table))
    table.insert(3, ["Total"])
    assert_as_meant(with_formula(tmp_path / "s.xlsx", "B4", 0, recalculate=True, table=table))
