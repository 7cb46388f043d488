"""MATPOWER's matrices as checked tables. Rows are numbered from 1, as MATLAB does."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pypsa_coopt.case.findings import Findings
from pypsa_coopt.case.values import tidy
from pypsa_coopt.formats.matpower.constants import DCLINE_COLUMNS, INDEX_FUNCTIONS
from pypsa_coopt.formats.matpower.expressions import Field
from pypsa_coopt.formats.powerflow.curves import Curve, Piecewise, Polynomial
from pypsa_coopt.formats.powerflow.system import LARGEST

FURTHER_RATINGS = ["RATE_B", "RATE_C"]
"""Whatever is no rating in these counts as not given, since a DC optimal power flow does not read them."""
_BRANCH = ("F_BUS", "T_BUS", "BR_R", "BR_X", "RATE_A", "TAP", "SHIFT", "BR_STATUS", "ANGMIN", "ANGMAX")
COLUMNS = {
    "bus": ("BUS_I", "BUS_TYPE", "PD", "GS", "BUS_AREA", "VA", "BASE_KV"),
    "gen": ("GEN_BUS", "PG", "GEN_STATUS", "PMAX", "PMIN"),
    "branch": (*_BRANCH, *FURTHER_RATINGS),
    "dcline": ("F_BUS", "T_BUS", "BR_STATUS", "PF", "PMIN", "PMAX", "LOSS0", "LOSS1"),
    "ne_branch": (*_BRANCH, *FURTHER_RATINGS, "CONSTRUCTION_COST"),
}
"""Those that matter to a DC model. `ne_branch` is PowerModels' table of candidate lines."""
_NUMBERS = {
    "bus": INDEX_FUNCTIONS["idx_bus"],
    "gen": INDEX_FUNCTIONS["idx_gen"],
    "branch": INDEX_FUNCTIONS["idx_brch"],
    "dcline": DCLINE_COLUMNS,
    "ne_branch": INDEX_FUNCTIONS["idx_brch"] | {"CONSTRUCTION_COST": 14},
}
_WIDTHS = {"bus": 13, "gen": 10, "branch": 11, "dcline": 17, "ne_branch": 14}
_NEEDED_OF_A_CANDIDATE = ("F_BUS", "T_BUS", "BR_X", "CONSTRUCTION_COST")
_GEN_WIDTH_OF_VERSION_2 = 21
_MAY_BE_INFINITE = ("PMAX", "PMIN", "RATE_A", "ANGMIN", "ANGMAX")
_MAX_TERMS = 1000


@dataclass(frozen=True)
class Matrices:
    """The fields of one file, and the faults found in them."""

    fields: Mapping[str, Field]
    file: str
    findings: Findings

    def rows(self, name: str) -> list[list[Any]]:
        return self.fields[name].rows if name in self.fields else []

    def error(self, name: str, row: int, cause: str, column: str = "", value: object = None) -> None:
        lines = self.fields[name].lines
        self.findings.error(
            f"{name} {row}: {cause}", self.file, lines[row - 1] if lines else None, column, value
        )

    def reject(self, name: str, table: pd.DataFrame, where: Any, column: str, cause: str) -> None:
        for row, value in table.loc[where, column].items():
            self.error(name, int(str(row)), cause, column, value)

    @property
    def is_version_1(self) -> bool:
        """As MATPOWER's `loadcase` decides it."""
        if "version" in self.fields:
            return self.rows("version") == [["1"]]
        return self.width("gen") < _GEN_WIDTH_OF_VERSION_2

    def width(self, name: str) -> int:
        """The number of columns that most rows have."""
        return int(np.bincount([len(row) for row in self.rows(name)] or [0]).argmax())

    def _layout(self, name: str) -> tuple[dict[str, int], int]:
        """The position of each column that the file can have, and how many columns it must have."""
        headings = [heading.upper() for heading in self.fields[name].columns] if self.rows(name) else []
        if name == "ne_branch" and headings:
            if missing := [column.lower() for column in _NEEDED_OF_A_CANDIDATE if column not in headings]:
                self.error(name, 1, f"%column_names% lacks {', '.join(missing)}")
            return {c: headings.index(c) for c in COLUMNS[name] if c in headings}, len(headings)
        positions = {column: _NUMBERS[name][column] - 1 for column in COLUMNS[name]}
        if name == "branch" and self.is_version_1:
            del positions["ANGMIN"], positions["ANGMAX"]
        return positions, _WIDTHS[name]

    def table(self, name: str) -> pd.DataFrame:
        """The columns in `COLUMNS`. An absent status is 1; all else that is absent is 0, which means none."""
        rows, usual = self.rows(name), self.width(name)
        positions, least = self._layout(name)
        given = {column: position for column, position in positions.items() if position < usual}
        values = np.zeros((len(rows), len(given)))
        for number, row in enumerate(rows, 1):
            if len(row) != usual or usual < least:
                wanted = f"the other rows have {usual}" if len(row) != usual else f"needs {least}"
                self.error(name, number, f"has {len(row)} columns, but {wanted}")
            elif str in map(type, row):
                self.error(name, number, "holds text where numbers belong")
            else:
                values[number - 1] = [row[position] for position in given.values()]
        table = pd.DataFrame(values, index=pd.RangeIndex(1, len(rows) + 1), columns=list(given))
        table = table.assign(**{c: float(c == "BR_STATUS") for c in COLUMNS[name] if c not in given})
        for column in table.columns.difference(FURTHER_RATINGS, sort=False):
            limit = np.inf if column in _MAY_BE_INFINITE else LARGEST
            self.reject(name, table, ~(table[column].abs() <= limit), str(column), "must be a finite number")
        return table

    def texts(self, name: str, count: int, column: int = 0) -> list[str] | None:
        """One column of a cell array, if it has a row for each of `count` things."""
        rows = self.rows(name)
        if len(rows) == 1 and len(rows[0]) == count > 1:
            rows = [[cell] for cell in rows[0]]
        if len(rows) != count or not all(len(row) > column and isinstance(row[column], str) for row in rows):
            return None
        return [tidy(row[column]) for row in rows]

    def curves(self, name: str, count: int) -> list[Curve]:
        """The first `count` rows of a cost matrix. Without the matrix, everything is free."""
        rows = self.rows(name)
        if rows and len(rows) not in (count, 2 * count):
            self.error(name, 1, f"the matrix has {len(rows)} rows, but needs {count} (or twice as many)")
        curves: list[Curve] = [Polynomial()] * count
        for number, row in enumerate(rows[:count], 1):
            try:
                curves[number - 1] = _curve(row)
            except ValueError as error:
                self.error(name, number, str(error))
        return curves


def _curve(row: list[Any]) -> Curve:
    if len(row) < 4 or not all(isinstance(cell, float) and abs(cell) <= LARGEST for cell in row):
        raise ValueError("needs finite numbers for MODEL, STARTUP, SHUTDOWN, NCOST and the cost")
    model, _, _, terms, *figures = row
    if model not in (1, 2):
        raise ValueError(f"MODEL is {model:g}, but must be 1 (piecewise linear) or 2 (polynomial)")
    least, needed = (2, 2 * terms) if model == 1 else (0, terms)
    if not terms.is_integer() or not least <= terms <= _MAX_TERMS or needed > len(figures):
        raise ValueError(f"NCOST is {terms:g}, which does not fit the {len(figures)} figures that follow")
    figures = figures[: int(needed)]
    if model == 2:
        return Polynomial(tuple(figures) or (0.0,))
    # A point given twice, as for a unit of no size, adds nothing to the curve.
    mw, cost = zip(*dict.fromkeys(zip(figures[::2], figures[1::2], strict=True)), strict=True)
    if (np.diff(mw) <= 0).any():
        raise ValueError("the outputs of a piecewise cost must rise")
    return Piecewise(mw, cost) if len(mw) > 1 else Polynomial(cost)
