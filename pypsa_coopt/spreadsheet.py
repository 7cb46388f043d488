"""Writing tables for spreadsheets, atomically, so that text never turns into a formula."""

import math
import re
from collections.abc import Mapping
from datetime import datetime
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pypsa_coopt.atomic import atomic_path
from pypsa_coopt.errors import InputError, Problem

# Apostrophes that the text already starts with count too, so that `unescape` is an exact inverse.
_FORMULA = re.compile(r"'*(?:[\t\r]|\s*[=+\-@])")
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
# Excel would show 776,000,000,000 as 7.76E+11. Smaller numbers, years among them, stay as they are.
_GROUPED_FROM = 100_000
SHEET_ROWS, SHEET_COLUMNS = 1_048_576, 16_384


def escape(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def unescape(text: str) -> str:
    """The inverse of `escape`."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def write_csv(frame: pd.DataFrame, path: str | Path) -> None:
    """Write UTF-8 CSV. The index is written unless it is unnamed and only numbers the rows."""
    table = _flat(frame)
    for at, dtype in enumerate(table.dtypes):
        if dtype.kind == "O":
            table.isetitem(at, table.iloc[:, at].astype(object).map(_csv_cell))
    table.columns = pd.Index([_csv_cell(header) for header in table.columns], dtype=object)
    text = table.to_csv(index=False, lineterminator="\n", float_format=_shortest)
    with atomic_path(path) as scratch:
        # Excel takes a file for UTF-8 only by its byte-order mark.
        scratch.write_text(text, encoding="utf-8" if text.isascii() else "utf-8-sig", newline="")


def write_workbook(sheets: Mapping[str, pd.DataFrame], path: str | Path) -> None:
    """Write a sheet per table, with indexes as in `write_csv`. Titles are shortened to what Excel allows."""
    from openpyxl import Workbook

    tables = {name: _flat(frame) for name, frame in sheets.items()}
    for name, table in tables.items():
        if len(table) >= SHEET_ROWS or table.shape[1] > SHEET_COLUMNS:
            raise InputError(
                Problem(f"the table {name} is too large for a sheet; write CSV files", str(path))
            )
    with atomic_path(path) as scratch, scratch.open("wb") as file:
        book = Workbook(write_only=True)
        for name, table in tables.items():
            _fill(book.create_sheet(_title(name, book.sheetnames)), table)
        book.save(file)


def _flat(frame: pd.DataFrame) -> pd.DataFrame:
    """A copy with its index as columns and a single row of headers."""
    table = frame.copy(deep=False)
    if isinstance(table.columns, pd.MultiIndex):
        table.columns = pd.Index([" ".join(map(str, parts)).strip() for parts in table.columns])
    if table.index.names == [None] and (table.index.dtype.kind == "i" or not len(table)):
        return table
    index = table.index.set_names(range(table.index.nlevels)).to_frame(index=False)
    index.columns = pd.Index(["" if name is None else name for name in table.index.names], dtype=object)
    return pd.concat([index, table.reset_index(drop=True)], axis=1)


def _csv_cell(cell: Any) -> Any:
    """The CSV writer would leave a lone carriage return unquoted, and it would start a new row."""
    return re.sub("\r\n?", "\n", escape(cell)) if isinstance(cell, str) else cell


def _shortest(number: float) -> str:
    """The shortest text that reads back as the same number."""
    return repr(float(number)).removesuffix(".0")


def _title(name: str, taken: list[str]) -> str:
    stem = re.sub(r"[\[\]:*?/\\\x00-\x1f]", "_", str(name))[:31].strip("'") or "sheet"
    title, count = stem, 1
    while title.casefold() in map(str.casefold, taken):
        count += 1
        title = f"{stem[: 30 - len(str(count))]} {count}"
    return title


def _fill(sheet: Any, table: pd.DataFrame) -> None:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    def typed(text: str, data_type: str) -> Any:
        cell = WriteOnlyCell(sheet, _NOT_IN_XML.sub("\ufffd", text))
        cell.data_type = data_type
        if data_type == "s" and _FORMULA.match(text):
            cell.quotePrefix = True  # stays text when someone edits the cell, too
        return cell

    def as_cell(value: Any) -> Any:
        if isinstance(value, bool | np.bool_):
            return bool(value)
        if isinstance(value, Real) and math.isfinite(value):
            # openpyxl writes 16 digits, and some numbers need 17.
            exact = float(f"{value:.16g}") == value
            if abs(float(value)) < _GROUPED_FROM:
                return value if exact else typed(repr(float(value)), "n")
            cell = WriteOnlyCell(sheet, value) if exact else typed(repr(float(value)), "n")
            cell.number_format = "#,##0"
            return cell
        if pd.isna(value) is True or (isinstance(value, str) and not value):
            return None
        return value if isinstance(value, datetime) and not value.tzinfo else typed(str(value), "s")

    headers = [typed(str(header), "s") for header in table.columns]
    bold = Font(bold=True)
    for at, header in enumerate(headers):
        header.font = bold
        sample = table.iloc[:100, at] if table.dtypes.iloc[at].kind == "O" else []
        longest = max(len(str(cell)) for cell in [header.value, *sample])
        sheet.column_dimensions[get_column_letter(at + 1)].width = min(max(longest + 2, 12), 50)
    sheet.freeze_panes = "A2"
    sheet.append(headers)
    for row in table.itertuples(index=False, name=None):
        sheet.append([as_cell(value) for value in row])
