"""A typed table that remembers where its rows came from, so that checks can point at them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pypsa_coopt.importers.tables.findings import Findings
from pypsa_coopt.importers.tables.schema import Number, Schema
from pypsa_coopt.model.years import year_keys

Cause = str | Callable[[int], str]
"""A message, or a function that words it for the row at a position."""


@dataclass(frozen=True)
class Table:
    """`frame` has every known column, the names included, and is numbered from 0."""

    schema: Schema
    frame: pd.DataFrame
    file: str
    findings: Findings
    rows: np.ndarray | None = None
    """Each row's number in its file; unknown once a case has been read."""
    faulty: dict[str, np.ndarray] = field(default_factory=dict)
    """Cells that have an error already, by column. One fault gets one message."""

    def __getitem__(self, column: str) -> pd.Series:
        return self.frame[column]

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def names(self) -> pd.Series:
        return self.frame[self.schema.columns[0].name]

    def with_overrides(self, column: str) -> list[str]:
        """`column` and the columns that override it by year."""
        return year_keys(self.frame.columns, column)

    def row(self, position: int) -> int | None:
        return None if self.rows is None else int(self.rows[position])

    def error(self, where: Any, column: str, cause: Cause) -> None:
        """Report each row for which `where` is true."""
        positions = self._sound(where, column)
        if not len(positions):
            return
        self.faulty.setdefault(column, np.zeros(len(self), bool))[positions] = True
        listed = positions[: self.findings.room(self.file, column)]
        for position in listed:
            self.findings.error(self._worded(cause, position), *self._place(position, column))
        self.findings.count_unlisted(self.file, len(positions) - len(listed))

    def warn(self, where: Any, column: str, cause: Cause) -> None:
        """Warn once, at the first row for which `where` is true."""
        if len(positions := self._sound(where, column)):
            others = len(positions) - 1
            more = f" (and {others:,} more {'row' if others == 1 else 'rows'})" if others else ""
            self.findings.warn(self._worded(cause, positions[0]) + more, *self._place(positions[0], column))

    def _sound(self, where: Any, column: str) -> np.ndarray:
        return np.flatnonzero(np.asarray(where, bool) & ~self.faulty.get(column, np.False_))

    def _worded(self, cause: Cause, position: int) -> str:
        text = cause if isinstance(cause, str) else cause(position)
        return f"{self.names.iloc[position]!r}: {text}" if self.rows is None and self.schema.key else text

    def _place(self, position: int, column: str) -> tuple[str, int | None, str, object]:
        value = self.frame[column].iloc[position]
        return self.file, self.row(position), column, None if pd.isna(value) or value == "" else value

    def finished(self) -> pd.DataFrame:
        """The table as a `Case` holds it."""
        years = {"year": "int64"} if "year" in self.schema.by_name else {}
        frame = self.frame.astype(years) if years else self.frame
        return frame.set_index(self.schema.key) if self.schema.key else frame


def blank_column(schema: Schema, name: str, length: int) -> np.ndarray | pd.Series:
    is_number = isinstance(schema.column(name), Number)
    return np.full(length, np.nan) if is_number else pd.Series([""] * length, dtype=str)


def empty_table(schema: Schema, findings: Findings) -> Table:
    frame = pd.DataFrame({name: blank_column(schema, name, 0) for name in schema.by_name})
    return Table(schema, frame, schema.name, findings)


def table_of(schema: Schema, frame: pd.DataFrame, findings: Findings) -> Table:
    """The inverse of `Table.finished`."""
    frame = frame.rename_axis(schema.key).reset_index(drop=schema.key is None)
    return Table(schema, frame, schema.name, findings)
