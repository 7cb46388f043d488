import csv

import numpy as np
import pandas as pd
import pytest
from openpyxl import load_workbook

from pypsa_coopt.spreadsheet import escape, unescape, write_csv, write_workbook

FORMULAS = ["=1+1", "+x", "-x", "@x", "\t=1", " =1"]


def csv_rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


@pytest.mark.parametrize("text", [*FORMULAS, "'=1", "''+", "'plain", "a=b", ""])
def test_escaping_can_be_undone(text):
    assert unescape(escape(text)) == text


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_text_in_csv_is_no_formula(tmp_path, dtype):
    frame = pd.DataFrame(
        {"=h": pd.array(FORMULAS, dtype=dtype), "n": -1.5}, index=pd.Index(FORMULAS, name="@i")
    )
    write_csv(frame, tmp_path / "a.csv")
    assert csv_rows(tmp_path / "a.csv") == [
        ["'@i", "'=h", "n"],
        *([f"'{t}", f"'{t}", "-1.5"] for t in FORMULAS),
    ]
    assert frame["=h"].tolist() == FORMULAS


def test_text_after_a_line_break_cannot_start_a_row(tmp_path):
    write_csv(pd.DataFrame({"a": ["x\r=1", "y\n=2"]}), tmp_path / "a.csv")
    assert len(csv_rows(tmp_path / "a.csv")) == 3


def test_text_in_a_workbook_is_no_formula(tmp_path):
    write_workbook({"a": pd.DataFrame({"=h": [*FORMULAS, "#N/A"]})}, tmp_path / "a.xlsx")
    cells = load_workbook(tmp_path / "a.xlsx")["a"]["A"]
    assert [(cell.value, cell.data_type) for cell in cells] == [(t, "s") for t in ["=h", *FORMULAS, "#N/A"]]


def test_values_in_a_workbook(tmp_path):
    values = [0.1 + 0.2, np.int64(3), np.True_, np.nan, pd.NA, pd.NaT, np.inf, "bell\x07"]
    write_workbook({"a": pd.DataFrame({"v": values, "row": 1})}, tmp_path / "a.xlsx")
    found = [cell.value for cell in load_workbook(tmp_path / "a.xlsx")["a"]["A"][1:]]
    assert found == [0.1 + 0.2, 3, True, None, None, None, "inf", "bell\ufffd"]


def test_levels_of_an_index_and_of_headers_are_flattened(tmp_path):
    index = pd.MultiIndex.from_tuples([("é", 2030)], names=["bus", "year"])
    write_csv(pd.DataFrame([[1.0]], index, pd.MultiIndex.from_tuples([("wind", "MW")])), tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text("utf-8") == "\ufeffbus,year,wind MW\né,2030,1\n"


def test_sheet_titles_are_made_legal_and_distinct(tmp_path):
    write_workbook(
        dict.fromkeys(["a/b", "A:B", "x" * 40, "x" * 41], pd.DataFrame({"v": [1]})), tmp_path / "a.xlsx"
    )
    assert load_workbook(tmp_path / "a.xlsx").sheetnames == ["a_b", "A_B 2", "x" * 31, "x" * 29 + " 2"]
