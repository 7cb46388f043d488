"""The files that later checks of a plan leave in a result folder."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

from pypsa_coopt.errors import InputError, Problem
from pypsa_coopt.spreadsheet import unescape

FOLDER = "evaluation"
_TEXT = ("scenario", "plan")
_COLUMNS = {
    "hourly": (
        "scenario plan year estimated_cost true_cost estimated_shed_mwh true_shed_mwh "
        "estimated_curtailed_mwh true_curtailed_mwh"
    ),
    "refinement": "scenario round blocks estimated_cost true_cost error seconds",
    "physics": (
        "scenario plan hybrid_cost hybrid_bound redispatched_cost repaired_cost gap_to_bound "
        "congested_before congested_after congested_repaired"
    ),
}


def read_evaluations(out: Path, scenarios: list[str]) -> dict[str, pd.DataFrame]:
    """Those of `hourly`, `refinement` and `physics` that the folder holds, with units in their columns."""
    found = {}
    for name, columns in _COLUMNS.items():
        path = out / FOLDER / f"{name}.csv"
        if path.is_file():
            table = _read(path, columns.split())
            found[name] = table[table["scenario"].isin(scenarios)].rename(columns=_with_unit)
    return {name: table.reset_index(drop=True) for name, table in found.items() if len(table)}


def _read(path: Path, columns: list[str]) -> pd.DataFrame:
    try:
        cells = pd.read_csv(path, dtype=str, keep_default_na=False, encoding="utf-8-sig")
    except (OSError, ValueError) as error:
        raise InputError(Problem(f"cannot be read: {error}", str(path))) from error
    if missing := [column for column in columns if column not in cells]:
        raise InputError(Problem("this column is missing", str(path), column=column) for column in missing)
    table, problems = {}, []
    for column in columns:
        if column in _TEXT:
            table[column] = cells[column].map(unescape)
            continue
        table[column] = pd.to_numeric(cells[column], errors="coerce")
        wrong = cells[column][table[column].isna() & ~cells[column].str.lower().isin(["", "nan"])]
        problems += [
            Problem("is not a number", str(path), row + 2, column, cell) for row, cell in wrong.items()
        ]
    if problems:
        raise InputError(problems)
    return pd.DataFrame(table)


def _with_unit(column: str) -> str:
    if column in ("error", "gap_to_bound"):
        return f"{column}_share"
    return f"{column}_usd" if column.endswith(("_cost", "_bound")) else column
