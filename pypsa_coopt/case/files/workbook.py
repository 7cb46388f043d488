"""The parts of a workbook, and the cells of its sheets."""

import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

from openpyxl import load_workbook
from openpyxl.utils import range_boundaries

from pypsa_coopt.case.files.decoding import check_file, parse_weather
from pypsa_coopt.case.findings import Findings, shown
from pypsa_coopt.case.make import PART_NAMES, Parts
from pypsa_coopt.case.schema import MAX_COMPRESSION, MAX_ROWS, MAX_SHEET_CELLS, MAX_WORKBOOK_BYTES, keyword
from pypsa_coopt.case.sheets.settings import NewerFormatError, sheet_settings
from pypsa_coopt.case.sheets.sheet import Sheet
from pypsa_coopt.case.values import Unreadable
from pypsa_coopt.errors import InputError, Problem

_NOTES = re.compile(r"[#_].*|notes?|read_?me|about|cover|sources?|contents")
_RECALCULATE = "open the workbook in a spreadsheet program, recalculate it and save it"
_SMALL = 10_000_000  # bytes, below which any compression is harmless


def workbook_parts(path: Path, findings: Findings) -> Parts:
    """Read the sheets that are named like parts of a case."""
    parts = Parts(label="sheet {}")
    with open_workbook(path, findings) as book:
        for title in book.titles:
            name = keyword(title).removesuffix(".csv").removesuffix(".toml").removesuffix(".json")
            if name in parts.given:
                findings.error(f"a second sheet holds {name}; keep one of the two", f"sheet {shown(title)}")
            elif name in PART_NAMES:
                parts.given.add(name)
                with findings.collecting(fatal=NewerFormatError):
                    _add_part(parts, name, book.sheet(title), findings)
            elif not _NOTES.fullmatch(name) and not book.is_empty(title):
                parts.strays.append(title)
        if not parts.given:
            sheets = shown(", ".join(book.titles))
            cause = f"is not a case: it needs sheets named case, buses, lines and so on, and has {sheets}"
            raise InputError(Problem(cause, path.name))
    return parts


def _add_part(parts: Parts, name: str, sheet: Sheet, findings: Findings) -> None:
    if name == "case":
        parts.settings = sheet_settings(sheet, findings)
    elif name == "weather":  # JSON in pieces, below a header
        parts.weather = parse_weather(
            "".join(str(cells[0]) for _, cells in list(sheet.rows())[1:]), sheet.file
        )
    else:
        parts.sheets[name] = sheet


@contextmanager
def open_workbook(path: Path, findings: Findings) -> Iterator["Workbook"]:
    """Open an .xlsx file whose size is within the limits. Any damage is raised as `InputError`."""
    check_file(path, MAX_WORKBOOK_BYTES)
    with ExitStack() as files, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions, never values
        with _as_input_error(path.name):
            book = Workbook(path, files, findings)
        yield book


@contextmanager
def _as_input_error(file: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(Problem(f"cannot be read: {error.strerror}", file)) from None
    except Exception as error:  # openpyxl lets through whatever its zip and XML readers raise
        cause = "is damaged, password-protected or not in the .xlsx format; save it again as .xlsx"
        raise InputError(Problem(f"{cause} ({shown(error)})", file)) from None


class Workbook:
    """An open workbook, read as its user sees it: the values of formulas, and merged cells filled down."""

    def __init__(self, path: Path, files: ExitStack, findings: Findings) -> None:
        self._path, self._files, self._findings = path, files, findings
        with zipfile.ZipFile(path) as archive:
            _check_unpacked_size(archive, path)
            # Programs that write formulas without calculating them store 0, and ask for a recalculation.
            index = archive.read("xl/workbook.xml") if "xl/workbook.xml" in archive.namelist() else b""
            self._uncalculated = bool(re.search(rb'fullCalcOnLoad="(1|true)"', index))
        self._values = self._load(data_only=True)
        self.titles = [sheet.title for sheet in self._values.worksheets]

    def _load(self, data_only: bool) -> Any:
        file = self._files.enter_context(self._path.open("rb"))
        return load_workbook(file, read_only=True, data_only=data_only, keep_links=False)

    @cached_property
    def _formulas(self) -> Any:
        return self._load(data_only=False)

    def is_empty(self, title: str) -> bool:
        with _as_input_error(f"sheet {shown(title)}"):
            top = self._values[title].iter_rows(max_row=100, max_col=100, values_only=True)
            return all(value is None for row in top for value in row)

    def sheet(self, title: str) -> Sheet:
        """The cells of one sheet."""
        file = f"sheet {shown(title)}"
        with _as_input_error(file):
            has_formulas, merged = _scan(self._values[title], file)
            rows = {}
            for number, cells in _rows(self._values[title], file):
                values = [_value(cell) for cell in cells]
                while values and values[-1] is None:
                    values.pop()
                if values:
                    rows[number] = values
            sheet = defaultdict(list, rows)
            if has_formulas:
                self._mark_uncalculated(title, file, sheet)
            _fill_down(sheet, merged, file)
        filled = [(n, ["" if value is None else value for value in sheet[n]]) for n in sorted(sheet)]
        return Sheet(file, lambda: iter(filled), len(filled))

    def _mark_uncalculated(self, title: str, file: str, rows: dict[int, list[Any]]) -> None:
        zeros = []
        for number, cells in _rows(self._formulas[title], file):
            for at in (at for at, cell in enumerate(cells) if cell.data_type == "f"):
                formula = str(getattr(cells[at].value, "text", cells[at].value))
                value = _widened(rows[number], at)[at]
                # `==`, PyPSA's sense of an equality, is stored as a formula, which nothing can calculate.
                if value is None or formula == "==":
                    rows[number][at] = Unreadable(formula, f"this formula has no saved value; {_RECALCULATE}")
                elif value == 0 and self._uncalculated:
                    zeros.append((number, formula))
        if zeros:
            cause = f"this formula reads as 0, but may never have been calculated; {_RECALCULATE}"
            self._findings.warn(cause, file, zeros[0][0], value=zeros[0][1])


def _check_unpacked_size(archive: zipfile.ZipFile, path: Path) -> None:
    """The sizes that an archive declares can be trusted: `zipfile` reads no more."""
    size = sum(member.file_size for member in archive.infolist())
    if size > min(MAX_WORKBOOK_BYTES, max(_SMALL, MAX_COMPRESSION * path.stat().st_size)):
        limits = f"{MAX_WORKBOOK_BYTES / 1e6:,.0f} MB and {MAX_COMPRESSION} times the size of the file"
        raise InputError(
            Problem(f"is too large: it unpacks to {size / 1e6:,.0f} MB; the limits are {limits}", path.name)
        )


def _too_large(file: str) -> InputError:
    limits = f"{MAX_ROWS:,} rows and {MAX_SHEET_CELLS:,} cells, empty ones that are formatted included"
    return InputError(Problem(f"is too large; the limits of a sheet are {limits}", file))


def _scan(sheet: Any, file: str) -> tuple[bool, set[str]]:
    """Whether a sheet has formulas, and its merged ranges. openpyxl's streaming reader tells neither."""
    has_formulas, merged, cells, tail = False, set(), 0, b""
    with sheet._get_source() as xml:
        while chunk := xml.read(1 << 20):
            text, tail = tail + chunk, chunk[-100:]
            has_formulas = has_formulas or b"</f>" in text or b":f>" in text
            if b"mergeCell" in text:
                merged |= set(re.findall(rb"mergeCell ref=[\"']([A-Z]+\d+:[A-Z]+\d+)[\"']", text))
            if (cells := cells + chunk.count(b"</c>")) > MAX_SHEET_CELLS:
                raise _too_large(file)
    return has_formulas, {area.decode() for area in merged}


def _rows(sheet: Any, file: str) -> Iterator[tuple[int, tuple[Any, ...]]]:
    sheet.reset_dimensions()  # some programs state a wrong size, which would cut the table short
    seen = 0
    for number, cells in enumerate(sheet.iter_rows(), 1):
        seen += len(cells)
        if number > MAX_ROWS or seen > MAX_SHEET_CELLS:
            raise _too_large(file)
        yield number, cells


def _value(cell: Any) -> Any:
    if cell.data_type == "e":
        return Unreadable(str(cell.value), "the cell holds a spreadsheet error")
    if cell.value is None and cell.data_type == "str":
        return ""  # a formula whose result is empty text
    return cell.value


def _widened(row: list[Any], at: int) -> list[Any]:
    row.extend([None] * (at + 1 - len(row)))
    return row


def _fill_down(rows: dict[int, list[Any]], merged: set[str], file: str) -> None:
    """A cell that is merged over several rows gives each of them its value."""
    last, filled = max(rows, default=0), 0
    for area in merged:
        left, top, _, bottom = range_boundaries(area)
        below = range(top + 1, min(bottom, last) + 1)
        if (filled := filled + left * (len(below) + 1)) > MAX_SHEET_CELLS:
            raise _too_large(file)
        for number in below:
            if rows.get(number):
                _widened(rows[number], left - 1)[left - 1] = _widened(rows[top], left - 1)[left - 1]
