"""Warnings about input that is legal but probably not meant: unit slips, and values that have no effect."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pypsa_coopt.case.findings import Findings
from pypsa_coopt.case.schema import GENERATOR_TABLES, STORAGE_TABLES, keyword
from pypsa_coopt.case.table import Table, Tables
from pypsa_coopt.core.years import by_year, split_year


@dataclass(frozen=True)
class _Slip:
    """A value between `low` and `high`, both excluded, is suspect."""

    column: str
    low: float
    high: float
    cause: str
    """With `$` for the case's currency."""


_COST_SLIPS = (
    _Slip("capex", 0, 20_000, "looks like $/kW; capex is in $/MW"),
    _Slip("energy_capex", 0, 50, "is very low; energy_capex is in $/MWh, not $/kWh"),
    _Slip("fom", 0, 500, "looks like $/kW-year; fom is in $/MW-year"),
    _Slip("cost", 0, 20_000, "looks like thousands or millions; cost is in $ per circuit"),
    _Slip("vom", 2000, math.inf, "is very high; vom is in $/MWh"),
    _Slip("price", 200, math.inf, "is very high; price is in $/MMBtu"),
    _Slip("value_of_lost_load", -1, 100, "is so low that shedding may beat generating; it is in $/MWh"),
    _Slip("reserve_shortage_penalty", 0, 1000, "looks like $/kW-year; it is in $/MW-year"),
)
_OTHER_SLIPS = (
    _Slip("heat_rate", 100, math.inf, "looks like Btu/kWh; heat_rate is in MMBtu/MWh"),
    _Slip("heat_rate", 0, 3.412, "means an efficiency above 100%; heat_rate is in MMBtu/MWh"),
    _Slip(
        "emission_rate",
        0.2,
        math.inf,
        "is twice that of coal or more; emission_rate is in metric tons per MMBtu",
    ),
    _Slip("kv", 2000, math.inf, "looks like volts; kv is in kilovolts"),
    _Slip("capacity_mw", 200_000, math.inf, "looks like kW; capacity_mw is in MW"),
    _Slip("mw", 500_000, math.inf, "looks like kW or MWh a year; mw is in MW"),
    _Slip("mw", -math.inf, 0, "is negative, so this load supplies power"),
    _Slip("price", -math.inf, 0, "is negative, so burning this fuel earns money"),
    _Slip("discount_rate", 0.3, math.inf, "is very high; 5% is written 0.05"),
    _Slip(
        "reserve_margin", 0.99, math.inf, "asks for twice the peak or more; a margin of 15% is written 0.15"
    ),
)


def warn_of_slips(tables: Tables, settings: Mapping[str, Any], file: str, findings: Findings) -> None:
    """Warn of values that look like another unit, and of rows that miss their aim."""
    blocks, currency = tables.get("blocks"), settings.get("currency") or "$"
    # A textbook system is one hour with costs on a scale of its own.
    textbook = blocks is not None and len(blocks) == 1 and blocks["hours"][0] == 1
    for slip in _OTHER_SLIPS if textbook else _COST_SLIPS + _OTHER_SLIPS:
        slip = replace(slip, cause=slip.cause.replace("$", currency))
        if slip.low < settings.get(slip.column, math.nan) < slip.high:
            findings.warn(f"{slip.column} {slip.cause}", file, value=settings[slip.column])
        for table in (table for table in tables.values() if slip.column in table.schema.by_name):
            _warn_of_slip(table, slip)
    if blocks is not None and len(blocks) and not textbook:
        _warn_of_hours(blocks)
    if "lines" in tables:
        lines = tables["lines"]
        high = (lines["kind"] == "preserved") & (lines["x_pu"].abs() > 10)
        lines.warn(high, "x_pu", "looks like ohms or percent; x_pu is per unit on base_mva")
    _warn_of_spellings(tables)
    _warn_of_idle_plant_data(tables)
    _warn_of_idle_rows(tables)


def _warn_of_slip(table: Table, slip: _Slip) -> None:
    for column in table.with_overrides(slip.column):
        values = table[column].to_numpy()
        if values.dtype == float and (suspect := (values > slip.low) & (values < slip.high)).any():
            table.warn(suspect, column, slip.cause)
            return


def _warn_of_hours(blocks: Table) -> None:
    totals = blocks["hours"].groupby(blocks["year"]).transform("sum")
    if not blocks.faulty.keys() & {"year", "hours"}:
        off = ~blocks["year"].duplicated() & ((totals < 8750) | (totals > 8794))
        blocks.warn(off, "year", lambda at: f"the year's blocks add up to {totals[at]:,.6g} hours, not 8,760")
    blocks.warn(
        blocks["hours"] == 0, "hours", "a block of no hours costs nothing, even if load is shed in it"
    )


def _warn_of_spellings(tables: Tables) -> None:
    """Regions, states and sites exist by being named, so a second spelling silently makes a second one."""
    for name, column in (("buses", "region"), ("buses", "state"), ("candidate_generators", "site")):
        if name in tables:
            _warn_of_spelling(tables[name], column)


def _warn_of_spelling(table: Table, column: str) -> None:
    names = table[column].tolist()
    first = {keyword(name): name for name in reversed(dict.fromkeys(names))}
    if len(first) < len(set(names)):
        differs = [first[keyword(name)] != name for name in names]
        table.warn(differs, column, lambda at: f"is not the same {column} as {first[keyword(names[at])]!r}")


def _is_positive(table: Table, column: str) -> np.ndarray:
    return np.any([table[name].to_numpy() > 0 for name in table.with_overrides(column)], axis=0)


def _warn_of_idle_plant_data(tables: Tables) -> None:
    technologies = tables.get("technologies")
    if technologies is None:
        return
    motors = technologies.names[technologies["kind"] == "motor_load"]
    emitting = technologies.names[technologies["emission_rate"].fillna(0) != 0]
    for plants in (tables[name] for name in GENERATOR_TABLES if len(tables.get(name, ()))):
        burns, is_motor = _is_positive(plants, "heat_rate"), plants["technology"].isin(motors)
        has_fuel, emits = plants["fuel"] != "", plants["technology"].isin(emitting)
        plants.warn(
            (has_fuel | emits) & ~burns,
            "heat_rate",
            "with no heat rate, the plant burns no fuel and emits nothing",
        )
        plants.warn(
            burns & ~has_fuel & ~is_motor,
            "fuel",
            "the plant has a heat rate but no fuel, so its fuel is free",
        )
        for cost in ("vom", "fom", "heat_rate"):
            plants.warn(is_motor & _is_positive(plants, cost), cost, "has no effect: motor load has no costs")
    if len(tables.get("candidate_storage", ())):
        _warn_of_empty_credit(tables["candidate_storage"], technologies)
    if "fuels" in tables:
        fuels = tables["fuels"]
        fuels.warn(
            fuels.lacks("price"),
            "price",
            "is blank, so the fuel is free",
        )


def _warn_of_empty_credit(offers: Table, technologies: Table) -> None:
    credited = offers["technology"].isin(technologies.names[_is_positive(technologies, "capacity_credit")])
    offers.warn(
        credited & offers["duration"].isna() & ~(offers["min_duration"] > 0),
        "min_duration",
        "is blank, so power with no energy behind it earns the capacity credit",
    )


def _warn_of_idle_rows(tables: Tables) -> None:
    if "paths" in tables and "path_lines" in tables:
        paths = tables["paths"]
        paths.warn(
            ~paths.among("path", tables["path_lines"]["path"]),
            "path",
            "has no lines in path_lines, so it limits nothing",
        )
    users = ("lines", "candidate_lines", "loads", *GENERATOR_TABLES, *STORAGE_TABLES)
    if all(name in tables for name in ("buses", *users)):
        ends = [
            tables[name][end]
            for name in users
            for end in ("bus", "from_bus", "to_bus")
            if end in tables[name].schema.by_name
        ]
        buses = tables["buses"]
        buses.warn(~buses.among("bus", pd.concat(ends)), "bus", "has no line, plant or load")


def warn_of_horizon(tables: Tables, settings: Mapping[str, Any]) -> None:
    """Warn of candidates that the planning years leave no time for, and of plants that close between them."""
    if "years" not in settings or "lead_time" not in settings:
        return
    first, last = settings["years"][0], settings["years"][-1]
    for table in (tables[name] for name in ("generators", "storage") if len(tables.get(name, ()))):
        _warn_of_late_closing(table, settings["years"])
    for table in (
        tables[name]
        for name in ("candidate_lines", "candidate_generators", "candidate_storage")
        if len(tables.get(name, ()))
    ):
        late = first + table["lead_time"].fillna(settings["lead_time"]) > last
        table.warn(late, "lead_time", f"can never be built: decided in {first}, it is not ready by {last}")
        table.warn(
            table["first_year"] > last, "first_year", f"can never be built: the last planning year is {last}"
        )


def _warn_of_late_closing(table: Table, years: Sequence[int]) -> None:
    """A planning year's capacity serves its whole span."""
    if table.faulty:
        return
    for name in table.with_overrides("capacity_mw"):
        if years[0] < (year := split_year(name)[1] or 0) < years[-1] and year not in years:
            before, after = max(y for y in years if y < year), min(y for y in years if y > year)
            falls = table[name] < by_year(table.frame, "capacity_mw", [before])[before]
            table.warn(falls, name, f"{year} is no planning year, so what closes then serves until {after}")


def warn_of_late_values(
    tables: Tables, settings: Mapping[str, Any], last: int, file: str, findings: Findings
) -> None:
    """Warn of values by year that start after `last`, the last year that any scenario plans."""
    places = [(file, key) for key in settings]
    for table in (table for table in tables.values() if not table.schema.profiles):
        places += [(table.file, name) for name in table.frame.columns if table.schema.column(name)]
    for place, name in places:
        if (split_year(name)[1] or 0) > last:
            findings.warn(f"{name} has no effect: the last planning year is {last}", place)
