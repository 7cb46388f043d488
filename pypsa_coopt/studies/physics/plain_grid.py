"""One year of a solved network as a network of PyPSA's own inputs, with the dispatch as set points."""

from __future__ import annotations

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_coopt.case.notes import Notes
from pypsa_coopt.core import assets
from pypsa_coopt.core.derived import PASSIVE, piecewise_inputs, pypsa_optimizes_angles
from pypsa_coopt.core.fixing import resized_transformers
from pypsa_coopt.core.fleet import Fleet, by_bus
from pypsa_coopt.core.retirement import solved_sizes
from pypsa_coopt.core.technologies import SHEDDING
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.core.uprates import Uprates, is_uprate
from pypsa_coopt.model.expressions import FLOW
from pypsa_coopt.model.kvl.branches import solved_shifts
from pypsa_coopt.model.kvl.circuits import SOLVED_SHIFT
from pypsa_coopt.model.kvl.corridors import NOISE_CIRCUITS
from pypsa_coopt.model.outages import equipment as pieces
from pypsa_coopt.model.outages.equipment import CIRCUITS, EMERGENCY, GROUP, PART_OF
from pypsa_coopt.planning.hours.reading import flow_limits

_NOISE_MW = 1e-6
_COPIED = ("LineType", "TransformerType", "Carrier", "Bus", "Load", "ShuntImpedance")
_PLANNING_ONLY = (
    r"_nom_(extendable|min|max|set)$|^(build_year|lifetime|capital_cost|overnight_cost|fom_cost|discount_rate)$"
    r"|^(max_growth|max_relative_growth|phase_shift_min|phase_shift_max)$"
)

Series = dict[str, pd.DataFrame]


def plain_grid(timeline: Timeline) -> Network:
    """`timeline` has snapshots of one year."""
    n, grid, fleet, notes = timeline.n, Network(), Fleet(timeline), Notes()
    equipment = pieces.equipment(n)
    grid.name = f"{n.name} {timeline.years[0]}" if n.has_periods else n.name
    grid.set_snapshots(timeline.snapshots.get_level_values(-1).rename("snapshot"))
    for column, weights in n.snapshot_weightings.loc[timeline.snapshots].items():
        grid.snapshot_weightings[column] = weights.to_numpy()
    for component in _COPIED:
        static, series = _inputs(timeline, component)
        _add(grid, component, static.drop(grid.c[component].static.index, errors="ignore"), series)
    for component, size, _ in assets.sized_components(n):
        static, series = _inputs(timeline, component)
        static[size] = solved_sizes(timeline, component).iloc[:, 0]
        # Only a committable asset runs module by module.
        static[f"{size}_mod"] = static[f"{size}_mod"].where(assets.number(static, "committable") > 0, 0.0)
        if component == "Transformer":
            for column, values in resized_transformers(n, static[size]).items():
                static.loc[values.index, column] = values
        if component == "Generator":
            _describe_generators(fleet, static, series)
        elif component in FLOW:
            static = static[~is_uprate(n.c[component].static)[static.index]]
            _describe_branches(timeline, component, static, series, notes)
            static, series = _with_outage_columns(
                timeline, component, equipment.loc[component], static, series
            )
        _add_carbon(fleet, component, series)
        if component not in PASSIVE:
            series["p_set"] = timeline.dispatch(component)
            static = static[static[size] > _NOISE_MW]
        _add(grid, component, static, series)
        for attr, table in piecewise_inputs(n, component).items():
            if attr != "capital_cost":
                exported = table.columns.get_level_values("name").isin(static.index)
                grid.c[component].piecewise[attr] = table.loc[:, exported].copy()
    _add_losses(timeline, grid)
    _note_dropped_limits(timeline, notes)
    notes.warn()
    return grid


def _inputs(timeline: Timeline, component: str) -> tuple[pd.DataFrame, Series]:
    """PyPSA's own inputs for the assets in service, without those that only planning uses."""
    c = timeline.n.c[component]
    inputs = c.defaults.index[c.defaults["status"].str.startswith("Input")]
    inputs = inputs.difference(c.static.filter(regex=_PLANNING_ONLY).columns)
    in_service = timeline.active(component).iloc[:, 0] if "active" in c.static else slice(None)
    series = {
        attr: values.loc[timeline.snapshots]
        for attr, values in c.dynamic.items()
        if attr in inputs and not values.empty
    }
    return c.static.loc[in_service, c.static.columns.intersection(inputs)].copy(), series


def _describe_generators(fleet: Fleet, static: pd.DataFrame, series: Series) -> None:
    """The year's capacity. Shedding stays as far as it is used."""
    timeline, share = fleet.timeline, fleet.in_service.iloc[:, 0]
    static["p_nom"] = (static["p_nom"] * share).mask(fleet.kind == SHEDDING, fleet.dispatch.max())
    for attr in ("p_min_pu", "p_max_pu"):
        series[attr] = timeline.series("Generator", attr) / share.where(share > 0, 1.0)


def _add_carbon(fleet: Fleet, component: str, series: Series) -> None:
    """The carbon price becomes a running cost of the dispatch that emits."""
    for emitter in fleet.emitters:
        if emitter.component == component and emitter.attr in ("p", "p_dispatch"):
            carbon = emitter.intensity.mul(fleet.carbon_price, axis=0)
            series["marginal_cost"] = fleet.timeline.series(component, "marginal_cost").add(
                carbon, fill_value=0.0
            )


def _add_losses(timeline: Timeline, grid: Network) -> None:
    """The optimizer takes half a branch's loss at each end. A linear power flow needs that as loads."""
    n, buses = timeline.n, grid.c["Bus"].static.index
    lost = sum(
        by_bus(timeline.series(component, "loss") / 2, n.c[component].static[end], buses)
        for component in PASSIVE
        for end in ("bus0", "bus1")
    )
    lost = pd.DataFrame(lost).loc[:, lambda table: table.any()]
    loads = pd.DataFrame({"bus": lost.columns}, index=lost.columns + " transmission losses")
    _add(grid, "Load", loads, {"p_set": lost.set_axis(loads.index, axis=1)})


def _note_dropped_limits(timeline: Timeline, notes: Notes) -> None:
    limits, data = timeline.n.c["GlobalConstraint"].static, timeline.data
    dropped = {
        "global constraints": limits.index[limits["type"].isin(["primary_energy", "operational_limit"])],
        "paths": data.paths.index,
        "policies": data.policies.index,
    }
    for kind, names in dropped.items():
        notes.about(names, f"The exported grid leaves out these {kind}, which its set points already obey")


def _describe_branches(
    timeline: Timeline, component: str, static: pd.DataFrame, series: Series, notes: Notes
) -> None:
    """The ratings of the year. A passive branch has one for both directions, so it takes the higher."""
    forward, reverse = (limit[static.index] for limit in flow_limits(timeline, component))
    rating, size = np.maximum(forward, reverse), assets.SIZE[component]
    if component in PASSIVE:
        notes.about(
            static.index[~np.isclose(forward, reverse).all(axis=0)],
            "In the exported grid, lines with a rating for each direction keep the higher",
        )
    usual = static[size] * timeline.series(component, f"{size[0]}_max_pu").max()[static.index]
    differs = (rating.max() < usual) | (_uprated_mw(timeline, component, False)[static.index] > 0)
    if component != "Transformer":  # Its reactance is per unit of its size.
        static[size] = static[size].mask(differs, rating.max())
    limits = {"p_max_pu": forward, "p_min_pu": -reverse} if component == "Link" else {"s_max_pu": rating}
    for attr, mw in limits.items():
        series[attr] = (mw / static[size]).fillna(timeline.series(component, attr)[static.index])
    if component == "Transformer" and pypsa_optimizes_angles(timeline.n):
        series["phase_shift"] = solved_shifts(timeline)
    elif component == "Transformer" and SOLVED_SHIFT in timeline.n.c[component].dynamic:
        series["phase_shift"] = timeline.series(component, SOLVED_SHIFT) + timeline.series(
            component, "phase_shift"
        )


def _uprated_mw(timeline: Timeline, component: str, after_outage: bool) -> pd.Series:
    """The most that the plan's uprates add to each branch."""
    n = timeline.n
    added = Uprates(n).added_mw(timeline, component, assets.solved_size(n, "Link"), after_outage)
    return pd.Series(np.maximum(*added).max(axis=0), n.c[component].static.index)


def _with_outage_columns(
    timeline: Timeline, component: str, equipment: pd.DataFrame, static: pd.DataFrame, series: Series
) -> tuple[pd.DataFrame, Series]:
    """Those that say anything, with what the settings `outages` and `emergency_factor` say written in."""
    is_spared = equipment["spared"].isin([pieces.EQUIVALENTS, pieces.SWITCHES, pieces.UNLISTED])
    static[GROUP] = equipment["group"].mask(is_spared, pieces.NEVER).astype(object)
    static[PART_OF], static[CIRCUITS] = equipment["part_of"], equipment["circuits"]
    if component in PASSIVE:
        ratio = pieces.emergency_ratios(timeline.n, component)
        size = assets.solved_size(timeline.n, component)
        added, after = (_uprated_mw(timeline, component, after_outage) for after_outage in (False, True))
        static[EMERGENCY] = ratio.mask(added > 0, (ratio * size + after) / (size + added))
        if timeline.data.settings.security == "n-1":
            is_one_line = ~equipment["is_grouped"] & ~equipment["is_in_sections"]
            static, series = _circuit_by_circuit(component, static, series, is_one_line[static.index])
        static[EMERGENCY] = (static[EMERGENCY] * static["s_nom"]).where(static[EMERGENCY] != 1)
    static[CIRCUITS] = static[CIRCUITS].where(static[CIRCUITS] > 1)
    ours = static.filter([GROUP, PART_OF, CIRCUITS, EMERGENCY])
    return static.drop(columns=ours.columns[(ours.isna() | (ours == "")).all()]), series


def _circuit_by_circuit(
    component: str, static: pd.DataFrame, series: Series, chosen: pd.Series
) -> tuple[pd.DataFrame, Series]:
    """Each whole circuit of the chosen branches, and then what is left, named `NAME#1` and so on."""
    circuits = static[CIRCUITS].where(chosen, 1.0)
    static = static.assign(**{CIRCUITS: static[CIRCUITS].mask(chosen, 1.0)})
    source = static.index.repeat(np.ceil(circuits - NOISE_CIRCUITS).clip(lower=1).astype(int))
    number, circuits = (
        pd.Series(0, source).groupby(level=0).cumcount().to_numpy(),
        circuits[source].to_numpy(),
    )
    share, is_one = np.minimum(circuits - number, 1.0) / circuits, ~source.duplicated(keep=False)
    names = source.where(is_one, [f"{name}#{at + 1}" for name, at in zip(source, number, strict=True)])
    static = static.loc[source].set_axis(names)
    # A transformer's impedance is per unit of its size, and a standard type goes by `num_parallel`.
    share = np.where(is_one, 1.0, share)
    is_rated_by_type = ((static["type"] != "") & (component == "Transformer")).to_numpy()
    static["num_parallel"] *= share
    static["s_nom"] *= np.where(is_rated_by_type, 1.0, share)
    if component == "Line":
        static[["r", "x"]] = static[["r", "x"]].div(share, axis=0)
        static[["g", "b"]] = static[["g", "b"]].mul(share, axis=0)
    varying = {attr: source.isin(values.columns) for attr, values in series.items()}
    series = {attr: series[attr][source[own]].set_axis(names[own], axis=1) for attr, own in varying.items()}
    series["s_max_pu"] = series["s_max_pu"] * np.where(is_rated_by_type, share, 1.0)
    return static, series


def _add(grid: Network, component: str, static: pd.DataFrame, series: Series) -> None:
    """A series that never changes becomes a static value, except for set points."""
    if static.empty:
        return
    varying = {}
    for attr, values in series.items():
        values = values.loc[:, values.columns.intersection(static.index)].set_axis(grid.snapshots)
        steady = (values == values.iloc[0]).all() & (attr != "p_set")
        static.loc[values.columns[steady], attr] = values.iloc[0][steady]
        varying[attr] = values.loc[:, ~steady]
    grid.add(component, static.index, **dict(static.items()))
    dynamic = grid.c[component].dynamic
    for attr, values in varying.items():
        if attr in dynamic and not dynamic[attr].empty:
            values = pd.concat([dynamic[attr], values], axis=1)
        dynamic[attr] = values.rename_axis(columns="name")
