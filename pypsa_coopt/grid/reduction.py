"""Kron reduction of a whole case: its grid, and everything that stands at a bus."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pypsa_coopt.case.case import Case
from pypsa_coopt.case.findings import suggestion
from pypsa_coopt.case.notes import Notes, unique_names
from pypsa_coopt.case.schema import GENERATOR_TABLES, STORAGE_TABLES
from pypsa_coopt.core.years import as_overrides, by_year, year_keys
from pypsa_coopt.errors import InputError, Problem
from pypsa_coopt.grid.kron import kron_reduce
from pypsa_coopt.grid.kron_error import FlowError, flow_error
from pypsa_coopt.grid.kron_thinning import drop_weak_equivalents
from pypsa_coopt.temporal.hours import by_bus, hourly_profiles

_AT_A_BUS = ("loads", *GENERATOR_TABLES, *STORAGE_TABLES)
_STATES = 50
"""The most hours at which flows are compared."""


@dataclass(frozen=True)
class Reduced:
    case: Case
    errors: dict[str, FlowError]
    """Against the full grid, after each step that loses accuracy."""


def buses_to_keep(
    case: Case, names: Iterable[str] = (), min_kv: float | None = None, count: int | None = None
) -> list[str]:
    """Those named, those of at least `min_kv`, the ends of DC and path lines, then others up to `count`.

    The others are taken by voltage, and then by their load and capacity.
    """
    buses, names = case.buses, list(names)
    if unknown := [name for name in names if name not in buses.index]:
        raise InputError(
            Problem(f"is not a bus{suggestion(n, buses.index)}", "--keep", value=n) for n in unknown
        )
    chosen = [*names, *(buses.index[buses["kv"] >= min_kv] if min_kv is not None else [])]
    if not chosen and count is None:
        missing = f"No bus has {min_kv:g} kV or more" if min_kv is not None else "No bus is chosen"
        raise InputError(f"{missing}. Say which to keep, with --keep, --min-kv or --buses.")
    for lines in (case.lines, case.candidate_lines):
        named = [*case.path_lines["line"], *case.candidate_lines["uprates"]]
        needed = lines[lines.index.isin(named) | ((lines["kind"] == "dc") & (lines is case.lines))]
        chosen += [*needed["from_bus"], *needed["to_bus"]]
    year = case.settings.years[:1]
    sizes = [(case.loads, "mw"), (case.generators, "capacity_mw")]
    mw = pd.concat([by_year(t, size, year, 0.0)[year[0]].abs().set_axis(t["bus"]) for t, size in sizes])
    ranks = pd.DataFrame({"kv": buses["kv"], "mw": mw.groupby(level=0).sum()}, index=buses.index).fillna(0.0)
    ranked = ranks.sort_values(["kv", "mw"], ascending=False).index
    return list(dict.fromkeys([*chosen, *ranked]))[: max(count or 0, len(set(chosen)))]


def reduce_case(case: Case, keep: Iterable[str], max_lines: int | None = None) -> Reduced:
    """Eliminate the other buses. What stood at one moves, whole, to the bus that takes most of its power."""
    notes = Notes()
    exact = kron_reduce(case.buses, case.lines, keep)
    thin = drop_weak_equivalents(exact, max_lines=max_lines)
    target = exact.assignment
    states = _operating_states(case)
    injections = _injections(case, states)
    errors = {"Kron reduction": flow_error(case.lines, exact, injections)}
    if len(thin.lines) < len(exact.lines):
        errors["weak equivalents dropped"] = flow_error(case.lines, thin, injections)
    errors["loads and plants moved whole"] = flow_error(case.lines, thin, injections, whole_buses=True)

    gone = case.lines.drop(case.lines.index.intersection(thin.lines.index))
    notes.about(gone.index[gone["max_mw"].notna()], "The ratings of eliminated lines no longer hold")
    occupied = pd.concat([getattr(case, name)["bus"] for name in _AT_A_BUS])
    for column in ("region", "state"):
        crossed = case.buses[column] != target.map(case.buses[column])
        notes.about(
            crossed.index[crossed & crossed.index.isin(occupied)],
            f"Loads or plants move to another {column} from",
        )
    moved = {
        name: getattr(case, name).assign(bus=getattr(case, name)["bus"].map(target)) for name in _AT_A_BUS
    }
    candidates = _moved_candidates(case.candidate_lines, target, notes)
    lines = thin.lines.set_axis(pd.Index(unique_names(thin.lines.index, candidates.index), name="line"))
    reduced = replace(case, buses=thin.buses, lines=lines, candidate_lines=candidates, **moved)
    _check_policies(reduced)
    notes.warn()
    return Reduced(replace(reduced, buses=_with_summed_peaks(case, reduced, target, states)), errors)


def _moved_candidates(candidates: pd.DataFrame, target: pd.Series, notes: Notes) -> pd.DataFrame:
    moved = candidates.assign(**{end: candidates[end].map(target) for end in ("from_bus", "to_bus")})
    collapsed = moved["from_bus"] == moved["to_bus"]
    notes.about(moved.index[collapsed], "Candidate lines whose ends fall on one bus are left out")
    stretched = (moved["from_bus"] != candidates["from_bus"]) | (moved["to_bus"] != candidates["to_bus"])
    notes.about(moved.index[stretched & ~collapsed], "Candidate lines keep their cost but get new ends")
    return moved[~collapsed]


def _check_policies(case: Case) -> None:
    named = {state.strip() for states in case.policies["states"] for state in states.split("+")}
    if lost := sorted(named - {"", *case.buses["state"]}):
        raise InputError(
            f"Policies name {', '.join(lost)}, where no bus is kept. Keep one there with --keep."
        )


def _operating_states(case: Case) -> dict[int, pd.DataFrame]:
    """For each year, the profiles in every hour, or else in every block."""
    hourly = hourly_profiles(case)
    blocks = case.blocks.set_index("year").drop(columns=["block", "hours"])
    return {year: blocks.loc[[year]] if hourly is None else hourly for year in case.settings.years}


def _injections(case: Case, states: dict[int, pd.DataFrame]) -> pd.DataFrame:
    """States of the first year, in which every plant runs at the same share of what it could."""
    year = case.settings.years[0]
    profiles = states[year].iloc[:: -(-len(states[year]) // _STATES)]
    is_motor = case.generators["technology"].map(case.technologies["kind"]) == "motor_load"
    supply = by_bus(case, case.generators[~is_motor], "capacity_mw", profiles, year)
    demand = by_bus(case, case.loads, "mw", profiles, year)
    demand = demand + by_bus(case, case.generators[is_motor], "capacity_mw", profiles, year)
    total = supply.sum(axis=1, keepdims=True)
    share = demand.sum(axis=1, keepdims=True) / np.where(total > 0, total, np.inf)
    return pd.DataFrame(supply * share - demand, columns=case.buses.index)


def _with_summed_peaks(
    full: Case, reduced: Case, target: pd.Series, states: dict[int, pd.DataFrame]
) -> pd.DataFrame:
    """Reserves rest on the sum of bus peaks, which merging buses must not lower."""

    def peaks(case: Case) -> pd.DataFrame:
        highest = {
            year: by_bus(case, case.loads, "mw", rows, year).max(axis=0) for year, rows in states.items()
        }
        return by_year(case.buses, "peak_mw", list(states)).fillna(
            pd.DataFrame(highest, index=case.buses.index)
        )

    buses = reduced.buses
    summed = peaks(full).groupby(target).sum().reindex(buses.index).clip(lower=0.0)
    differs = ~np.isclose(summed, peaks(reduced), rtol=1e-10).all(axis=1) & (buses["region"] != "")
    buses = buses.copy()
    buses.loc[differs, year_keys(buses.columns, "peak_mw")] = np.nan
    for column, values in as_overrides(summed[differs], "peak_mw").items():
        buses[column] = buses[column].fillna(values) if column in buses else values
    return buses
