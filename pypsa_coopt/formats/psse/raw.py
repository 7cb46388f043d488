"""The sections of a RAW file, which are told apart by their order."""

import math
import re
from collections.abc import Callable
from itertools import zip_longest
from typing import TypeVar

from pypsa_coopt.case.findings import Findings
from pypsa_coopt.case.notes import Notes
from pypsa_coopt.errors import InputError, Problem
from pypsa_coopt.formats.psse.case import Correction, DcLine, PsseCase, Substation, Transformer
from pypsa_coopt.formats.psse.fields import VERSIONS, Kind, field_names
from pypsa_coopt.formats.psse.lines import Line, Lines
from pypsa_coopt.formats.psse.record import NUMBER, Record

_TITLES = 2
"""The lines after the header, which are free text and may be blank."""
_VERSION_IN_COMMENT = re.compile(r"PSS\W{0,3}(?:R|TM)?\W{0,3}E\b\D{0,12}?(\d\d)\b|RAWD?(\d\d)\b")
_LAYOUTS_TRIED = (30, 33, 35)
_GNE_VALUES_A_LINE, _POINTS_A_LINE = 10, 6
_Item = TypeVar("_Item")


def read_raw(case: PsseCase, text: str, file: str, findings: Findings, notes: Notes) -> None:
    """Fill `case`. Faults in single fields go to `findings`; one that hides the next record is raised."""
    lines = Lines(text, file, findings)
    first = _header_line(lines)
    header = lines.record("header", first)
    case.base_mva, case.is_marked_as_changes = header["SBASE"], bool(header["IC"])
    in_comment = _VERSION_IN_COMMENT.search(first.comment)
    version = int(header["REV"]) or (int(in_comment[1] or in_comment[2]) if in_comment else 0)
    if not version:
        version = _version_that_fits(text, first)
        notes.append(f"The file states no version, and is read as {version}, whose layout it fits.")
    if version not in VERSIONS:
        known = f"PSS/E RAW versions {VERSIONS[0]} to {VERSIONS[-1]} are read, so save it as one"
        raise first.place.error(f"is of version {version}; {known}")
    _Sections(lines, first, version).fill(case)


def _header_line(lines: Lines) -> Line:
    """A line of commas is a header of defaults, unless a header with a system base follows it."""
    first = next((line for line in lines.ahead() if line.cells), None)
    if first and first.is_empty:
        try:
            later = lines.peek()
        except InputError:  # A title is free text.
            later = None
        if later and later.cell(0) in ("0", "1") and NUMBER.fullmatch(later.cell(1)):
            first = later
    if first is None or first.cell(0) not in ("", "0", "1"):
        cause = "is not a PSS/E RAW file, whose first line reads like `0, 100.0, 33`"
        raise InputError(Problem(cause, lines.file))
    return first


def _version_that_fits(text: str, header: Line) -> int:
    fitting = []
    for version in _LAYOUTS_TRIED:
        findings = Findings()
        with findings.collecting():
            _Sections(Lines(text, header.place.file, findings), header, version).fill(PsseCase())
        if not findings.errors:
            fitting.append(version)
    if len(fitting) != 1:
        cause = "states no version, and its layout does not tell; add it, as in `0, 100.0, 33`"
        raise header.place.error(cause)
    return fitting[0]


class _Sections:
    def __init__(self, lines: Lines, header: Line, version: int) -> None:
        self._lines, self._version = lines, version
        self._buses: set[str] = set()
        self._is_cut_short = False
        lines.names = field_names(version)
        lines.move_past(header.place.row + _TITLES)

    def fill(self, case: PsseCase) -> None:
        self._fill_grid(case)
        self._fill_rest(case)
        # Up to version 30, PSS/E itself writes no `Q`.
        if not self._lines.has_quit and (self._version > 30 or self._is_cut_short):
            cause = "the data does not end with a line `Q`; check that the file is whole"
            self._lines.findings.warn(cause, self._lines.file)

    def _fill_grid(self, case: PsseCase) -> None:
        """The sections that every file has, unless it quits before."""
        lines = self._lines

        def single(kind: Kind) -> list[Record]:
            return [lines.record(kind, line) for line in lines.until_end(kind)]

        if self._version >= 34:
            self._system_wide(case)
        case.buses, case.loads = single("bus"), single("load")
        self._buses = {bus.bus() for bus in case.buses}
        if self._version >= 31:
            case.shunts = single("fixed shunt")
        if self._has(36, "DROOP"):
            self._skip("voltage droop control")
        case.generators = single("generator")
        if self._has(36, "RATING"):
            case.rating_sets = single("rating set")
        case.branches = single("branch")
        if self._has(34, "SWITCH"):
            case.switches = single("switching device")
        case.transformers = [self._transformer(line) for line in lines.until_end("transformer")]

    def _fill_rest(self, case: PsseCase) -> None:
        """A file may stop before any of these."""
        self._skip("area")
        case.dc_lines = self._section("DC line", lambda line: self._dc_line(line, "DC line", "converter"))
        case.vsc_lines = self._section(
            "VSC line", lambda line: self._dc_line(line, "VSC line", "VSC converter")
        )
        if self._version <= 30:
            self._skip("switched shunt")
        case.corrections = dict(self._section("impedance correction", self._correction))
        case.multi_terminal_lines = self._section("multi-terminal line", self._multi_terminal_line)
        case.multi_section_lines = self._single("multi-section line")
        self._skip("zone", "inter-area transfer", "owner")
        case.facts_devices = self._single("FACTS device")
        if self._version >= 31:
            self._skip("switched shunt")
            case.gne_devices = self._section("GNE device", self._gne_device)
            case.induction_machines = self._single("induction machine")
        if self._has(36, "LOAD"):
            self._skip("load type")
        if self._has(36, "INTERFACE"):
            case.interfaces = self._single("interface")
            self._skip("interface element")
        if self._version >= 34:
            case.substations = self._section("substation", self._substation)

    def _has(self, since: int, word: str) -> bool:
        """Other programs leave the newer sections out. Then the last comment names another as the next."""
        _, begin, named = self._lines.last_comment.partition("BEGIN")
        return self._version >= since and (not begin or word in named)

    def _section(self, name: str, read: Callable[[Line], _Item]) -> list[_Item]:
        self._is_cut_short = self._lines.peek() is None
        return [] if self._is_cut_short else [read(line) for line in self._lines.until_end(name)]

    def _single(self, kind: Kind) -> list[Record]:
        return self._section(kind, lambda line: self._lines.record(kind, line))

    def _skip(self, *names: str) -> None:
        for name in names:
            self._section(name, lambda line: line)

    def _system_wide(self, case: PsseCase) -> None:
        """Mostly solver settings. Other programs often leave the section out."""
        lines = self._lines
        while (line := lines.peek()) and line.cell(0).isalpha() and not line.quits:
            lines.take("system-wide")
            if line.cell(0).upper() == "SWDRATNAM":
                case.rating_set_units.append(line.cells)
            elif stated := re.search(r"THRSHZ,?=,?([^,]*)", ",".join(line.cells).upper()):
                case.zero_impedance = lines.number("header", "THRSHZ", stated[1], line)
        if line and line.ends_section:
            lines.take("system-wide")

    def _transformer(self, first: Line) -> Transformer:
        lines = self._lines
        general, [second] = lines.record("transformer", first), lines.rest("transformer", 1)
        kinds: list[Kind] = ["winding"] * 3 if general["K"] else ["winding", "second winding"]
        windings = lines.rest("transformer", len(kinds), self._joins_buses)
        impedances = lines.record("three impedances" if general["K"] else "two impedances", second)
        return Transformer(general, impedances, list(map(lines.record, kinds, windings)))

    def _joins_buses(self, line: Line) -> bool:
        return all(line.cell(end).lstrip("+-0") in self._buses for end in (0, 1))

    def _dc_line(self, first: Line, kind: Kind, converter: Kind) -> DcLine:
        one, other = (self._lines.record(converter, line) for line in self._lines.rest(kind, 2))
        return DcLine(self._lines.record(kind, first), (one, other))

    def _correction(self, first: Line) -> tuple[int, Correction]:
        """From version 34 on, factors are complex, and a table goes on while its lines are full."""
        lines, size = self._lines, 3 if self._version >= 34 else 2

        def points_of(line: Line, start: int) -> list[tuple[float, complex]]:
            values = [lines.number("impedance correction", "", cell, line) for cell in line.cells[start:]]
            groups = zip_longest(*[iter(values)] * size, fillvalue=0.0)
            return [(at, complex(*factor)) for at, *factor in groups]

        points = last = points_of(first, 1)
        while size == 3 and len(last) >= _POINTS_A_LINE and last[-1][1] != 0:
            line = lines.peek()
            # A first line has one field more, its number.
            if (
                line is None
                or line.is_named_end
                or (len(line.cells) % 3 == 1 and line.cells[-1] and line.cell(1))
            ):
                break
            last = points_of(lines.take("impedance correction"), 0)
            points = points + last
        return int(lines.number("impedance correction", "I", first.cell(0), first)), Correction.of(points)

    def _multi_terminal_line(self, first: Line) -> Record:
        general = self._lines.record("multi-terminal line", first)
        self._lines.rest("multi-terminal line", int(general["NCONV"] + general["NDCBS"] + general["NDCLN"]))
        return general

    def _gne_device(self, first: Line) -> Record:
        """After its buses it counts its real, integer and text values. They follow a line with its status."""
        general = self._lines.record("GNE device", first)
        cells = first.cells[3 + int(general["NTERM"]) :][:3]
        counts = [self._lines.number("GNE device", "NREAL", cell, first) for cell in cells]
        count = 1 + sum(math.ceil(count / _GNE_VALUES_A_LINE) for count in counts)
        self._lines.rest("GNE device", count, lambda line: line.starts_with_text and line.cell(3).isdigit())
        return general

    def _substation(self, first: Line) -> Substation:
        lines = self._lines
        general = lines.record("substation", first)
        nodes = [lines.record("node", line) for line in lines.until_end("substation")]
        for _ in ("switching devices", "terminals"):
            list(lines.until_end("substation"))
        return Substation(general, nodes)
