"""Reading a user's table of builds, which is laid out as those that a plan writes."""

from pathlib import Path

import pandas as pd

from pypsa_coopt.case.files.delimited import read_csv_sheet
from pypsa_coopt.case.findings import Findings
from pypsa_coopt.case.make import typed
from pypsa_coopt.case.schema import EARLIEST_YEAR, LATEST_YEAR, Number, Schema, Text
from pypsa_coopt.case.sheets.cells import decimal_marks
from pypsa_coopt.case.sheets.layout import find_layout
from pypsa_coopt.case.sheets.sheet import frame_sheet
from pypsa_coopt.case.table import Table
from pypsa_coopt.errors import InputError, Problem

YEARS, SIZES = ("in_service_year", "in_service", "decision_year"), ("built_mw", "mw", "circuits", "built_mwh")
_DESCRIPTIVE = ("kind", "technology", "bus", "from_bus", "to_bus", "state", "region", "electric_mw", "note")
BUILDS = Schema(
    "builds",
    (
        Text("name", required=True),
        *(Number(name, high=LATEST_YEAR, low=EARLIEST_YEAR - 1, whole=True) for name in YEARS),
        *(Number(name, low=-float("inf") if "mw" in name else 0.0) for name in SIZES),
        Number("phase_shifter", high=1, whole=True, flag=True),
        *(Text(name) for name in ("scenario", "plan", "component", *_DESCRIPTIVE)),
    ),
    has_names=False,
)


def read_builds(source: str | Path | pd.DataFrame, findings: Findings) -> Table:
    """A CSV file or a frame, checked by itself."""
    if isinstance(source, pd.DataFrame):
        has_names = "name" in source.columns or isinstance(source.index, pd.RangeIndex)
        sheet = frame_sheet(source if has_names else source.rename_axis("name").reset_index(), "builds")
    elif not isinstance(source, str | Path):
        raise InputError(f"builds must be a table or the path of a CSV file, not {source!r}")
    elif not (path := Path(source).expanduser()).is_file() or path.suffix.lower() in (".xlsx", ".xls", ".nc"):
        raise InputError(Problem("is no CSV file" if path.exists() else "no such file", str(source)))
    else:
        sheet = read_csv_sheet(path, findings, BUILDS.by_name)
    layout = find_layout(BUILDS, sheet, findings)
    mark = "." if sheet.in_memory else decimal_marks({"builds": layout}, None, findings)["builds"]
    if not len(table := typed(layout, mark, findings)):
        findings.warn("has no builds to hold, so everything is planned", table.file)
    return table
