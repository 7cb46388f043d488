"""Tables in the `evaluation` folder that hold the rows of several scenarios."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from pypsa_coopt.errors import InputError, Problem
from pypsa_coopt.planning.folder.result_folder import EVALUATION, ResultFolder
from pypsa_coopt.planning.plan import Plan
from pypsa_coopt.spreadsheet import unescape, write_csv


def table_file(name: str) -> str:
    return f"{EVALUATION}/{name}.csv"


def save_tables(folder: ResultFolder, scenario: str, tables: Mapping[str, pd.DataFrame]) -> None:
    """By name, in place of that scenario's rows. None is written unless all can be."""
    files = {table_file(name): rows for name, rows in tables.items()}
    files = {file: _with_others(folder.path / file, rows, scenario) for file, rows in files.items()}
    for file, rows in files.items():
        with folder.writing(file) as path:
            write_csv(rows, path)


def save_result(
    folder: ResultFolder, result: object, files: Mapping[str, str], plans: Sequence[tuple[str, str, Plan]]
) -> None:
    """A result's tables for these plans of one scenario. Each row gets the total that identifies its plan."""
    costs, tables = {key: plan.total_cost for _, key, plan in plans}, {}
    for name, file in files.items():
        table = getattr(result, name)
        tables[file] = table.assign(planned_cost=table["plan"].map(costs).astype(float))
    save_tables(folder, plans[0][0], tables)


def _with_others(path: Path, rows: pd.DataFrame, scenario: str) -> pd.DataFrame:
    if not path.exists():
        return rows
    numbers = rows.select_dtypes("number").columns
    try:
        cells = pd.read_csv(path, dtype=str, keep_default_na=False, encoding="utf-8-sig")[rows.columns]
        stored = cells.map(unescape).assign(
            **{name: [float(c or "nan") for c in cells[name]] for name in numbers}
        )
    except (KeyError, ValueError) as error:
        raise InputError(Problem(f"cannot be read ({error}); move it away", str(path))) from error
    others = stored[stored["scenario"] != scenario]
    return pd.concat([others, rows], ignore_index=True) if len(others) else rows
