"""From a RAW or RAWX file to a case whose records fit together."""

from pathlib import Path

from pypsa_coopt.case.files.decoding import decode, read_bytes
from pypsa_coopt.case.findings import Findings
from pypsa_coopt.case.notes import Notes
from pypsa_coopt.errors import InputError, Problem
from pypsa_coopt.formats.psse.case import PsseCase
from pypsa_coopt.formats.psse.fields import SWING
from pypsa_coopt.formats.psse.raw import read_raw
from pypsa_coopt.formats.psse.rawx import read_rawx

MAX_BYTES = 500_000_000


def read_whole_case(path: Path, findings: Findings, notes: Notes) -> PsseCase:
    """Faults go to `findings`. A file of changes to another case is refused."""
    case = PsseCase()
    with findings.collecting():
        text = decode(read_bytes(path, MAX_BYTES), path.name, findings)
        is_json = path.suffix.lower() == ".rawx" or text.lstrip().startswith("{")
        read = read_rawx if is_json else read_raw
        read(case, text, path.name, findings, notes)
    if not findings.errors:
        _check(case, findings)
    if case.is_marked_as_changes:
        _require_whole(case, path.name, findings)
        notes.append("The file is marked as changes to another case (IC is 1), and is read as a whole one.")
    return case


def _check(case: PsseCase, findings: Findings) -> None:
    known: set[str] = set()
    for bus in case.buses:
        if bus.bus() in known:
            bus.place.reject(findings, "an earlier bus has the same number", "I", bus["I"])
        known.add(bus.bus())
    converters = [converter for line in case.dc_lines + case.vsc_lines for converter in line.converters]
    ends = [(record, "I") for record in case.loads + case.shunts + case.generators + converters]
    ends += [(record, end) for record in case.branches + case.switches for end in "IJ"]
    ends += [(t.general, end) for t in case.transformers for end in "IJK"[: len(t.windings)]]
    for record, end in ends:
        if record.bus(end) not in known:
            record.place.reject(findings, "no bus has this number", end, record[end])
    for unit in case.generators:
        if unit["STATUS"] and unit["PB"] > unit["PT"]:
            unit.place.reject(findings, "must be at most PT", "PB", unit["PB"])


def _require_whole(case: PsseCase, file: str, findings: Findings) -> None:
    """Some programs mark whole cases so. Real changes lean on buses and figures that they do not give."""
    if findings.errors:
        lack = str(findings.errors[0])
    elif not case.generators or not any(bus["IDE"] == SWING for bus in case.buses):
        lack = "it lacks a swing bus or a generator"
    else:
        return
    cause = f"holds changes to another PSS/E case (IC is 1), and is no whole case itself ({lack})"
    raise InputError(Problem(f"{cause}; apply them, and save the whole case", file))
