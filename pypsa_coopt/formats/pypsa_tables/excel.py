"""PyPSA's Excel files, read with the size limits and the care for formulas that a case's workbook gets."""

import json
import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_coopt.case.files.workbook import open_workbook
from pypsa_coopt.case.findings import Findings
from pypsa_coopt.case.schema import MAX_CELL_CHARACTERS, keyword
from pypsa_coopt.case.values import Unreadable, tidy
from pypsa_coopt.core.store import PLANNING_KEY, RESULT_KEY
from pypsa_coopt.formats.pypsa_tables.cells import MISSING, Cells, as_numbers, text_of
from pypsa_coopt.formats.pypsa_tables.network import SNAPSHOT_LEVELS, Tables, attribute_tables, to_network

# PyPSA shortens these, since a sheet's title has at most 31 characters.
_LONG_NAMES = {"soc_set": "state_of_charge_set", "eff_dispatch": "efficiency_dispatch"}
_WEIGHTS = ("objective", "stores", "generators", "weightings")
_WITH_PORTS = ("links", "processes")
_PORT = re.compile(r"(?<=[a-z])([2-9]|\d\d+)$")
_KEYWORDS = ("control", "model", "sense", "type")


def read_excel(path: Path) -> Network:
    """Open a workbook of `Network.export_to_excel`, or one that is made by hand in that form."""
    findings, tables, known, unread = Findings(), Tables(), attribute_tables(), []
    headings = {*SNAPSHOT_LEVELS, *_WEIGHTS, "years", *(name for one in known.values() for name in one.index)}
    with open_workbook(path, findings) as book:
        titles = [title for title in book.titles if not book.is_empty(title)]
        # Others refer to these by name.
        for title in sorted(
            titles, key=lambda title: (title not in known, title not in ("carriers", "buses"))
        ):
            list_name, _, attr = title.partition("-")
            with findings.collecting():
                if title in known:
                    _add_static(tables, title, Cells(book.sheet(title), findings, headings), known[title])
                elif title in _GENERAL:
                    if not _GENERAL[title](tables, Cells(book.sheet(title), findings, headings)):
                        unread.append(title)
                elif list_name in tables.static:
                    sheet = Cells(book.sheet(title), findings, ())
                    _add_varying(tables, list_name, _LONG_NAMES.get(attr, attr), sheet, known[list_name])
                else:
                    unread.append(title)
    findings.report()
    return to_network(tables, unread, path.name)


def _add_static(tables: Tables, list_name: str, sheet: Cells, attributes: pd.DataFrame) -> None:
    names = sheet.texts(sheet.index)
    # The carriers of a network's components, as users add them, include the blank one.
    nameless = (names == "") & (list_name != "carriers")
    sheet.reject(sheet.index, nameless | names.duplicated(), "each row needs a name of its own")
    columns = {}
    for column in sheet.others():
        attr = _attribute(column, list_name, attributes)
        if attr is None:
            if (meant := keyword(column)) in attributes.index and meant not in sheet.table:
                sheet.findings.warn(
                    f"is not read as {meant}, whose spelling differs", sheet.file, column=column
                )
            columns[column] = sheet.any_type(column)
        elif attributes.loc[attr, "type"] == "boolean":
            columns[column] = sheet.truths(column, bool(attributes.loc[attr, "default"]))
        elif attributes.loc[attr, "typ"] in (float, int):
            columns[column] = sheet.numbers(column)
        else:
            texts = _as_named(sheet.texts(column), attr, tables)
            # As in PyPSA, a blank among texts stays one, and a column of blanks takes the default.
            if (texts != "").any() or column != attr:
                columns[column] = texts
    tables.static[list_name] = pd.DataFrame(columns, index=names.index).set_axis(
        pd.Index(names, dtype=object)
    )


def _attribute(column: str, list_name: str, attributes: pd.DataFrame) -> str | None:
    """A link's further ports have attributes like those of its first."""
    like = [column, _PORT.sub("1", column), _PORT.sub("", column)] if list_name in _WITH_PORTS else [column]
    return next((name for name in like if name in attributes.index), None)


def _as_named(texts: pd.Series, attr: str, tables: Tables) -> pd.Series:
    """A text such as `None` is a blank, and stray spaces in a keyword or a reference do not count."""
    if attr.startswith("bus"):
        names = list(tables.static.get("buses", pd.DataFrame()).index)
    elif attr.startswith("carrier"):
        names = [*tables.static.get("carriers", pd.DataFrame()).index, "AC", "DC"]
    else:
        names = [name for static in tables.static.values() for name in static.index]
    spelling = _spellings(texts, names)
    plain = tidy if attr in _KEYWORDS else str
    return texts.map(lambda text: spelling.get(text, "" if text in MISSING else plain(text))).astype(object)


def _spellings(texts: Iterable[str], names: Iterable[str]) -> dict[str, str]:
    """The name that each text is, or else the only one that it is but for spaces and invisible marks."""
    alike: dict[str, set[str]] = {}
    for name in names:
        alike.setdefault(tidy(name), set()).add(name)
    matches = {text: alike.get(tidy(text), set()) for text in texts}
    return {
        text: text if text in found else min(found)
        for text, found in matches.items()
        if text in found or len(found) == 1
    }


def _add_varying(tables: Tables, list_name: str, attr: str, sheet: Cells, attributes: pd.DataFrame) -> None:
    spelling = _spellings(sheet.others(), tables.static[list_name].index)
    # A misspelt heading must not take the place of the right one.
    names = {h: h if spelling.get(h, h) in sheet.table else spelling.get(h, h) for h in sheet.others()}
    if attr.endswith("-pw"):
        sheet.require("breakpoint", "attribute")
        points, axes = sheet.numbers("breakpoint").fillna(0).astype(int), sheet.texts("attribute")
        sheet.reject("breakpoint", pd.concat([points, axes], axis=1).duplicated(), "is given twice")
        values = {
            (point, names[heading], axis): value
            for heading in sheet.others(["attribute", "breakpoint"])
            for point, axis, value in zip(points, axes, sheet.numbers(heading), strict=True)
        }
        if values:
            tables.curves[list_name, attr.removesuffix("-pw")] = pd.Series(values, dtype=float)
        return
    read = sheet.numbers if _attribute(attr, list_name, attributes) else sheet.any_type
    series = {name: read(heading) for heading, name in names.items()}
    tables.series[list_name, attr] = pd.DataFrame(series, index=sheet.table.index)


def _add_attributes(tables: Tables, sheet: Cells) -> bool:
    for row in sheet.table.head(1).to_dict("records"):
        stated = {str(name): cell for name, cell in row.items() if name and cell != ""}
        tables.attributes = {
            k: text_of(v) if k in ("name", "pypsa_version") else v for k, v in stated.items()
        }
    return True


def _add_meta(tables: Tables, sheet: Cells) -> bool:
    if not {"Key", "Value"} <= set(sheet.table):
        return False
    entries = zip(sheet.texts("Key").items(), sheet.table["Value"], strict=True)
    tables.meta = {key: _json_value(sheet, int(str(row)), key, cell) for (row, key), cell in entries}
    return True


def _json_value(sheet: Cells, row: int, key: str, cell: Any) -> Any:
    """PyPSA writes each dictionary of `n.meta` as JSON in one cell, which cuts a long one short."""
    if not isinstance(cell, str):
        return str(cell) if isinstance(cell, Unreadable) else cell
    try:
        return json.loads(cell)
    except (ValueError, RecursionError):
        if cell.startswith('{"'):
            cause = f"is not whole JSON; a cell holds {MAX_CELL_CHARACTERS:,} characters, so save a .nc file"
            say = sheet.findings.error if key in (PLANNING_KEY, RESULT_KEY) else sheet.findings.warn
            say(cause, sheet.file, row, "Value")
        return cell


def _add_crs(tables: Tables, sheet: Cells) -> bool:
    for column in sheet.others()[:1]:
        tables.crs = dict(zip(sheet.texts(sheet.index), sheet.texts(column), strict=True))
    return bool(sheet.others())


def _add_periods(tables: Tables, sheet: Cells) -> bool:
    columns = {
        name: sheet.numbers(name) if name in ("objective", "years") else sheet.any_type(name)
        for name in sheet.others()
    }
    if len(sheet.table):
        table = pd.DataFrame(columns, index=sheet.table.index)
        tables.periods = table.set_axis(pd.Index(_years(sheet, sheet.index)))
    return True


def _years(sheet: Cells, column: str) -> pd.Series:
    years = as_numbers(sheet.table[column])
    is_year = (years.abs() < 1e9) & (years % 1 == 0)
    sheet.reject(column, ~is_year, "must be a year")
    return years.where(is_year, 0).astype(int)


def _add_snapshots(tables: Tables, sheet: Cells) -> bool:
    """They are in the columns that are headed so, or else in the first."""
    headings = {name: name for name in sheet.table if name in (*SNAPSHOT_LEVELS, *_WEIGHTS)}
    if sheet.index not in headings and not set(headings) & set(SNAPSHOT_LEVELS):
        headings[sheet.index] = "snapshot"
    for heading in sheet.others(headings):
        sheet.findings.warn("is no weighting of PyPSA, and is left out", sheet.file, column=heading)
    columns = {
        name: (_years if name == "period" else Cells.numbers if name in _WEIGHTS else _labels)(sheet, heading)
        for heading, name in headings.items()
    }
    if len(sheet.table):
        tables.snapshots = pd.DataFrame(columns)
    return True


def _labels(sheet: Cells, column: str) -> pd.Series:
    cells = sheet.table[column]
    if set(map(type, cells)) <= {int, float} or set(map(type, cells)) == {datetime}:
        return cells.infer_objects()
    texts = sheet.texts(column)
    with suppress(ValueError):
        if texts.str.match(r"\d{4}-\d\d-\d\d").all():
            return pd.to_datetime(texts, format="ISO8601")
        # PyPSA reads dates in other forms too, but not in the first column.
        if column != sheet.index and texts.str.contains(r"\d{4}|\d+[./-]\d+[./-]\d+").all():
            stamps = pd.to_datetime(texts)
            cause = f"as in PyPSA, this is read as {stamps.iloc[0]:%d %B %Y %H:%M}, and the others like it"
            sheet.warn(column, pd.Series(np.arange(len(cells)) == 0, cells.index), cause)
            return stamps
    return texts


_GENERAL = {
    "network": _add_attributes,
    "meta": _add_meta,
    "crs": _add_crs,
    "snapshots": _add_snapshots,
    "investment_periods": _add_periods,
}
"""Each says whether the sheet has the form that PyPSA reads."""
