"""A case to start from: a small template, or the user's own grid with candidate lines."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pypsa_coopt.atomic import write_text
from pypsa_coopt.case.case import Case
from pypsa_coopt.case.files.read import read_tables
from pypsa_coopt.case.files.write import write_case
from pypsa_coopt.case.make import typed_table
from pypsa_coopt.case.notes import KEPT_UNITS, Notes
from pypsa_coopt.case.settings import for_scenario, with_settings
from pypsa_coopt.core.years import split_year
from pypsa_coopt.grid.candidates import candidates_by_rule
from pypsa_coopt.grid.line_rule import LineRule

if TYPE_CHECKING:
    from pypsa import Network

TEMPLATE = Path(__file__).parent / "template"
_HORIZON = {"final_years": 30, "discount_rate": 0.05}
"""For a network without periods: capital is paid in full, so one year must stand for many."""
_HOURS_A_YEAR = 8760.0

_COMMENTS = {
    "years": "The planning years. Each needs its rows in blocks.csv, unless the case has hourly.csv.",
    "lead_time": "Years from a decision to service. Candidates may have their own.",
    "final_years": "The calendar years that the last planning year stands for.",
    "discount_rate": "Real, per year: 0.05 is 5%.",
    "base_mva": "The base of x_pu.",
    "value_of_lost_load": "$/MWh of load shed.",
    "reserve_margin": "Firm capacity above the peak, in each region of buses.csv: 0.15 is 15%.",
    "reserve_shortage_penalty": "$/MW-year short of the reserve margin.",
    "curtailment_penalty": "$/MWh curtailed.",
    "carbon_price": "$/t. A key such as carbon_price_2040 replaces it from that year on.",
    "transmission_cost_factor": "Multiplies the cost of every candidate line.",
    "note": "Shown wherever results appear.",
}
_HEADING = """\
# A planning case: these settings, and the tables beside them. Units are MW, hours, dollars, MMBtu and tons.
# A column such as mw_2040 replaces mw from that year on. A [scenarios.NAME] table replaces any setting.
# Run `pypsa-coopt check` on this folder after editing, and then `pypsa-coopt study`.

"""


def starting_case(
    source: Case | Network | None = None,
    overrides: Mapping[str, Any] | None = None,
    rule: LineRule | None = None,
    all_units: bool = False,
) -> Case:
    """The template, or `source` as a case. One with no candidate lines gets them by rule."""
    notes, overrides = Notes(), overrides or {}
    if source is None or isinstance(source, Case):
        case = source or read_tables(TEMPLATE)
    else:
        for static in (source.c[component].static for component in ("Generator", "StorageUnit") if all_units):
            is_off = ~static["active"] & (static.get("candidate", "") == "")
            notes.about(static.index[is_off], KEPT_UNITS)
            static["active"] |= is_off
        case = _from_network(source, overrides, notes)
    case = for_scenario(_with_years(case, overrides, notes), None, overrides)
    if case.candidate_lines.empty:
        candidates = candidates_by_rule(case, rule or LineRule(), notes)
        rounded = candidates.round({"cost": 0, "miles": 2, "max_mw": 3, "reverse_max_mw": 3})
        case = replace(case, candidate_lines=typed_table("candidate_lines", rounded))
    elif rule is not None:
        notes.append("The rule is not used, because the case has candidate lines already.")
    notes.warn()
    return case


def _from_network(n: Network, overrides: Mapping[str, Any], notes: Notes) -> Case:
    from pypsa_coopt.core.assets import is_extendable, sized_components
    from pypsa_coopt.formats.to_case.convert import to_case

    asked = with_settings({}, {key: value for key, value in overrides.items() if key in _HORIZON})
    case = to_case(n, horizon={**_HORIZON, **asked}, whole_units=True)
    if not n.has_periods:
        notes.append(
            f"The last planning year stands for {case.settings.final_years} years, discounted at "
            f"{case.settings.discount_rate:.2%}. Check these and the other settings in case.toml."
        )
    has_capital_costs = any(is_extendable(n, component).any() for component, _, _ in sized_components(n))
    if case.blocks["hours"].tolist() == [1] and not has_capital_costs:
        notes.append("The network's one snapshot now lasts all 8,760 hours of the year.")
        case = replace(case, blocks=case.blocks.assign(hours=_HOURS_A_YEAR))
    return case


def _with_years(case: Case, overrides: Mapping[str, Any], notes: Notes) -> Case:
    """The case with blocks for each year asked for: those of the nearest year before it."""
    years = with_settings(case.settings, overrides)["years"]
    known = np.unique(case.blocks["year"])
    if not len(known) or case.weather is not None or set(years) <= set(known):
        return case
    sources = known[np.maximum(np.searchsorted(known, years, side="right") - 1, 0)]
    copies = [
        case.blocks[case.blocks["year"] == old].assign(year=new)
        for new, old in zip(years, sources, strict=True)
    ]
    notes.about(sorted(set(years) - set(known)), "Another year's blocks are repeated for")
    return replace(case, blocks=pd.concat(copies, ignore_index=True), block_error=None)


def write_commented(case: Case, out: Path) -> None:
    """Write a case, with a comment above each setting in `case.toml`."""
    write_case(case, out)
    if out.is_dir():
        text = (out / "case.toml").read_text(encoding="utf-8")
        settings, heading, scenarios = text.partition("\n[scenarios")
        write_text(
            out / "case.toml",
            _HEADING + re.sub(r"(?m)^\w+(?= = )", _commented, settings) + heading + scenarios,
        )


def _commented(key: re.Match[str]) -> str:
    name, year = split_year(key[0])
    return f"\n# {_COMMENTS[name]}\n{key[0]}" if name in _COMMENTS and year is None else key[0]
