"""AC branches as PyPSA components that mean the same in every PyPSA release.

Some releases ignore `phase_shift` and `v_ang_max` when they optimize, so neither is used. An angle limit
becomes a limit on flow. A phase shift, or limits that differ by direction, split a branch into sections in
series. The first keeps the branch's name and carries its flow. Beside each of the others runs a link with a
fixed flow c, so the section carries flow - c, and the angle across the whole branch is

    x * flow - (x / sections) * sum(c)
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np
import pandas as pd

from pypsa_coopt.assemble.vintages import add_assets
from pypsa_coopt.case.notes import Notes, unique_names
from pypsa_coopt.core.assets import number, text
from pypsa_coopt.errors import InputError, Problem
from pypsa_coopt.formats.powerflow.system import HELPER, PART_OF, PowerSystem, islands
from pypsa_coopt.model.outages.equipment import CIRCUITS, EMERGENCY, GROUP, NEVER, SMALLEST_REACTANCE

if TYPE_CHECKING:
    from pypsa import Network

_TIE_REACTANCE = 1e-3
_NO_SHIFT = 1e-12


def add_branches(n: Network, system: PowerSystem, notes: Notes) -> None:
    """Add the lines and transformers. Here reactances are in radians per MW, and angles in radians."""
    branches = with_flow_limits(per_mw(system.branches, system.base_mva, notes), notes)
    branches = branches.assign(carrier="AC")
    if len(ties := _reference_ties(system, notes)):
        branches = pd.concat([branches, ties.set_axis(unique_names(ties.index, branches.index))])
    branches["shift"] = _shifts_around_loops(branches)

    branches[CIRCUITS], branches[GROUP] = number(branches, "circuits").replace(1.0, np.nan), _groups(branches)

    lopsided = ~np.isclose(branches["lowest"], -branches["highest"], rtol=1e-12, atol=0)
    split = branches[lopsided | (branches["shift"].abs() > _NO_SHIFT)]
    notes.about(
        split.index[split["carrier"] != HELPER],
        f"Phase shifts and one-sided limits are modelled by added components of the carrier {HELPER!r}",
    )
    sections, links = _add_inner_buses(n, branches, split, pd.Series(lopsided, index=branches.index))
    branches["rating"] = np.maximum(-branches["lower"], branches["upper"])
    is_transformer = branches["transformer"].astype(bool)
    for lines in (branches[~is_transformer], sections):
        add_assets(n, "Line", _lines(n, lines))
    add_assets(n, "Transformer", _transformers(branches[is_transformer], system.base_mva))
    add_assets(n, "Link", links.set_axis(unique_names(links.index, system.dc_lines.index)))


def per_mw(branches: pd.DataFrame, base_mva: float, notes: Notes) -> pd.DataFrame:
    """With reactances in radians per MW, taps included, and angles in radians."""
    looped = branches["bus0"] == branches["bus1"]
    notes.about(branches.index[looped], "Branches that start and end at the same bus are left out")
    branches = branches[~looped]
    x = branches["x"] * branches["tap"] / base_mva
    tiny = x.abs() < SMALLEST_REACTANCE
    notes.about(branches.index[tiny], "Branches with no reactance are given 1e-8 per unit on 100 MVA")
    angles = {key: np.radians(branches[key]) for key in ("shift", "angle_min", "angle_max")}
    return branches.assign(x=x.mask(tiny, SMALLEST_REACTANCE), r=branches["r"] / base_mva, **angles)


def with_flow_limits(branches: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """flow = (angle - shift) / x, within the rating and the angle limits: from `lower` to `upper`.

    With the emergency rating, where there is one, it is from `lowest` to `highest`.
    """
    angles = branches[["angle_min", "angle_max"]]
    # Beside a finite limit, a full turn stands for none.
    angles = angles.where(np.isinf(angles).all(axis=1), angles.clip(-2 * np.pi, 2 * np.pi), axis=0)
    flows = angles.sub(branches["shift"], axis=0).div(branches["x"], axis=0)
    lower = np.maximum(flows.min(axis=1), -branches["rating"])
    upper = np.minimum(flows.max(axis=1), branches["rating"])
    if len(impossible := branches[lower > upper]):
        cause = "no flow meets both its rating and its angle limits"
        raise InputError(Problem(cause, origin) for origin in impossible["origin"])
    tighter = (upper < branches["rating"]) | (lower > -branches["rating"])
    notes.about(branches.index[tighter], "Angle limits are carried over as limits on flow")
    emergency = number(branches, "emergency")
    most = emergency.fillna(branches["rating"])
    lowest, highest = np.maximum(flows.min(axis=1), -most), np.minimum(flows.max(axis=1), most)
    capped = np.maximum(-lowest, highest).where(emergency.notna())
    return branches.assign(lower=lower, upper=upper, lowest=lowest, highest=highest, **{EMERGENCY: capped})


def _groups(branches: pd.DataFrame) -> pd.Series:
    """A group would take in any branch of its own name, so it gets another."""
    group = text(branches, GROUP)
    names = group[~group.isin(["", NEVER])].unique()
    return group.map(dict(zip(names, unique_names(names, branches.index), strict=True))).fillna(group)


def _reference_ties(system: PowerSystem, notes: Notes) -> pd.DataFrame:
    """A line of zero rating from an island's first slack bus to each other one holds their angles."""
    angle = np.radians(system.buses["reference_angle"].dropna())
    island = islands(system.buses.index, system.branches)[angle.index]
    first = angle.index.to_series().groupby(island).transform("first")
    first = first[first != first.index]
    if first.empty:
        return pd.DataFrame()
    notes.about(
        first.index,
        f"An island has several slack buses. Lines of the carrier {HELPER!r} hold their angles, as the "
        "DC optimal power flow does; remove them to free these buses",
    )
    ties = pd.DataFrame({"bus0": first, "bus1": first.index, "shift": first.map(angle) - angle[first.index]})
    fixed = {"x": _TIE_REACTANCE, "r": 0.0, "tap": 1.0, "transformer": False}
    fixed |= dict.fromkeys(("lower", "upper", "lowest", "highest"), 0.0)
    return ties.assign(**fixed, carrier=HELPER, origin="").rename(index="slack tie {}".format)


def _shifts_around_loops(branches: pd.DataFrame) -> pd.Series:
    """Shifts that give the same flows, with none where one only turns the angles of the buses behind it."""
    if not branches["shift"].any():
        return branches["shift"]
    graph = nx.MultiGraph()
    for bus0, bus1, shift in branches[["bus0", "bus1", "shift"]].itertuples(index=False):
        graph.add_edge(bus0, bus1, weight=abs(shift), turn={bus0: shift, bus1: -shift})
    tree = nx.Graph(nx.minimum_spanning_tree(graph))
    turned = dict.fromkeys(tree, 0.0)
    for known, new in nx.dfs_edges(tree):
        turned[new] = turned[known] + tree[known][new]["turn"][new]
    return branches["shift"] - branches["bus0"].map(turned) + branches["bus1"].map(turned)


def _add_inner_buses(
    n: Network, branches: pd.DataFrame, split: pd.DataFrame, lopsided: pd.Series
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Shorten each split branch in `branches` to its first section. Returns the others, and their links."""
    rows: list[dict[str, Any]] = []
    for name, branch in split.iterrows():
        limits = {}
        if lopsided[name]:
            low, high = branch["lowest"], branch["highest"]
            limits["limit"] = (high + low) / 2, (high - low) / 2
        x = branch["x"] / (len(limits) + 2)
        limits["shift"] = -branch["shift"] / x - sum(offset for offset, _ in limits.values()), np.inf
        branches.loc[name, "x"] = x
        rows += [
            {
                "name": f"{name} {role}",
                PART_OF: name,
                "end": branch["bus1"],
                "x": x,
                "offset": c,
                "rating": mw,
            }
            for role, (c, mw) in limits.items()
        ]
    sections = pd.DataFrame(rows, columns=["name", PART_OF, "end", "x", "offset", "rating"])
    buses = n.c["Bus"].static
    sections["bus0"] = unique_names(sections["name"], buses.index)
    sections["bus1"] = sections.groupby(PART_OF)["bus0"].shift(-1).fillna(sections["end"])
    sections = sections.set_axis(unique_names(sections["name"], branches.index)).assign(carrier=HELPER, r=0.0)
    # Such a section has the limits after an outage, and the first section narrows them to the normal rating.
    is_final = sections[PART_OF].map(branches[EMERGENCY]).notna() & (sections["rating"] < np.inf)
    sections[EMERGENCY] = sections["rating"].where(is_final)

    inner = buses.loc[sections["end"], ["v_nom", "x", "y", "carrier"]].set_axis(sections["bus0"].tolist())
    add_assets(n, "Bus", inner.assign(**{PART_OF: sections[PART_OF].to_numpy()}))
    starts = sections.drop_duplicates(PART_OF)
    branches.loc[starts[PART_OF], "bus1"] = starts["bus0"].to_numpy()
    offset = sections["offset"].astype(float)
    fixed = {"p_nom": offset.abs(), "p_min_pu": np.sign(offset), "p_max_pu": np.sign(offset), "p_set": offset}
    return sections, sections[["bus0", "bus1", "carrier", PART_OF]].assign(**fixed)


def outage_columns(branches: pd.DataFrame) -> pd.DataFrame:
    """Those that say something of any branch."""
    columns = branches.filter([EMERGENCY, CIRCUITS, GROUP])
    return columns.loc[:, (columns.notna() & (columns != "")).any()]


def _lines(n: Network, lines: pd.DataFrame) -> pd.DataFrame:
    ohms = n.c["Bus"].static["v_nom"].loc[lines["bus0"]].to_numpy() ** 2
    kept = lines.filter(["bus0", "bus1", "carrier", "origin", PART_OF]).join(outage_columns(lines))
    return kept.assign(x=lines["x"] * ohms, r=lines["r"] * ohms, s_nom=lines["rating"])


def _transformers(branches: pd.DataFrame, base_mva: float) -> pd.DataFrame:
    """PyPSA states a transformer's impedance on its `s_nom`, which must therefore be finite and not 0."""
    size = branches["rating"].where(np.isfinite(branches["rating"]) & (branches["rating"] > 0), base_mva)
    kept = branches[["bus0", "bus1", "origin"]].join(outage_columns(branches))
    return kept.assign(
        model="pi",
        x=branches["x"] / branches["tap"] * size,
        r=branches["r"] * size,
        tap_ratio=branches["tap"],
        s_nom=size,
        s_max_pu=branches["rating"] / size,
    )
