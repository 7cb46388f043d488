"""Building a case from DataFrames, and writing a case to a folder or a workbook."""

import json
import shutil
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import tomli_w

from pypsa_coopt.atomic import PARTIAL_PREFIX, write_text
from pypsa_coopt.errors import InputError, Problem
from pypsa_coopt.importers.case import Case
from pypsa_coopt.importers.tables.assembly import assemble
from pypsa_coopt.importers.tables.cells import read_cells
from pypsa_coopt.importers.tables.findings import Findings, suggestion
from pypsa_coopt.importers.tables.grid import Grid, frame_grid
from pypsa_coopt.importers.tables.layout import find_layout
from pypsa_coopt.importers.tables.schema import SCHEMAS, keyword
from pypsa_coopt.importers.tables.table_checks import check_table
from pypsa_coopt.spreadsheet import write_csv


def make_case(
    settings: Mapping[str, Any], *, weather: Any = None, scenarios: Any = None, **tables: Any
) -> Case:
    """Check DataFrames that are laid out like the CSV files, and make a case of them."""
    grids = {name: _grid(name, frame) for name, frame in tables.items() if frame is not None}
    return assemble(
        {**settings, **({"scenarios": scenarios} if scenarios else {})}, grids, weather, None, Findings()
    )


def typed_table(name: str, frame: pd.DataFrame) -> pd.DataFrame:
    """One table as a `Case` holds it, checked by itself."""
    findings = Findings()
    grid = _grid(name, frame)
    table = read_cells(find_layout(SCHEMAS[name], grid, findings), ".", findings)
    check_table(table)
    findings.report()
    return table.finished()


def _grid(name: str, frame: pd.DataFrame) -> Grid:
    if name not in SCHEMAS:
        raise InputError(f"{name!r} is not a table of a case{suggestion(name, SCHEMAS)}")
    key = SCHEMAS[name].key
    if key and not {key, "name"} & set(map(keyword, frame.columns)):
        frame = frame.rename_axis(key).reset_index()
    elif not key and set(frame.index.names) & set(SCHEMAS[name].by_name):
        frame = frame.reset_index()
    return frame_grid(frame, name)


def write_case(case: Case, out: str | Path) -> None:
    """Write a case to a new folder."""
    out = Path(out)
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise InputError(Problem("already exists; choose another name", str(out)))
    scratch = out.with_name(f"{PARTIAL_PREFIX}{uuid.uuid4().hex[:12]}")
    try:
        write_text(
            scratch / "case.toml",
            tomli_w.dumps({**case.settings, **({"scenarios": case.scenarios} if case.scenarios else {})}),
        )
        for name, schema in SCHEMAS.items():
            frame = getattr(case, name)
            if frame is not None and (len(frame) or schema.required):
                write_csv(frame, scratch / f"{name}.csv")
        if case.weather:
            write_text(scratch / "weather.json", json.dumps(case.weather))
        scratch.replace(out)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
