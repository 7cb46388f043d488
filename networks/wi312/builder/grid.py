"""The 312-bus grid: the reduced source, its two DC lines, and British Columbia, Alberta and CFE."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pypsa_coopt.case.notes import Notes
from pypsa_coopt.grid.candidates import candidate_lines, line_miles
from pypsa_coopt.grid.kron import Reduction, kron_reduce
from pypsa_coopt.grid.kron_error import flow_error
from pypsa_coopt.grid.kron_refit import refit_equivalents
from pypsa_coopt.grid.kron_thinning import drop_weak_equivalents
from pypsa_coopt.grid.line_rule import LineRule

from .selection import miles_between, select_buses
from .sources import Source, stated

BUSES, BPA_BUSES, AC_LINES = 312, 96, 650
HIGHEST_KV, BASE_MVA = 500, 100
# RTS-96 rates its 230 kV lines at 500 MW, and at 600 MW for up to a day.
EMERGENCY_FACTOR = 1.2
DC_POLES = 2
# The source's terminals, with the published ratings of paths 65 and 27.
DC_LINES = pd.DataFrame(
    [("2013620", "2025332", 3220.0, 3100.0), ("2050383", "2028847", 2400.0, 1400.0)],
    index=["Pacific DC Intertie", "Intermountain DC"],
    columns=["from_bus", "to_bus", "max_mw", "reverse_max_mw"],
).assign(kind="dc")


@dataclass(frozen=True)
class Grid:
    """The reduced grid, and how the source's buses map onto it."""

    buses: pd.DataFrame
    lines: pd.DataFrame
    """With the `circuits` that each assumed corridor stands for."""
    shares: pd.DataFrame
    """The share of each source bus's injection (rows) that goes to each bus of its own area (columns)."""
    flow_errors: pd.DataFrame


def build_grid(source: Source, seed: int) -> Grid:
    """Reduce the source, name what is left, and add the systems abroad."""
    outer, outer_lines = stated("outer_buses"), stated("outer_lines").reset_index()
    quotas = {"BPA": BPA_BUSES, "non-BPA": BUSES - BPA_BUSES - len(outer)}
    keep = select_buses(source, quotas, [*DC_LINES["from_bus"], *DC_LINES["to_bus"]])
    exact = kron_reduce(source.buses, source.lines, keep)
    thin = drop_weak_equivalents(exact, max_lines=AC_LINES - len(outer_lines) - len(stated("missing_lines")))
    refit = refit_equivalents(thin, exact)
    shares = _placement(source, exact)
    errors = _flow_errors(source, exact, thin, refit, shares, seed)

    names = _bus_names(refit.buses)
    inner = refit.buses.rename(index=names).assign(source_kv=lambda buses: buses["kv"])
    inner["kv"] = inner["kv"].clip(upper=HIGHEST_KV)
    buses = pd.concat([inner, outer.assign(region="non-BPA", area=outer["state"])])
    lines = pd.concat([refit.lines, DC_LINES]).replace({"from_bus": names, "to_bus": names})
    lines = pd.concat([lines.assign(note=""), _outer_lines(buses, outer_lines), _missing_lines(inner)])
    return Grid(
        buses.sort_index().sort_values("state", kind="stable"),
        _named(lines).round({"x_pu": 5, "max_mw": 0}),
        shares.rename(columns=names),
        errors,
    )


def line_candidates(grid: Grid) -> pd.DataFrame:
    """Candidates by the paper's rule, which sees the source's voltages, and so its 765/500 kV transformers.

    A corridor of several circuits, or a 765 kV line, gets one typical circuit, as an equivalent does.
    """
    lines, kv = grid.lines, grid.buses["source_kv"].fillna(grid.buses["kv"])
    at_765 = (lines["from_bus"].map(kv) > HIGHEST_KV) & (lines["to_bus"].map(kv) > HIGHEST_KV)
    lines = lines.assign(max_mw=lines["max_mw"].mask(at_765 | (lines["circuits"] > 1)))
    candidates = candidate_lines(grid.buses.assign(kv=kv), lines, LineRule(), BASE_MVA, Notes())
    candidates = candidates.round({"max_mw": 0, "cost": -3, "x_pu": 5, "miles": 1})
    return candidates.drop(columns="reverse_max_mw").assign(emergency_mw=_emergency_mw(candidates))


def lines_for_outages(grid: Grid) -> pd.DataFrame:
    """A line is as many circuits as its rating needs at the most that one carries, unless that is stated."""
    lines, kv = grid.lines, grid.buses["kv"]
    high = np.maximum(lines["from_bus"].map(kv), lines["to_bus"].map(kv))
    needed = np.ceil(lines["max_mw"] / (np.sqrt(3) * high * LineRule().circuit_amperes / 1e3))
    is_dc = lines["kind"] == "dc"
    return lines.drop(columns="circuits").assign(
        parallel_circuits=lines["circuits"].fillna(needed).mask(is_dc, DC_POLES),
        emergency_mw=_emergency_mw(lines).mask(is_dc),
    )


def _emergency_mw(lines: pd.DataFrame) -> pd.Series:
    return (EMERGENCY_FACTOR * lines["max_mw"]).round()


def _placement(source: Source, exact: Reduction) -> pd.DataFrame:
    """Kron's shares, kept within each area so that nothing crosses a path. A plant's bus moves whole."""
    buses = source.buses
    same_area = buses[["area"]].to_numpy() == exact.buses["area"].to_numpy()
    # A bus that reaches no kept bus of its area goes to the nearest one.
    miles = np.where(same_area, miles_between(buses, exact.buses), np.inf)
    nearest = np.eye(len(exact.buses))[miles.argmin(axis=1)]
    shares = exact.distribution.clip(lower=0) * same_area + 1e-9 * nearest
    has_plant = shares.index.isin(source.plants["bus"])
    shares.loc[has_plant] = np.eye(shares.shape[1])[shares[has_plant].to_numpy().argmax(axis=1)]
    return shares.div(shares.sum(axis=1), axis=0)


def _flow_errors(
    source: Source, exact: Reduction, thin: Reduction, refit: Reduction, shares: pd.DataFrame, seed: int
) -> pd.DataFrame:
    """Errors after each step, for 100 random dispatches of the source's plants against its load."""
    draws = np.random.PCG64(seed).random_raw((100, len(source.plants))) / 2**64
    output = (
        pd.DataFrame(draws * source.plants["mw"].to_numpy())
        .T.groupby(source.plants["bus"].to_numpy())
        .sum()
        .T
    )
    load = source.buses["load_mw"] / source.buses["load_mw"].sum()
    demand = pd.DataFrame(np.outer(output.sum(axis=1), load), columns=load.index)
    injections = output.reindex(columns=load.index, fill_value=0.0) - demand
    steps = {
        "Kron reduction": exact,
        "Weak equivalents dropped": thin,
        "Remaining equivalents refitted": refit,
        "Each plant moved whole, and load kept in its area": replace(refit, distribution=shares),
    }
    rows = {
        step: {**vars(flow_error(source.lines, grid, injections)), "ac_lines": len(grid.lines)}
        for step, grid in steps.items()
    }
    return pd.DataFrame(rows).T


def _bus_names(buses: pd.DataFrame) -> dict[str, str]:
    town = buses["substation"].str.replace(r" \d+$", "", regex=True).str.title()
    return numbered(town + " " + buses["kv"].clip(upper=HIGHEST_KV).astype(int).astype(str)).to_dict()


def numbered(names: pd.Series, mark: str = "#") -> pd.Series:
    """Make names unique by numbering the repeats from 2."""
    count = names.groupby(names.to_numpy()).cumcount() + 1
    return names.where(count == 1, names + f" {mark}" + count.astype(str))


def _outer_lines(buses: pd.DataFrame, lines: pd.DataFrame) -> pd.DataFrame:
    """The lines abroad. One that names an area ends at that area's nearest bus."""
    for row in lines.index[~lines["to_bus"].isin(buses.index)]:
        inside = buses[buses["area"] == lines.at[row, "to_bus"]]
        start = buses.loc[[lines.at[row, "from_bus"]]]
        lines.at[row, "to_bus"] = inside.index[miles_between(start, inside).argmin()]
    kv = np.maximum(lines["from_bus"].map(buses["kv"]), lines["to_bus"].map(buses["kv"]))
    circuits = np.ceil(lines["max_mw"] / LineRule().typical_mw(kv, line_miles(buses, lines)))
    return lines.assign(kind="preserved", circuits=circuits, note="assumed corridor abroad")


def _missing_lines(buses: pd.DataFrame) -> pd.DataFrame:
    """Real corridors that the synthetic grid lacks, each between the buses nearest to its ends."""
    corridors = stated("missing_lines")
    for side in ("from", "to"):
        ends = corridors[[f"{side}_lat", f"{side}_lon"]].set_axis(["lat", "lon"], axis=1)
        corridors[f"{side}_bus"] = buses.index[miles_between(ends, buses).argmin(axis=1)]
    ohms_per_mile = LineRule().figures(corridors["kv"])["ohms_per_mile"].to_numpy()
    ohms = ohms_per_mile * line_miles(buses, corridors) * (1 - corridors["series_compensation"])
    x_pu = BASE_MVA * ohms / corridors["circuits"] / corridors["kv"] ** 2
    return corridors.assign(kind="preserved", x_pu=x_pu, note="assumed corridor " + corridors.index)


def _named(lines: pd.DataFrame) -> pd.DataFrame:
    joint = np.where(lines["kind"] == "equivalent", " ~ ", " - ")
    names = (lines["from_bus"] + joint + lines["to_bus"]).mask(lines["kind"] == "dc", lines.index.to_numpy())
    lines = lines.set_axis(pd.Index(numbered(names.reset_index(drop=True), "circuit "), name="line"))
    columns = ["from_bus", "to_bus", "kind", "x_pu", "max_mw", "reverse_max_mw", "circuits", "note"]
    return lines[columns].sort_index().sort_values("kind", ascending=False, kind="stable")
