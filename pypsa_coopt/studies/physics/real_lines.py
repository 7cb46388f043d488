"""A plan's new AC circuits as real lines, and which lines are then at their rating."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pypsa_coopt.assemble.additions import add_carriers
from pypsa_coopt.assemble.vintages import add_assets
from pypsa_coopt.core import assets
from pypsa_coopt.core.copies import detached_copy
from pypsa_coopt.core.derived import capital_cost, pypsa_optimizes_angles
from pypsa_coopt.core.fixing import hold
from pypsa_coopt.core.planning_data import PlanningData, keep
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.core.years import as_overrides, by_year, year_keys
from pypsa_coopt.model import paths
from pypsa_coopt.model.expressions import FLOW
from pypsa_coopt.model.kvl.circuits import SOLVED_SHIFT
from pypsa_coopt.model.kvl.corridors import NOISE_CIRCUITS, SHIFTER, ac_vintages, base_mva
from pypsa_coopt.model.outages.equipment import CIRCUITS, EMERGENCY, GROUP
from pypsa_coopt.planning.hours.reading import flow_limits

if TYPE_CHECKING:
    from pypsa import Network

_CARRIED_OVER = [
    "bus0",
    "bus1",
    "build_year",
    "lifetime",
    "length",
    "candidate",
    "decision_year",
    "circuit_mw",
]
_AT_RATING = 1e-4


def built_vintages(n: Network) -> pd.DataFrame:
    """The links of a solved network that stand for new AC circuits, with their `mw` and `circuits`."""
    vintages = ac_vintages(n).assign(mw=assets.solved_size(n, "Link"))
    vintages["circuits"] = vintages["mw"] / vintages["circuit_mw"]
    return vintages[vintages["circuits"] > NOISE_CIRCUITS]


def with_real_lines(solved: Network) -> Network:
    """A copy of a network that was solved under KVL, with each built AC vintage a `Line` of x_pu / circuits.

    One with a phase shifter is a `Transformer`. Transmission is fixed as planned, and the results stay.
    """
    built, offered, n = built_vintages(solved), ac_vintages(solved), detached_copy(solved)
    hold(n, "transmission")
    if offered.empty:
        return n
    timeline = Timeline(n)
    _move_path_members(n, built, offered)
    branches, shares = _as_branches(n, built)
    series = {"s_max_pu": shares.loc[:, shares.nunique() > 1], "p0": timeline.series("Link", "p0")}
    series |= {"p1": -series["p0"]}
    shifts = timeline.series("Link", SOLVED_SHIFT)
    n.remove("Link", offered.index)
    add_carriers(n, branches["carrier"])
    plain, steered = branches[~built[SHIFTER]], branches[built[SHIFTER]]
    _add(n, "Line", plain.assign(x=plain["x"] * plain["bus0"].map(n.c["Bus"].static["v_nom"]) ** 2), series)
    _add_shifters(n, steered, series, shifts)
    return n


def _add_shifters(
    n: Network, branches: pd.DataFrame, series: dict[str, pd.DataFrame], shifts: pd.DataFrame
) -> None:
    """PyPSA 1.2 has one shift for all snapshots, so there the settings are only a record."""
    branches = branches.drop(columns=["carrier", "length"]).assign(
        x=branches["x"] * branches["s_nom"], **{SHIFTER: 1.0}
    )
    if not pypsa_optimizes_angles(n):
        _add(n, "Transformer", branches, {**series, SOLVED_SHIFT: shifts})
        return
    most = PlanningData(n).settings.phase_shifter_degrees
    branches = branches.assign(phase_shift_min=-most, phase_shift_max=most)
    _add(n, "Transformer", branches, {**series, "phase_shift_opt": shifts})


def _add(n: Network, component: str, static: pd.DataFrame, series: dict[str, pd.DataFrame]) -> None:
    if static.empty:
        return
    add_assets(n, component, static)
    c = n.c[component]
    c.static.loc[static.index, "s_nom_opt"] = static["s_nom"]
    for attr, values in series.items():
        own = values[values.columns.intersection(static.index)]
        joined = pd.concat([c.dynamic[attr], own], axis=1) if attr in c.dynamic else own
        c.dynamic[attr] = joined.set_axis(n.snapshots).rename_axis(columns="name")


def _as_branches(n: Network, built: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """As held investments, so that their cost still counts, with `x` on 1 MVA; and their `s_max_pu`."""
    links, timeline = n.c["Link"].static.loc[built.index], Timeline(n)
    forward = timeline.series("Link", "p_max_pu")[built.index]
    reverse = -timeline.series("Link", "p_min_pu")[built.index]
    shares = np.maximum(forward, reverse)
    lines = links[_CARRIED_OVER].assign(
        carrier="AC",
        x=built["x_pu"] / built["circuits"] / base_mva(n),
        s_nom=built["mw"],
        s_max_pu=shares.max(),
        capital_cost=capital_cost(n, "Link")[built.index],
        **{name: assets.number(links, name) for name in (assets.HELD_COLUMN, EMERGENCY)},
        **{CIRCUITS: built["circuits"], GROUP: assets.text(links, GROUP)},
    )
    for column, share in (("forward_limit_mw", forward), ("reverse_limit_mw", reverse)):
        own = by_year(links, column, timeline.years, np.inf)
        rating = share.groupby(timeline.year_of).max().T.mul(built["mw"], axis=0)
        limit = np.minimum(own, rating)
        tighter = limit.lt(shares.max() * built["mw"], axis=0).any(axis=1)
        lines = lines.join(as_overrides(limit[tighter], column))
    return lines, shares


def _move_path_members(n: Network, built: pd.DataFrame, offered: pd.DataFrame) -> None:
    """Built circuits stay in their paths, whose ratings take up what they add. Unbuilt ones leave."""
    rows = PlanningData(n).path_lines
    if rows.empty:
        return
    timeline, table = Timeline(n), PlanningData(n).paths
    members = paths.path_members(n)
    gains = paths.rating_gains(n, members[members["name"].isin(built.index)])
    ratings = paths.path_ratings(n, timeline.years)
    for column, rating, gain in zip(("max_mw", "reverse_max_mw"), ratings, gains, strict=True):
        raised = rating + _by_path(timeline, gain, built["mw"]).reindex(rating.index, fill_value=0.0)
        table = table.drop(columns=year_keys(table.columns, column)).join(as_overrides(raised, column))
    keep(n, paths=table)

    is_link = rows["component"] == "Link"
    moved = [
        rows[is_link & rows["line"].isin(built.loc[built[SHIFTER] == steered, "candidate"])].assign(
            component=component
        )
        for component, steered in (("Line", False), ("Transformer", True))
    ]
    kept = rows[~(is_link & rows["line"].isin(offered["candidate"]))]
    keep(n, path_lines=pd.concat([kept, *moved]).sort_index(kind="stable").reset_index(drop=True))


def _by_path(timeline: Timeline, gains: pd.DataFrame, mw: pd.Series) -> pd.DataFrame:
    added = gains["weight"].to_numpy(dtype=float) * mw[gains["name"]].to_numpy()
    return (
        timeline.active("Link").loc[gains["name"]].mul(added, axis=0).groupby(gains["group"].to_numpy()).sum()
    )


def _at_rating(timeline: Timeline, component: str) -> pd.Index:
    """The lines that reach a rating in some block. A candidate's vintages are one line."""
    n = timeline.n
    static = n.c[component].static
    if static.empty:
        return static.index
    circuits = assets.solved_size(n, component) / assets.number(static, "circuit_mw")
    counted = assets.is_transmission(n, component) & ~(circuits <= NOISE_CIRCUITS)
    line = assets.given_names(static)[counted]
    flow, forward, reverse = (
        series.T.groupby(line).sum()
        for series in (timeline.series(component, "p0"), *flow_limits(timeline, component))
    )
    reached = (forward > 0) & (flow >= forward * (1 - _AT_RATING))
    reached |= (reverse > 0) & (-flow >= reverse * (1 - _AT_RATING))
    return reached.index[reached.any(axis=1)]


def congested_lines(solved: Network) -> int:
    return sum(len(_at_rating(Timeline(solved), component)) for component in FLOW)
