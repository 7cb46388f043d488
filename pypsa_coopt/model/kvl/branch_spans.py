"""How far apart the angles at the two ends of each AC branch can be."""

from __future__ import annotations

import networkx as nx
import numpy as np
import pandas as pd

from pypsa_coopt.core import assets
from pypsa_coopt.core.derived import PASSIVE
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.core.uprates import Uprates
from pypsa_coopt.core.years import by_year
from pypsa_coopt.model.kvl.angles import ac_branches
from pypsa_coopt.model.kvl.branches import shift_range
from pypsa_coopt.model.kvl.corridors import Corridors, base_mva

_ILL_CONDITIONED = 1e12


def branch_spans(corridors: Corridors, year: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The branches that are certain to be in service, and one circuit of each corridor that may be.

    Both have `bus0`, `bus1`, and limits with -behind <= angle(bus0) - angle(bus1) <= ahead.
    """
    n = corridors.n
    timeline = Timeline(n, corridors.timeline.snapshots[corridors.timeline.year_of == year])
    forward, reverse = (rating[year] for rating in corridors.ratings())
    shift = corridors.most_shift()
    circuits = _with_spans(corridors.static[["bus0", "bus1", "x_pu"]], forward, reverse, -shift, shift)
    fixed, is_open = corridors.fixed_circuits()[year], corridors.is_open()[year]
    built = circuits.assign(x_pu=circuits["x_pu"] / fixed)[(fixed > 0) & ~is_open]
    parts = [*(_existing(timeline, component) for component in PASSIVE), built]
    certain = pd.concat([part for part in parts if len(part)] or [built], ignore_index=True)
    possible = circuits[is_open]

    if not np.isfinite(certain[["ahead", "behind"]].to_numpy(dtype=float)).all():
        transfer = float(transfers(timeline, corridors).max())
        if (certain["x_pu"] < 0).any() or (possible["x_pu"] < 0).any() or possible["shift"].any():
            # New circuits can then raise an angle difference, so they count as transfers of their own.
            transfer += (np.maximum(forward, reverse) * corridors.most_circuits())[is_open].sum()
        limit = _spans_under_transfer(certain, transfer)
        certain[["ahead", "behind"]] = certain[["ahead", "behind"]].clip(upper=limit, axis=0)
    return certain, possible


def _with_spans(
    branches: pd.DataFrame,
    forward: pd.Series,
    reverse: pd.Series,
    low_shift: pd.Series | float = 0.0,
    high_shift: pd.Series | float = 0.0,
) -> pd.DataFrame:
    """A negative reactance turns the angle against the flow, so the ratings change places."""
    x = branches["x_pu"]
    ahead = (x * forward).where(x > 0, -x * reverse).where(x != 0, 0.0) + high_shift
    behind = (x * reverse).where(x > 0, -x * forward).where(x != 0, 0.0) - low_shift
    shift = np.maximum(np.abs(low_shift), np.abs(high_shift))
    return branches.assign(ahead=ahead.clip(lower=0.0), behind=behind.clip(lower=0.0), shift=shift)


def _existing(timeline: Timeline, component: str) -> pd.DataFrame:
    n = timeline.n
    static = n.c[component].static
    rating = (_largest_size(timeline, component) * timeline.series(component, "s_max_pu").max()).fillna(
        np.inf
    )
    uprated = Uprates(n).most_mw(timeline, component)
    forward, reverse = (
        np.minimum(rating, by_year(static, column, timeline.years, np.inf).iloc[:, 0]) + uprated
        for column in ("forward_limit_mw", "reverse_limit_mw")
    )
    shifts = []
    if component == "Transformer":
        low, high = (np.radians(degrees) * base_mva(n) for degrees in shift_range(timeline))
        shifts = [low.min(), high.max()]
    branches = ac_branches(n)
    branches = branches[branches["component"] == component].set_index("name").reindex(static.index)
    table = branches[["bus0", "bus1"]].assign(x_pu=branches["impedance"].astype(float) * base_mva(n))
    spans = _with_spans(table, forward, reverse, *shifts)
    return spans[timeline.active(component).iloc[:, 0] & spans["x_pu"].notna()]


def _largest_size(timeline: Timeline, component: str) -> pd.Series:
    static, size = timeline.n.c[component].static, assets.SIZE[component]
    largest = static[f"{size}_max"].where(assets.is_extendable(timeline.n, component), static[size])
    return largest.where(timeline.active(component).iloc[:, 0], 0.0)


def transfers(timeline: Timeline, corridors: Corridors) -> pd.Series:
    """By snapshot, the most MW that can enter the AC grid: no more than can be supplied, nor be taken."""
    n = timeline.n
    loads = timeline.series("Load", "p_set") * n.c["Load"].static["sign"]
    supplied, taken = loads.clip(lower=0.0).sum(axis=1), -loads.clip(upper=0.0).sum(axis=1)
    for component, _, static in assets.sized_components(n):
        if component in PASSIVE:
            continue
        if component not in ("Generator", "StorageUnit", "Link"):
            on_grid = static.filter(regex=r"^bus\d*$").isin(set(assets.electricity_buses(n)))
            if on_grid.to_numpy().any():
                return pd.Series(np.inf, index=timeline.snapshots)
            continue
        size = _largest_size(timeline, component)
        low, high = (timeline.series(component, limit) for limit in ("p_min_pu", "p_max_pu"))
        if component == "Link":
            size = size.where(~static.index.isin(corridors.vintages.index), 0.0)
            uprated = Uprates(n).most_mw(timeline, component)
            supplied, taken = supplied + uprated.sum(), taken + uprated.sum()
            ports = [port.removeprefix("bus") for port in static.filter(regex=r"^bus([2-9]|\d\d)$")]
            gain = sum(timeline.series("Link", f"efficiency{port}").abs() for port in ports)
            efficiency = timeline.series("Link", "efficiency")
            gain += np.maximum(efficiency, 1.0) - np.minimum(efficiency, 0.0)
            high = np.maximum(high, -low) * gain
            low = -high
        else:
            low, high = low * static["sign"], high * static["sign"]
        supplied += (np.maximum(low, high).clip(lower=0.0) * size).sum(axis=1)
        taken -= (np.minimum(low, high).clip(upper=0.0) * size).sum(axis=1)
    return supplied.clip(upper=taken)


def _spans_under_transfer(branches: pd.DataFrame, transfer: float) -> pd.Series:
    """transfer * (max_b - min_b of Z(bus0, b) - Z(bus1, b)), with Z the inverse of an island's susceptances

    A phase shifter acts as a transfer of shift / x_pu between its ends.
    """
    limit = pd.Series(np.inf, index=branches.index)
    # A line without reactance is radial, so no other line's flow depends on what stands in for it.
    susceptance = 1.0 / branches["x_pu"].replace(0.0, 1.0)
    transfer += (branches["shift"] * susceptance.abs()).sum()
    for island in nx.connected_components(nx.Graph(branches[["bus0", "bus1"]].to_numpy().tolist())):
        buses, inside = pd.Index(sorted(island)), branches[branches["bus0"].isin(island)]
        incidence = np.zeros((len(inside), len(buses)))
        for end, sign in (("bus0", 1.0), ("bus1", -1.0)):
            incidence[np.arange(len(inside)), buses.get_indexer(inside[end])] += sign
        incidence = incidence[:, 1:]
        matrix = incidence.T @ (susceptance[inside.index].to_numpy()[:, None] * incidence)
        if np.isfinite(transfer) and matrix.size and np.linalg.cond(matrix) < _ILL_CONDITIONED:
            response = np.linalg.solve(matrix, incidence.T)
            spread = response.max(axis=0, initial=0.0) - response.min(axis=0, initial=0.0)
            limit[inside.index] = transfer * spread
    return limit
