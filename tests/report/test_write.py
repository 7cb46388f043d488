import csv

import openpyxl
import pandas as pd
import pytest
from paper_cases import paper_network
from report_cases import EAST, NOTE, WEST, remote_wind, remote_wind_tables

from pypsa_coopt import InputError
from pypsa_coopt.report.tables.catalogue import tables
from pypsa_coopt.report.write import write_report
from pypsa_coopt.spreadsheet import unescape

pytestmark = pytest.mark.slow


def test_the_workbook_and_the_csv_files_hold_the_same_tables(written):
    sheets = pd.read_excel(written / "tables.xlsx", sheet_name=None)
    files = {path.stem: path for path in (written / "tables").glob("*.csv") if path.stem != "block_error"}
    assert set(sheets) == {"contents", *files} and "physics" in sheets
    saved = pd.read_csv(files["who_gains"], converters={"scenario": unescape, "region": unescape})
    pd.testing.assert_frame_equal(sheets["who_gains"], saved, check_dtype=False)
    assert set(saved["region"]) == {WEST, EAST}


def test_no_name_becomes_a_formula(written):
    cells = [
        cell for sheet in openpyxl.load_workbook(written / "tables.xlsx") for row in sheet for cell in row
    ]
    assert {cell.data_type for cell in cells if cell.value in (EAST, "=new()")} == {"s"}
    for path in (written / "tables").glob("*.csv"):
        rows = csv.reader(path.read_text(encoding="utf-8-sig").splitlines())
        assert not [cell for row in rows for cell in row if cell.startswith(("=", "@", "+"))]


def test_the_note_is_wherever_the_results_are(written):
    assert openpyxl.load_workbook(written / "tables.xlsx").worksheets[0]["D2"].value == NOTE
    for name in ("notes.csv", "README.txt"):
        assert NOTE in (written / "tables" / name).read_text(encoding="utf-8")


def test_our_earlier_files_go_and_the_users_stay(written):
    maps = {path.name for path in (written / "maps").iterdir()}
    assert maps == {"_script_alert_1_script_-2031.png", "_1_1-2031.png", "grid.png", "mine.png"}
    assert not (written / "tables" / "emission_caps.csv").exists()
    assert (written / "tables" / "block_error.csv").read_text() == "my,own\n"


def test_one_bus_with_nothing_to_build(tmp_path):
    n = paper_network(
        buses="bus\nB",
        lines="line,from_bus,to_bus,kind,x_pu",
        generators="generator,bus,technology,capacity_mw,vom\ndear,B,gas,500,50",
    )
    page = write_report(n.coopt.compare(method="direct", progress=False), tmp_path).read_text(
        encoding="utf-8"
    )
    for words in ("saves nothing measurable", "undefined", "Nothing is built.", "no coordinates"):
        assert words in page


@pytest.mark.parametrize(
    "name", ["report.html", "tables.xlsx", "tables/summary.csv", "maps/grid.png", "maps"]
)
def test_a_file_of_the_users_is_never_replaced_and_nothing_is_written(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("scenario,mine\n")
    before = sorted(tmp_path.rglob("*"))
    with pytest.raises(InputError, match="is in the way"):
        write_report(remote_wind(), tmp_path)
    assert sorted(tmp_path.rglob("*")) == before and (tmp_path / name).read_text() == "scenario,mine\n"


def test_a_report_needs_a_folder(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="is a file"):
        write_report(remote_wind(), tmp_path / "file")
    with pytest.raises(InputError, match="Name the folder"):
        write_report(remote_wind())


def test_a_result_folder_gives_the_same_tables_as_the_study(tmp_path):
    remote_wind().save(tmp_path)
    loaded = tables(tmp_path)
    for name, table in remote_wind_tables().items():
        pd.testing.assert_frame_equal(loaded[name], table, check_dtype=False, obj=name)
    assert "saves $300" in write_report(tmp_path).read_text(encoding="utf-8")
