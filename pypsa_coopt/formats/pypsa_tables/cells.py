"""The cells of one sheet of a PyPSA workbook, as the texts, numbers and truths that PyPSA makes of them."""

from collections.abc import Collection
from datetime import datetime
from typing import Any

import pandas as pd

from pypsa_coopt.case.findings import Findings
from pypsa_coopt.case.sheets.sheet import Sheet
from pypsa_coopt.case.values import Unreadable, tidy
from pypsa_coopt.errors import InputError, Problem

MISSING = frozenset(
    ("", "NA", "N/A", "n/a", "#N/A", "#NA", "<NA>", "NULL", "null", "None", "NaN", "nan", "-nan")
)
"""pandas reads these texts as no value."""
_TRUTHS = {"true": True, "yes": True, "false": False}


class Cells:
    """The cells below a header, by row number and heading. The first column is the index. A blank is ""."""

    def __init__(self, grid: Sheet, findings: Findings, known: Collection[str]) -> None:
        """`known` are the headings that mean something to PyPSA."""
        self.file, self.findings = grid.file, findings
        (self._top, header), *rows = list(grid.rows()) or [(1, [""])]
        cells = pd.DataFrame([row for _, row in rows], index=[number for number, _ in rows], dtype=object)
        cells = cells.reindex(columns=range(max(len(header), cells.shape[1])))
        cells = cells.astype(object).where(cells.notna(), "")
        names = [text_of(cell) for cell in header] + [""] * (cells.shape[1] - len(header))
        names = [tidy(name) if tidy(name) in known or not tidy(name) else name for name in names]
        if rows and "" in names[1:] and not any(name in known for name in names):
            self._refuse_title(rows[0][1], known)
        kept = [0] + [at for at in range(1, len(names)) if self._has_own_heading(names, at, cells[at])]
        self.table = cells[kept].set_axis([names[at] for at in kept], axis=1)
        self.index = names[0]

    def _refuse_title(self, below: Collection[Any], known: Collection[str]) -> None:
        if any(text_of(cell) in known for cell in below):
            cause = "a column has no heading; the headings belong in the first row"
            raise InputError(Problem(cause, self.file, self._top))

    def _has_own_heading(self, names: list[str], at: int, cells: pd.Series) -> bool:
        if names[at] and names[at] not in names[:at]:
            return True
        if (cells != "").any():
            fault = "has the heading of an earlier one" if names[at] else "has no heading"
            self.findings.warn(f"column {at + 1} {fault}, and is left out", self.file, self._top, names[at])
        return False

    def others(self, skipped: Collection[str] = ()) -> list[str]:
        """The headings after that of the index."""
        return [name for name in self.table.columns[1:] if name not in skipped]

    def require(self, *names: str) -> None:
        if missing := [name for name in names if name not in self.table]:
            raise InputError(Problem(f"needs the column {' and '.join(missing)}", self.file))

    def reject(self, column: str, faulty: pd.Series, cause: str) -> None:
        for row, cell in self.table.loc[faulty, column].items():
            own = cell.cause if isinstance(cell, Unreadable) else cause
            self.findings.error(own, self.file, int(str(row)), column, cell)

    def warn(self, column: str, odd: pd.Series, cause: str) -> None:
        """Once, at the first such cell."""
        if len(cells := self.table.loc[odd.astype(bool), column]):
            more = f" (and {len(cells) - 1:,} more)" if len(cells) > 1 else ""
            self.findings.warn(cause + more, self.file, int(cells.index[0]), column, cells.iloc[0])

    def texts(self, column: str) -> pd.Series:
        """As written. PyPSA's own writer stores a text that starts with `=` as a formula without a value."""
        cells = self._known_or_blank(column)
        self.reject(column, cells.map(_is_error).astype(bool), "")
        is_formula = cells.map(lambda cell: isinstance(cell, Unreadable) and not _is_error(cell))
        texts = cells.map(text_of).astype(object)
        self.warn(
            column, is_formula.astype(bool) & (texts != "=="), "a formula without a value is read as text"
        )
        return texts

    def numbers(self, column: str) -> pd.Series:
        if set(map(type, self.table[column])) <= {int, float}:
            return self.table[column].astype(float)
        cells = self._known_or_blank(column)
        numbers = as_numbers(cells)
        self.reject(column, numbers.isna() & ~cells.map(_is_missing).astype(bool), "must be a number")
        return numbers

    def truths(self, column: str, default: bool) -> pd.Series:
        """PyPSA reads any other text as true, even `no`, so that is refused."""
        cells = self._known_or_blank(column)
        numbers = as_numbers(cells)
        truths = cells.map(
            lambda cell: default if _is_missing(cell) else _TRUTHS.get(tidy(str(cell)).lower())
        )
        truths = truths.astype(object).where(numbers.isna(), numbers != 0)
        self.reject(column, truths.isna(), "must be TRUE or FALSE")
        return truths.astype(bool)

    def any_type(self, column: str) -> pd.Series:
        """A column that PyPSA does not know has the type that its cells share, and otherwise holds text."""
        self.table[column] = cells = self._blanked(column, self.table[column].map(_is_error))
        types = set(map(type, cells))
        if types in ({bool}, {int}, {datetime}):
            return cells.infer_objects()
        given = cells[~cells.map(_is_missing).astype(bool)]
        if len(given) and all(isinstance(cell, datetime) for cell in given):
            return pd.to_datetime(given).reindex(cells.index)
        # PyPSA writes an infinite number as text. Other texts alone, such as 007, are names.
        has_number = types & {bool, int, float} or set(given) & {"inf", "-inf"} or (cells == "").all()
        return self.numbers(column) if has_number and not as_numbers(given).hasnans else self.texts(column)

    def _known_or_blank(self, column: str) -> pd.Series:
        """#N/A is how a spreadsheet says that it has no value."""
        cells = self.table[column]
        return self._blanked(column, cells.map(lambda cell: _is_error(cell) and cell.shown == "#N/A"))

    def _blanked(self, column: str, errors: pd.Series) -> pd.Series:
        self.warn(column, errors, "a spreadsheet error is read as a blank")
        return self.table[column].mask(errors.astype(bool), "")


def text_of(cell: Any) -> str:
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell)


def as_numbers(cells: pd.Series) -> pd.Series:
    plain = cells.map(lambda cell: cell if isinstance(cell, int | float) else tidy(str(cell)))
    return pd.to_numeric(plain, errors="coerce").astype(float)


def _is_error(cell: Any) -> bool:
    return isinstance(cell, Unreadable) and not cell.shown.startswith("=")


def _is_missing(cell: Any) -> bool:
    return isinstance(cell, str) and tidy(cell) in MISSING
