"""The fields of each kind of line in a RAW file, as far as a DC power flow needs them."""

from typing import Literal

VERSIONS = range(29, 37)

Kind = Literal[
    "header",
    "bus",
    "load",
    "fixed shunt",
    "generator",
    "rating set",
    "branch",
    "switching device",
    "transformer",
    "two impedances",
    "three impedances",
    "winding",
    "second winding",
    "DC line",
    "converter",
    "VSC line",
    "VSC converter",
    "impedance correction",
    "multi-terminal line",
    "multi-section line",
    "FACTS device",
    "GNE device",
    "induction machine",
    "interface",
    "substation",
    "node",
]


def _skip(count: int) -> str:
    return " -" * count


FURTHER_RATINGS = ("RATE2", "RATE3")
"""RATEB and RATEC up to version 33."""
DUMMY_BUSES = tuple(f"DUM{number}" for number in range(1, 10))
_RATINGS = "RATE RATE2 RATE3"

# The names are those of PSS/E, less the numbers of windings. A dash is a field that is not read.
_VERSION_31: dict[Kind, str] = {
    "header": "IC SBASE REV",
    "bus": "I NAME BASKV IDE AREA ZONE",
    "load": "I ID STATUS - - PL - IP - YP",
    "fixed shunt": "I ID STATUS GL",
    "generator": f"I ID PG {_skip(11)} STATUS - PT PB",
    "branch": f"I J CKT R X - {_RATINGS} GI - GJ - STATUS - LEN",
    "transformer": "I J K CKT CW CZ CM MAG1 - - NAME STAT",
    "two impedances": "R1-2 X1-2 SBASE1-2",
    "three impedances": "R1-2 X1-2 SBASE1-2 R2-3 X2-3 SBASE2-3 R3-1 X3-1 SBASE3-1",
    "winding": f"WINDV NOMV ANG {_RATINGS} COD {_skip(6)} TAB",
    "second winding": "WINDV NOMV",
    "DC line": "NAME MDC RDC SETVL VSCHD - RCOMP",
    "converter": "I",
    "VSC line": "NAME MDC",
    "VSC converter": f"I TYPE - DCSET {_skip(4)} SMAX",
    "multi-terminal line": "NAME NCONV NDCBS NDCLN MDC",
    "multi-section line": f"I J ID - {' '.join(DUMMY_BUSES)}",
    "FACTS device": "NAME I J MODE",
    "GNE device": "NAME - NTERM",
    "induction machine": "I ID STATUS",
}
_VERSION_29: dict[Kind, str] = {
    **_VERSION_31,
    "bus": "I NAME BASKV IDE GL - AREA ZONE",
    "branch": f"I J CKT R X - {_RATINGS} GI - GJ - STATUS LEN",
    "multi-section line": f"I J ID {' '.join(DUMMY_BUSES)}",
}
_VERSION_34: dict[Kind, str] = {
    **_VERSION_31,
    "load": f"{_VERSION_31['load']} {_skip(4)} DGENP - DGENM",
    "branch": f"I J CKT R X - - {_RATINGS} {_skip(9)} GI - GJ - STATUS - LEN",
    "switching device": f"I J CKT X {_RATINGS} {_skip(9)} STATUS",
    "transformer": f"{_VERSION_31['transformer']} {_skip(9)} ZCOD",
    "winding": f"WINDV NOMV ANG {_RATINGS} {_skip(9)} COD {_skip(6)} TAB",
    "substation": "- NAME LATI LONG",
    "node": "- - I",
}
_VERSION_35: dict[Kind, str] = {
    **_VERSION_34,
    "generator": f"I ID PG {_skip(12)} STATUS - PT PB",
    "winding": f"WINDV NOMV ANG {_RATINGS} {_skip(9)} COD {_skip(7)} TAB",
}
_VERSION_36: dict[Kind, str] = {
    **_VERSION_35,
    "rating set": f"NAME - {_RATINGS}",
    # PSS/E writes BP, though its own heading of the section leaves it out.
    "branch": f"I J CKT R X - - {_RATINGS} {_skip(9)} GI - GJ - STATUS BP - LEN",
    "switching device": "I J CKT X RSETNAM STATUS",
    "interface": "NAME",
}
_LAYOUTS = {29: _VERSION_29, 31: _VERSION_31, 34: _VERSION_34, 35: _VERSION_35, 36: _VERSION_36}

TEXTS = {"NAME": "", "ID": "1", "CKT": "1", "RSETNAM": ""}
"""The fields that hold text, with their defaults."""
REQUIRED = {"I", "X", "X1-2", "X2-3", "X3-1", "RDC", "SETVL", "VSCHD"}
SWING, ISOLATED = 3, 4
"""Two of the types of bus, IDE."""
NO_LIMIT_MW = 9999.0
ZERO_IMPEDANCE = 1e-4
"""The default of THRSHZ. A line without resistance, and with at most this reactance, ties two buses."""
DEFAULTS = {"SBASE": 100.0, "PT": NO_LIMIT_MW, "PB": -NO_LIMIT_MW, "THRSHZ": ZERO_IMPEDANCE}
DEFAULTS |= dict.fromkeys(("IDE", "AREA", "ZONE", "STATUS", "STAT", "CW", "CZ", "CM", "MODE", "NTERM"), 1.0)
DEFAULTS |= dict.fromkeys(("SBASE1-2", "SBASE2-3", "SBASE3-1"), float("nan"))
"""Other numbers default to 0. NaN stands for the system's base."""
DEFAULTS_OF_KIND = {("VSC line", "MDC"): 1.0, ("switching device", "X"): ZERO_IMPEDANCE}
CODES = {
    "IC": (0, 1),
    "IDE": (1, 2, 3, 4),
    "STATUS": (0, 1),
    "STAT": (0, 1, 2, 3, 4),
    "CW": (1, 2, 3),
    "CZ": (1, 2, 3),
    "CM": (1, 2),
    "ZCOD": (0, 1),
    "MDC": (0, 1, 2),
    "TYPE": (0, 1, 2),
    "DGENM": (0, 1),
}
WHOLE = {"I", "J", "K", "TAB", "NCONV", "NDCBS", "NDCLN", "NTERM", "NREAL"}
NOT_NEGATIVE = {"BASKV", "RATE", "WINDV", "NOMV", "RDC", "VSCHD", "SMAX"} | (WHOLE - {"I", "J", "K"})
POSITIVE = {"SBASE"}


def field_names(version: int) -> dict[Kind, list[str]]:
    layout = _LAYOUTS[max(first for first in _LAYOUTS if first <= version)]
    return {kind: names.split() for kind, names in layout.items()}
