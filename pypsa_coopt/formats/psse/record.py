"""The fields of one record of a PSS/E case, typed and with their defaults."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from pypsa_coopt.case.findings import Findings, shown
from pypsa_coopt.errors import InputError, Problem
from pypsa_coopt.formats.powerflow.system import LARGEST
from pypsa_coopt.formats.psse import fields

NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eEdD][+-]?\d+)?", re.ASCII)


@dataclass(frozen=True)
class Place:
    """A line of a RAW file, or a row of one of the tables of a RAWX file."""

    file: str
    row: int
    table: str = ""

    @property
    def origin(self) -> str:
        return f"{self.table} row {self.row}".lstrip()

    @property
    def source(self) -> str:
        return f"{self.file}, table {self.table}" if self.table else self.file

    def error(self, cause: str, column: str = "", value: object = None) -> InputError:
        return InputError(
            Problem(cause, self.source, self.row, column, None if value is None else shown(value))
        )

    def reject(self, findings: Findings, cause: str, column: str, value: object) -> None:
        findings.error(cause, self.source, self.row, column, value)


@dataclass(frozen=True)
class Record:
    """`record["X"]` is a number, and 0 if the file's version lacks the field."""

    place: Place
    numbers: dict[str, float]
    texts: dict[str, str]

    def __getitem__(self, name: str) -> float:
        return self.numbers.get(name, 0.0)

    def bus(self, name: str = "I") -> str:
        """A minus sign marks the metered end of a branch."""
        return str(abs(int(self[name])))


def typed(kind: fields.Kind, cells: Iterable[tuple[str, str]], place: Place, findings: Findings) -> Record:
    """From the name and the text of each field, which is empty if it is left out."""
    record = Record(place, {}, {})
    for name, cell in cells:
        if name in fields.TEXTS:
            record.texts[name] = cell or fields.TEXTS[name]
        elif name != "-":
            record.numbers[name] = number(kind, name, cell, place, findings)
    return record


def number(kind: fields.Kind, name: str, cell: str, place: Place, findings: Findings) -> float:
    """A fault goes to the findings, and gives the default."""
    default = fields.DEFAULTS_OF_KIND.get((kind, name), fields.DEFAULTS.get(name, 0.0))
    if not cell and (default or name not in fields.REQUIRED):
        return default
    if not NUMBER.fullmatch(cell):
        fault = "must be a number"
    else:
        value = float(cell.lower().replace("d", "e"))
        if not (fault := _fault(name, value)):
            return value
    place.reject(findings, f"{fault} (read as {kind} data)", name, cell)
    return default


def _fault(name: str, value: float) -> str:
    if abs(value) > LARGEST:
        return f"must be within {LARGEST:g} of 0"
    if name in fields.CODES and value not in fields.CODES[name]:
        return f"must be one of {', '.join(map(str, fields.CODES[name]))}"
    if name in fields.WHOLE and value % 1:
        return "must be a whole number"
    if name in fields.NOT_NEGATIVE and value < 0:
        return "must be 0 or more"
    if name in fields.POSITIVE and value < 1 / LARGEST:
        return "must be above 0"
    return ""
