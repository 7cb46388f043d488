"""RAWX files: the records of a RAW file as JSON, in tables whose fields are named."""

import json
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from pypsa_coopt.case.findings import Findings
from pypsa_coopt.case.notes import Notes
from pypsa_coopt.case.values import tidy
from pypsa_coopt.errors import InputError, Problem
from pypsa_coopt.formats.psse.case import Correction, DcLine, PsseCase, Substation, Transformer
from pypsa_coopt.formats.psse.fields import VERSIONS, Kind, field_names
from pypsa_coopt.formats.psse.record import Place, Record, number, typed

# Where RAWX has another name than RAW's in small letters. The first that a table has counts.
_NAMES = {
    "I": "ibus",
    "J": "jbus",
    "K": "kbus",
    "ID": "loadid machid shntid imid mslid id",
    "STATUS": "stat status",
    "R": "rpu",
    "X": "xpu",
    "RATE": "rate1",
    "DGENM": "dgenm dgenf",
}
_FIELDS = {
    kind: [name for name in dict.fromkeys([*names, *field_names(35).get(kind, ())]) if name != "-"]
    for kind, names in field_names(VERSIONS[-1]).items()
}
_WITHOUT_EFFECT = frozenset(
    [
        "gauss",
        "newton",
        "adjust",
        "tysl",
        "solver",
        "rating",
        "voltagedroop",
        "area",
        "zone",
        "owner",
        "iatrans",
        "iatransfer",
        "swshunt",
        "loadtype",
        "ntermdcconv",
        "ntermdcbus",
        "ntermdclink",
        "itfelmt",
        "subswd",
        "subterm",
    ]
)
"""Tables that change no active power, or belong to something that a note names."""
_BARE_POINT = re.compile(r'("[^"\\]*(?:\\.[^"\\]*)*"?)|(?<=\d)\.(?!\d)')


def read_rawx(case: PsseCase, text: str, file: str, findings: Findings, notes: Notes) -> None:
    """Fill `case`. Faults in single fields go to `findings`; one in the form of a table is raised."""
    tables = _Tables(_network(text, file), file, findings)
    for header in tables.records("caseid", "header"):
        case.base_mva, case.is_marked_as_changes = header["SBASE"], bool(header["IC"])
    for row in tables.rows("general"):
        case.zero_impedance = row.number("header", "THRSHZ")
    case.rating_set_units = [list(row.cells.values()) for row in tables.rows("swdratnam")]
    case.buses, case.loads = tables.records("bus", "bus"), tables.records("load", "load")
    case.shunts = tables.records("fixshunt", "fixed shunt")
    case.generators = tables.records("generator", "generator")
    case.rating_sets = tables.records("swdratset", "rating set")
    case.branches = tables.records("acline", "branch")
    case.switches = tables.records("sysswd", "switching device")
    case.transformers = list(map(_transformer, tables.rows("transformer")))
    case.dc_lines = list(map(_dc_line, tables.rows("twotermdc")))
    case.vsc_lines = list(map(_vsc_line, tables.rows("vscdc")))
    case.corrections = _corrections(tables.rows("impcor"))
    case.multi_terminal_lines = tables.records("ntermdc", "multi-terminal line")
    case.multi_section_lines = tables.records("msline", "multi-section line")
    case.facts_devices = tables.records("facts", "FACTS device")
    case.gne_devices = tables.records("gne", "GNE device")
    case.induction_machines = tables.records("indmach", "induction machine")
    case.interfaces = tables.records("interface", "interface")
    case.substations = _substations(tables.rows("sub"), tables.rows("subnode"))
    notes.about(tables.unread(), "These tables of the file are not known, and are left out")


def _network(text: str, file: str) -> dict[str, Any]:
    """Numbers stay text, as in a RAW file. PSS/E may write `100.`, which JSON forbids."""
    try:
        mended = _BARE_POINT.sub(r"\1", text)
        content = json.loads(mended, strict=False, parse_float=str, parse_int=str, parse_constant=str)
    except json.JSONDecodeError as error:
        raise InputError(Problem(f"is not valid JSON: {error.msg}", file, error.lineno)) from None
    except RecursionError:
        raise InputError(Problem("is nested too deeply", file)) from None
    network = content.get("network") if isinstance(content, dict) else None
    if not isinstance(network, dict):
        raise InputError(Problem('is not a PSS/E RAWX file, which has its tables under "network"', file))
    return {name.lower(): table for name, table in network.items()}


@dataclass(frozen=True)
class _Row:
    place: Place
    cells: dict[str, str]
    findings: Findings

    def record(self, kind: Kind, names: Mapping[str, str] = _NAMES) -> Record:
        cells = (
            (name, self._cell(names.get(name, name.lower().replace("-", "_")))) for name in _FIELDS[kind]
        )
        return typed(kind, cells, self.place, self.findings)

    def number(self, kind: Kind, name: str) -> float:
        return number(kind, name, self._cell(name.lower()), self.place, self.findings)

    def _cell(self, names: str) -> str:
        return next((self.cells[name] for name in names.split() if name in self.cells), "")


class _Tables:
    def __init__(self, network: dict[str, Any], file: str, findings: Findings) -> None:
        self._left, self._file, self._findings = network, file, findings

    def records(self, table: str, kind: Kind) -> list[Record]:
        return [row.record(kind) for row in self.rows(table)]

    def rows(self, table: str) -> list[_Row]:
        """A table of one row may give it bare. Values that are null or left out take their defaults."""
        if not (content := self._left.pop(table, None)):
            return []
        names, data = (
            (content.get("fields"), content.get("data") or []) if isinstance(content, dict) else (0, 0)
        )
        if not isinstance(names, list) or not isinstance(data, list):
            raise InputError(Problem('needs the lists "fields" and "data"', f"{self._file}, table {table}"))
        names = [tidy(str(name)).lower().replace("-", "_") for name in names]
        if len(set(names)) < len(names):
            raise InputError(Problem("names a field twice", f"{self._file}, table {table}"))
        rows = []
        for row, values in enumerate(data if not data or isinstance(data[0], list) else [data], 1):
            place = Place(self._file, row, table)
            if not isinstance(values, list) or any(value is not None for value in values[len(names) :]):
                raise place.error(f"must be a list of at most {len(names)} values, one for each field")
            cells = {name: tidy(str(v)) for name, v in zip(names, values, strict=False) if v is not None}
            if cells:
                rows.append(_Row(place, cells, self._findings))
        return rows

    def unread(self) -> list[str]:
        filled = (name for name, table in self._left.items() if isinstance(table, dict) and table.get("data"))
        return [name for name in filled if name not in _WITHOUT_EFFECT]


def _numbered(kind: Kind, number: int) -> dict[str, str]:
    """The names of one winding's or converter's fields."""
    names = {name: _NAMES.get(name, name.lower()) for name in _FIELDS[kind]}
    return {
        name: f"wdg{number}{plain}" if name.startswith("RATE") else f"{plain}{number}"
        for name, plain in names.items()
    }


def _transformer(row: _Row) -> Transformer:
    general = row.record("transformer")
    kinds: list[Kind] = ["winding"] * 3 if general["K"] else ["winding", "second winding"]
    windings = [row.record(kind, _numbered(kind, number)) for number, kind in enumerate(kinds, 1)]
    return Transformer(
        general, row.record("three impedances" if general["K"] else "two impedances"), windings
    )


def _dc_line(row: _Row) -> DcLine:
    rectifier, inverter = (row.record("converter", {"I": bus}) for bus in ("ipr", "ipi"))
    return DcLine(row.record("DC line"), (rectifier, inverter))


def _vsc_line(row: _Row) -> DcLine:
    one, other = (row.record("VSC converter", _numbered("VSC converter", number)) for number in (1, 2))
    return DcLine(row.record("VSC line"), (one, other))


def _corrections(rows: Iterable[_Row]) -> dict[int, Correction]:
    """A row for each point."""
    points = defaultdict(list)
    for row in rows:
        table, at, *factor = (
            row.number("impedance correction", n) for n in ("ITABLE", "TAP", "REFACT", "IMFACT")
        )
        points[int(table)].append((at, complex(*factor)))
    return {table: Correction.of(its) for table, its in points.items()}


def _substations(stations: Iterable[_Row], nodes: Iterable[_Row]) -> list[Substation]:
    within = defaultdict(list)
    for node in nodes:
        within[node.number("node", "ISUB")].append(node.record("node"))
    return [
        Substation(row.record("substation"), within[row.number("substation", "ISUB")]) for row in stations
    ]
