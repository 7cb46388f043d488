"""Finding a table in a sheet: its header row, and which column is which."""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from numbers import Real
from typing import Any

from pypsa_coopt.case.findings import Findings, closest
from pypsa_coopt.case.schema import HOURLY, TABLES, Number, Schema, keyword
from pypsa_coopt.case.sheets.sheet import HEADER_SEARCH_ROWS, Row, Sheet
from pypsa_coopt.case.sheets.stamps import looks_like_a_stamp, time_role
from pypsa_coopt.case.unread import is_opposite, why_unread
from pypsa_coopt.case.values import Unreadable, is_blank, marks_that_fit
from pypsa_coopt.core.years import split_year
from pypsa_coopt.errors import InputError, Problem

_UNIT = re.compile(
    r"[\[(]?(-|%|\$|h|kv|p\.?u\.?|deg\w*|years?|usd|[kmg]wh?|\D+/\D+(?<!n/a))[\])]?", re.IGNORECASE
)
# Names from neighbouring tables and tools that are too far from ours for a spelling match.
_SYNONYMS = {
    "max_mw": ("rating", "limit", "capacity", "capacity_mw", "mw", "s_nom", "p_nom_max", "rate_a"),
    "capacity_mw": ("mw", "max_mw", "p_nom", "pmax"),
    "capex": ("cost", "capital_cost"),
    "cost": ("capex", "capital_cost"),
    "price": ("cost", "fuel_price", "fuel_cost"),
    "vom": ("marginal_cost", "variable_om"),
    "fom": ("fixed_om",),
    "x_pu": ("x", "reactance"),
    "from_bus": ("from", "bus0"),
    "to_bus": ("to", "bus1"),
    "kind": ("type",),
    "lat": ("latitude",),
    "lon": ("longitude", "lng"),
    "kv": ("voltage", "v_nom"),
    "states": ("state",),
}


@dataclass(frozen=True)
class Layout:
    """Where a table lies in its sheet."""

    schema: Schema
    sheet: Sheet
    header_row: int
    width: int
    positions: dict[str, int]
    """Where each column stands, by the name that it has in the case."""
    stamps: tuple[str, ...] = ()
    """The columns of hourly data that tell the time."""
    left_out: tuple[int, ...] = ()
    units_row: int = 0

    def body(self) -> Iterator[Row]:
        return (row for row in self.sheet.rows() if row[0] > max(self.header_row, self.units_row))

    def is_number(self, name: str) -> bool:
        column = self.schema.column(name)
        if column is None and self.schema.profiles:
            return name not in self.stamps
        return isinstance(column, Number)

    def for_profiles(self, in_use: Collection[str], findings: Findings) -> "Layout":
        """Spell the profiles' headers as their users do, and leave out unused columns of remarks."""
        spelling = {keyword(name): name for name in in_use if name not in self.positions}
        alike = Counter(map(keyword, self.positions))
        top = [cells for _, cells in islice(self.body(), HEADER_SEARCH_ROWS)]
        positions, left_out = {}, []
        for header, at in self.positions.items():
            word = keyword(header)
            is_free = not self.schema.column(header) and header not in in_use and alike[word] == 1
            name = spelling.get(word, header) if is_free else header
            is_profile = self.is_number(name) and not self.schema.column(name)
            holds_numbers = any(_is_numeral(cells[at]) for cells in top if at < len(cells))
            reserved = word in ("note", *TABLES["blocks"].by_name)
            if top and is_profile and (reserved or not (holds_numbers or name in in_use)):
                findings.warn("is not a profile, and is left out", self.sheet.file, self.header_row, name)
                left_out.append(at)
            else:
                positions[name] = at
        stamps = tuple(name for name in self.stamps if name in positions and name not in in_use)
        return replace(self, positions=positions, stamps=stamps, left_out=tuple(left_out))


def _is_numeral(cell: object) -> bool:
    return bool(marks_that_fit(cell)) if isinstance(cell, str) else isinstance(cell, Real | Unreadable)


def find_layout(schema: Schema, sheet: Sheet, findings: Findings) -> Layout:
    """Skip any title above the header, and match the headers to the schema's columns."""
    top = list(islice(sheet.rows(), 1 if sheet.in_memory else HEADER_SEARCH_ROWS))
    if not top:
        if not sheet.in_memory:
            findings.warn("is empty, without even a header", sheet.file)
        return Layout(schema, sheet, 0, 0, {})
    number, cells = _hourly_header(top) if schema is HOURLY else _header(schema, sheet, top)
    positions: dict[str, int] = {}
    for at, cell in enumerate(cells):
        name = _column_name(schema, sheet.text(cell))
        if isinstance(cell, Unreadable):
            findings.error(cell.cause, sheet.file, number, value=cell)
        elif name in positions:
            findings.error("two columns have this header", sheet.file, number, name)
        elif name:
            positions[name] = at
    layout = Layout(schema, sheet, number, len(cells), positions)
    layout = _below_units(layout, findings)
    if schema is HOURLY:
        return _with_stamps(layout)
    if schema.key:
        _name_first_column(layout, schema.key)
    if not schema.profiles:
        _check_unknown_headers(layout, findings)
    return layout


def _column_name(schema: Schema, header: str) -> str:
    word = keyword(header)
    return word if schema.column(word) or word == "note" else header


def _header(schema: Schema, sheet: Sheet, top: list[Row]) -> Row:
    required = {column.name for column in schema.columns if column.required}
    best, best_fit = top[0], (0, 0)
    for row in top:
        words = {keyword(sheet.text(cell)) for cell in row[1][:100]} - {""}
        if len(words) > 1 and required <= words:
            return row
        fit = sum(schema.column(word) is not None for word in words), len(words)
        if fit[0] and fit > best_fit:
            best, best_fit = row, fit
    if best_fit[0] or sheet.in_memory or keyword(top[0][1][0]) == "name":
        return best
    needed = ", ".join(column.name for column in schema.columns if column.required)
    found = sheet.delimiter.join(map(str, top[0][1][:10])) if sheet.delimiter else str(top[0][1][0])
    cause = f"no header row was found; it should name the columns {needed}"
    raise InputError(Problem(cause, sheet.file, top[0][0], value=found[:80]))


def _hourly_header(top: list[Row]) -> Row:
    """The first row that is as wide as the data. In a single column, the last row of text above the data."""
    widths = [_last_filled(cells) for _, cells in top]
    usual = Counter(widths).most_common(1)[0][0]
    at = next(at for at, width in enumerate(widths) if width >= usual)
    while at + 1 < len(top) and _is_lone_text(top[at][1]) and _is_lone_text(top[at + 1][1]):
        at += 1
    return top[at]


def _last_filled(cells: Sequence[Any]) -> int:
    return next(at for at in reversed(range(len(cells))) if not is_blank(cells[at]))


def _is_lone_text(cells: Sequence[Any]) -> bool:
    filled = [cell for cell in cells if not is_blank(cell)]
    return len(filled) == 1 and isinstance(filled[0], str) and sum(map(str.isalpha, filled[0])) > 1


def _below_units(layout: Layout, findings: Findings) -> Layout:
    """A row of units gets one message. It is not passed over, since its units may not be ours."""
    number, cells = next(layout.body(), (0, []))
    below = [cells[at] for name, at in layout.positions.items() if at < len(cells) and layout.is_number(name)]
    filled = [cell for cell in below if not is_blank(cell)]
    if not all(isinstance(cell, str) and _UNIT.fullmatch(cell.strip()) for cell in filled) or len(filled) < 2:
        return layout
    cause = "looks like a row of units; delete it, and give values in the units of the case format"
    findings.error(cause, layout.sheet.file, number, value=filled[0])
    return replace(layout, units_row=number)


def _with_stamps(layout: Layout) -> Layout:
    """Time stamps are known by their header or looks, or in the first column by having no header."""
    names = {at: name for name, at in layout.positions.items()}
    _, cells = next(layout.body(), (0, [""]))
    stamps = [
        name
        for at, name in names.items()
        if time_role(name) or any(map(looks_like_a_stamp, cells[at : at + 1]))
    ]
    first = next((at for at, cell in enumerate(cells) if not is_blank(cell)), layout.width)
    if first < layout.width and first not in names and not stamps:
        return replace(layout, positions={"time": first, **layout.positions}, stamps=("time",))
    return replace(layout, stamps=tuple(stamps))


def _name_first_column(layout: Layout, key: str) -> None:
    """A first column that is headed `name` or `id`, or not at all, holds the names."""
    positions = layout.positions
    first = min(positions, key=positions.__getitem__, default="")
    if key in positions or not first:
        return
    if keyword(first) in ("name", "id"):
        positions[key] = positions.pop(first)
    elif positions[first] > 0:
        positions[key] = positions[first] - 1


def _check_unknown_headers(layout: Layout, findings: Findings) -> None:
    schema, place = layout.schema, (layout.sheet.file, layout.header_row)
    for name in layout.positions:
        if schema.column(name):
            continue
        base, year = split_year(keyword(name))
        if year and base in schema.by_name:
            yearly = ", ".join(c.name for c in schema.columns if isinstance(c, Number) and c.by_year)
            findings.error(
                f"{base} cannot change by year; in this table {yearly or 'nothing'} can", *place, name
            )
        elif (meant := meant_column(layout, name)) and not is_opposite(name, meant):
            findings.warn(f"is kept, but the model does not use it; did you mean {meant!r}?", *place, name)
        elif cause := why_unread(schema, name):
            findings.warn(f"is kept, but has no effect on the plan: {cause}", *place, name)


def meant_column(layout: Layout, header: str) -> str | None:
    """The known column that an unknown header probably stands for."""
    schema = layout.schema
    word = keyword(header.partition("(")[0].partition("[")[0])
    base, year = split_year(word)
    yearly = [column.name for column in schema.columns if isinstance(column, Number) and column.by_year]
    for name in yearly:  # mw2030, mw_30, 2030_mw
        if (digits := word.replace(name, "", 1).strip("_")).isdigit() and name in word:
            return f"{name}_{digits if len(digits) == 4 else 'YYYY'}"
    if word.isdigit() and len(word) == 4 and yearly:
        return f"{yearly[0]}_{word}"
    free = yearly if year else [name for name in schema.by_name if name not in layout.positions]
    synonyms = [name for name in free if base in _SYNONYMS.get(name, ())]
    with_unit = [name for name in free if base.startswith(f"{name}_")]
    meant = closest(base, set(free) - {"note"}, cutoff=0.75 if len(base) > 3 else 0.66) or next(
        iter(synonyms + with_unit), None
    )
    return f"{meant}_{year}" if meant and year else meant
