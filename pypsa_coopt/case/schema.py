"""The tables of a case: their columns, what each column may hold, and how large they may be."""

import math
import re
from dataclasses import dataclass
from functools import cached_property

from pypsa_coopt.core.years import split_year


@dataclass(frozen=True)
class Text:
    """A column of names, keywords or free text."""

    name: str
    required: bool = False
    keywords: tuple[str, ...] = ()
    refers_to: tuple[str, ...] = ()
    """The tables in which the name must stand."""


@dataclass(frozen=True)
class Number:
    """A column or setting that holds a number between `low` and `high`."""

    name: str
    required: bool = False
    low: float = 0.0
    high: float = math.inf
    by_year: bool = False
    whole: bool = False
    limit: bool = False
    """A limit may be `inf`."""
    flag: bool = False
    """A flag is 0 or 1, and may be written as yes or no."""

    @property
    def bounds(self) -> str:
        """What a value must be, in words."""
        if self.flag:
            return "yes or no"
        kind = "a whole number" if self.whole else "a number"
        if self.high < math.inf:
            return f"{kind} from {self.low:.15g} to {self.high:.15g}"
        return f"{kind} of {self.low:.15g} or more" if self.low > -math.inf else kind


Column = Text | Number


@dataclass(frozen=True)
class Schema:
    """One table. Its first column holds the names."""

    name: str
    columns: tuple[Column, ...]
    required: bool = False
    unique: tuple[str, ...] = ()
    """The columns that tell rows apart, in a table whose names repeat."""
    profiles: bool = False
    """Whether every other column is a profile."""
    has_names: bool = True

    @property
    def key(self) -> str | None:
        """The column that becomes the index."""
        return self.columns[0].name if self.has_names and not (self.unique or self.profiles) else None

    @cached_property
    def by_name(self) -> dict[str, Column]:
        return {column.name: column for column in self.columns}

    def column(self, name: str) -> Column | None:
        """The column that `name` is, or overrides from some year on."""
        base = self.by_name.get(split_year(name)[0])
        return base if isinstance(base, Number) and base.by_year else self.by_name.get(name)


FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
"""From the letters and digits of East Asian keyboards to ASCII."""
_SPACING = re.compile(r"[\s_\-]+")


def keyword(text: object) -> str:
    """A header or keyword without its letter case and spacing: ` From Bus` gives `from_bus`."""
    return _SPACING.sub("_", str(text).strip().translate(FULL_WIDTH).casefold())


ANY = -math.inf
EARLIEST_YEAR, LATEST_YEAR = 1, 9999
POLICY_KINDS = ("emission_cap", "renewable_share")
TECHNOLOGY_KINDS = ("dispatchable", "curtailable", "pumped_storage", "motor_load", "storage")

_BUS = Text("bus", required=True, refers_to=("buses",))
_ENDS = (Text("from_bus", True, refers_to=("buses",)), Text("to_bus", True, refers_to=("buses",)))
_RATINGS = (Number("max_mw", by_year=True, limit=True), Number("reverse_max_mw", by_year=True, limit=True))
_PLANT = (_BUS, Text("technology", required=True, refers_to=("technologies",)))
_OPERATION = (
    Number("heat_rate", by_year=True),
    Text("fuel", refers_to=("fuels",)),
    Number("vom", low=ANY, by_year=True),
    Number("fom", by_year=True),
    Text("profile"),
)
_TIMING = (
    Number("lead_time", high=1000, whole=True),
    Number("first_year", low=EARLIEST_YEAR, high=LATEST_YEAR, whole=True),
    Number("lifetime", low=1, limit=True),
)
_STORING = (
    Number("charge_efficiency", low=0.001, high=1),
    Number("discharge_efficiency", low=0.001, high=1),
    Number("standing_loss", high=1),
    Number("vom", by_year=True),
    Number("fom", by_year=True),
)
_FAILING = (
    Number("forced_outage_rate", high=1),
    Number("repair_hours"),
    Number("unit_mw"),
    Text("outage_profile"),
)
_DERATED = Number("profile_includes_outages", high=1, whole=True, flag=True)
_NEEDED_BY = Number("needed_by", low=EARLIEST_YEAR, high=LATEST_YEAR, whole=True)
_NOTE = Text("note")
_YEAR = Number("year", required=True, low=EARLIEST_YEAR, high=LATEST_YEAR, whole=True)


def _named(table: str, key: str, *columns: Column, required: bool = False) -> Schema:
    return Schema(table, (Text(key, required=True), *columns, _NOTE), required)


_TABLES = (
    _named(
        "buses",
        "bus",
        Number("kv"),
        Number("lat", low=-90, high=90),
        Number("lon", low=-180, high=360),
        Text("region"),
        Text("state"),
        Number("peak_mw", by_year=True),
        required=True,
    ),
    _named(
        "lines",
        "line",
        *_ENDS,
        Text("kind", required=True, keywords=("preserved", "equivalent", "dc")),
        Number("x_pu", low=ANY),
        *_RATINGS,
        Number("emergency_mw"),
        Number("parallel_circuits", low=1),
        Text("outage_group"),
        Number("r_pu", low=ANY),
        required=True,
    ),
    _named(
        "candidate_lines",
        "line",
        *_ENDS,
        Text("kind", keywords=("ac", "dc", "uprate")),
        Number("max_mw", required=True),
        Number("reverse_max_mw"),
        Number("cost", required=True, by_year=True),
        Number("max_circuits"),
        Number("x_pu", low=ANY),
        Number("emergency_mw"),
        Text("outage_group"),
        *_TIMING,
        Number("min_circuits"),
        _NEEDED_BY,
        Text("project"),
        Text("exclusive"),
        Text("uprates", refers_to=("lines",)),
        Text("profile"),
        Number("r_pu", low=ANY),
        Number("avoided_cost"),
    ),
    _named("paths", "path", *_RATINGS),
    Schema(
        "path_lines",
        (
            Text("path", required=True, refers_to=("paths",)),
            Text("line", required=True, refers_to=("lines", "candidate_lines")),
            Number("direction", required=True, low=ANY),
            Number("added_mw"),
            Number("added_reverse_mw"),
            _NOTE,
        ),
        unique=("path", "line"),
    ),
    _named(
        "technologies",
        "technology",
        Text("kind", required=True, keywords=TECHNOLOGY_KINDS),
        Number("capacity_credit", high=1, by_year=True),
        Number("emission_rate", low=ANY),
        Number("renewable", high=1, whole=True, flag=True),
        Number("max_build_mw", by_year=True, limit=True),
        *_FAILING,
        _DERATED,
        required=True,
    ),
    _named("fuels", "fuel", Number("price", low=ANY, by_year=True), Text("profile")),
    _named(
        "generators",
        "generator",
        *_PLANT,
        Number("capacity_mw", required=True, by_year=True),
        *_OPERATION,
        Number("retirement_cost"),
        *_FAILING,
        _DERATED,
        required=True,
    ),
    _named(
        "candidate_generators",
        "generator",
        *_PLANT,
        Number("capex", required=True, by_year=True),
        Number("max_mw", limit=True),
        *_OPERATION,
        *_TIMING,
        Text("site"),
        Number("site_max_mw", limit=True),
        Number("min_mw"),
        _NEEDED_BY,
        *_FAILING,
        _DERATED,
    ),
    _named(
        "storage",
        "storage",
        *_PLANT,
        Number("capacity_mw", required=True, by_year=True),
        Number("energy_mwh", required=True, by_year=True),
        Number("charge_mw", by_year=True),
        *_STORING,
        Number("inflow_mw", by_year=True),
        Text("profile"),
        Number("retirement_cost"),
        *_FAILING,
    ),
    _named(
        "candidate_storage",
        "storage",
        *_PLANT,
        Number("capex", required=True, by_year=True),
        Number("energy_capex", by_year=True),
        Number("duration"),
        Number("min_duration"),
        Number("max_mw", limit=True),
        Number("max_mwh", limit=True),
        *_STORING,
        *_TIMING,
        Number("min_mw"),
        _NEEDED_BY,
        *_FAILING,
    ),
    _named(
        "loads",
        "load",
        _BUS,
        Number("mw", required=True, low=ANY, by_year=True),
        Text("profile"),
        required=True,
    ),
    _named(
        "policies",
        "policy",
        Text("kind", required=True, keywords=POLICY_KINDS),
        Number("limit", by_year=True, limit=True),
        Text("states"),
        Text("eligible_states"),
        Number("compliance_price", by_year=True),
    ),
    Schema(
        "blocks",
        (_YEAR, Text("block", required=True), Number("hours", required=True)),
        unique=("year", "block"),
        profiles=True,
    ),
)

HOURLY = Schema("hourly", (), profiles=True)
WEATHER_YEAR = "weather_year"
"""The index of an `hourly` table that holds several years, and its column in a file."""
CHANGEABLE = {schema.name: schema for schema in (*_TABLES, HOURLY)}
CHANGES = Schema(
    "changes",
    (
        Text("scenario", required=True),
        Text("table", required=True, keywords=tuple(CHANGEABLE)),
        Text("name"),
        Text("column", required=True),
        Text("value"),
        Number("factor", low=ANY),
        _NOTE,
    ),
    has_names=False,
)
"""Its `value` is read as a number wherever the column that it changes holds numbers."""
CHANGED_PROFILES = "changed_profiles"
"""In a weather model: for each profile that a scenario has changed, a factor, and a constant to add."""
TABLES = {schema.name: schema for schema in (*_TABLES, CHANGES)}
"""The tables that every `Case` holds, if only empty."""
BLOCK_ERROR = Schema(
    "block_error",
    (
        _YEAR,
        Text("profile", required=True),
        *(Number(name, low=ANY, limit=True) for name in ("hourly_mean", "block_mean", "error")),
    ),
    unique=("year", "profile"),
)
SCHEMAS = {**TABLES, "hourly": HOURLY, "block_error": BLOCK_ERROR}
PROFILE_USERS = ("generators", "candidate_generators", "storage", "loads", "fuels", "candidate_lines")
GENERATOR_TABLES, STORAGE_TABLES = ("generators", "candidate_generators"), ("storage", "candidate_storage")

FAILING_TABLES = ("technologies", *GENERATOR_TABLES, *STORAGE_TABLES)
DEFAULT_MAX_CIRCUITS = 15
LARGEST_NUMBER = 1e15
"""Solvers take larger numbers for infinity, or refuse them."""

# Size limits, well above real use. Past them a file is refused before it fills the memory.
MAX_FILE_BYTES = 1_000_000_000
MAX_WORKBOOK_BYTES = 500_000_000
"""Once unpacked."""
MAX_SETTINGS_BYTES = 1_000_000
MAX_WEATHER_BYTES = 50_000_000
MAX_ROWS = 1_048_576
MAX_COLUMNS = 16_384
MAX_CELLS = 100_000_000
"""Of one table."""
MAX_SHEET_CELLS = 20_000_000
MAX_CELL_CHARACTERS = 32_767
MAX_COMPRESSION = 200
"""How many times smaller than its content a workbook may be. Real ones reach about 30."""
MAX_YEARS = 200
MAX_SCENARIOS = 1000
MAX_WEATHER_YEARS = 100
