"""Workbooks and folders as PyPSA's users make them. Unless a test says otherwise, PyPSA reads them alike."""

from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pypsa
import pytest
from imported import quietly

import pypsa_coopt as co
from pypsa_coopt.formats.sources import load_source

HOURS = [datetime(2030, 1, 2, hour) for hour in range(2)]


@pytest.fixture
def book(tmp_path):
    def saved(**sheets):
        workbook = openpyxl.Workbook()
        for title, rows in ({"buses": [["name", "v_nom"], ["A", 1]]} | sheets).items():
            sheet = workbook.create_sheet(title.replace("__", "-"))
            for row in rows:
                sheet.append(row)
        workbook.save(tmp_path / "own.xlsx")
        return tmp_path / "own.xlsx"

    return saved


def test_texts_come_back_as_pypsa_wrote_them(tmp_path):
    """PyPSA's own reader loses those that start with `=`, and the blank name."""
    n = pypsa.Network()
    n.add("Carrier", ["", "=gas"], co2_emissions=[0, 1])
    n.add("Bus", ["A", "A ", "tank"], carrier=["AC", "AC", "H2"])
    n.buses.loc["A ", "carrier"] = ""
    n.add("Generator", "gas", bus="A ", carrier="=gas")
    n.add("GlobalConstraint", ["take or pay", "cap"], sense=["==", "<="])
    n.export_to_excel(tmp_path / "n.xlsx")
    with pytest.warns(co.InputWarning, match="value '=gas': a formula without a value is read as text"):
        found = load_source(tmp_path / "n.xlsx")
    assert found.buses["carrier"].to_dict() == {"A": "AC", "A ": "", "tank": "H2"}
    assert found.carriers.index.tolist() == ["", "=gas"]
    assert found.generators.loc["gas", ["bus", "carrier"]].tolist() == ["A ", "=gas"]
    assert found.global_constraints["sense"].tolist() == ["==", "<="]


def test_cells_of_every_kind_and_columns_that_mean_nothing(book):
    columns = {
        "p_nom": (["N/A", " 5", 7], [0, 5, 7]),
        "p_nom_max": (["inf", None, "#N/A"], [np.inf] * 3),
        "active": ([False, None, "TRUE"], [False, True, True]),
        "p_nom_extendable": ([2, 0, "yes"], [True, False, True]),
        "carrier": (["gas", None, "None"], ["gas", "", ""]),
        "control": ([None] * 3, ["PQ"] * 3),
        "Marginal Cost": ([1, 2, 3], [1, 2, 3]),
        "x2": (["NA", "007", None], ["NA", "007", ""]),
        "Cost\n(own)": ([1, "2", "#DIV/0!"], [1, 2, np.nan]),
        "opened": ([HOURS[0], None, HOURS[1]], [HOURS[0], pd.NaT, HOURS[1]]),
    }
    rows = [
        [name, "A", *(given[at] for given, _ in columns.values()), "a note", 9]
        for at, name in enumerate("abc")
    ]
    path = book(generators=[["Plant", "bus", *columns, None, "p_nom"], *rows], meta=[["author"], ["me"]])
    with pytest.warns(co.InputWarning) as warned:
        found = load_source(path).generators
    expected = pd.DataFrame({column: values for column, (_, values) in columns.items()}, found.index)
    pd.testing.assert_frame_equal(found[list(columns)], expected, check_dtype=False, check_column_type=False)
    said = " ".join(str(warning.message) for warning in warned)
    for phrase in (
        "'#N/A'",
        "'#DIV/0!'",
        "column 13 has no heading",
        "not read as marginal_cost",
        "column 14 has the heading",
        "out: meta",
    ):
        assert phrase in said


def test_stray_spaces_do_not_part_a_name_from_what_refers_to_it(book):
    """PyPSA would find neither the bus nor the load."""
    loads = [["name", "bus ", "type"], ["town ", " A", "x "]]
    n = load_source(book(loads=loads, loads__p_set=[["t", "town"], ["now", 4]]))
    assert n.loads.loc["town ", ["bus", "type"]].tolist() == ["A", "x"]
    assert n.loads_t.p_set["town "].tolist() == [4]


@pytest.mark.parametrize(
    ("rows", "snapshots"),
    [
        ([["time", "objective", "note"], [HOURS[0], 2, "a"], [HOURS[1], 3]], HOURS),
        ([[None, "weightings"], ["day", 2], ["night", 3]], ["day", "night"]),
        ([["name", "objective"], [5, 2], [7, 3]], [5, 7]),
        ([["n", "snapshot", "objective"], [1, "01/02/2030 00:00", 2], [2, "01/02/2030 01:00", 3]], HOURS),
    ],
)
def test_snapshots_are_in_their_own_column_or_else_the_first(book, rows, snapshots):
    series = [["time", "town"], [0, 1], [1, 2]]
    n = quietly(
        load_source, book(snapshots=rows, loads=[["name", "bus"], ["town", "A"]], loads__p_set=series)
    )
    assert n.snapshots.tolist() == snapshots
    assert n.snapshot_weightings["objective"] @ n.loads_t.p_set["town"] == 2 * 1 + 3 * 2


def test_a_title_above_the_headings_is_refused(book):
    """PyPSA would make a load called `name`."""
    with pytest.raises(
        co.InputError, match="row 1: a column has no heading; the headings belong in the first"
    ):
        load_source(book(loads=[["My loads"], ["name", "bus"], ["town", "A"]]))


def test_a_folder_of_one_bus_beside_other_settings_is_pypsas(tmp_path):
    (tmp_path / "buses.csv").write_text("name\nA\n", encoding="utf-8")
    (tmp_path / "generators.csv").write_text("name,bus,p_nom\ngas,A,5\n", encoding="utf-8")
    (tmp_path / "pixi.toml").touch()
    assert load_source(tmp_path).generators["p_nom"].to_dict() == {"gas": 5}
