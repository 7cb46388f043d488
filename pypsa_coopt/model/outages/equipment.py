"""Which branches of a network are one piece of equipment, and which pieces can fail."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pypsa_coopt.core import assets
from pypsa_coopt.core.derived import PASSIVE, branch_tables, flow_impedances
from pypsa_coopt.core.planning_data import PlanningData
from pypsa_coopt.core.settings import LIST_MARK
from pypsa_coopt.core.technologies import SHEDDING
from pypsa_coopt.core.uprates import is_uprate
from pypsa_coopt.errors import InputError, Problem
from pypsa_coopt.model.kvl.corridors import ac_vintages, has_shifter
from pypsa_coopt.model.kvl.disjunction import obeys_kvl
from pypsa_coopt.model.outages.plants import fails_all

if TYPE_CHECKING:
    from pypsa import Network

CIRCUITS, EMERGENCY, GROUP = "parallel_circuits", "emergency_mw", "outage_group"
NEVER = "never"
"""The `outage_group` of a branch that is no circuit, such as a switch."""
PART_OF = "part_of"
"""The column that names, on each piece that an importer adds, the branch or unit that it helps to model."""
HELPER = "helper"
"""The carrier of the buses, lines and links that model a phase shift or a one-sided limit."""
SMALLEST_REACTANCE = 1e-10
"""In radians per MW: 1e-8 per unit on 100 MVA. Importers give it to branches that have none."""
BRANCHES = (*PASSIVE, "Link")

# What does not fail by default, as a plan names it.
PLANTS = "plants"
SMALLER_PLANTS = "plants other than each area's largest"
LINKS = "DC lines or other links"
HYBRIDS = "hybrid candidates"
EQUIVALENTS = "equivalent lines"
SWITCHES = f"switches or lines marked {NEVER}"
UNLISTED = "lines that the setting outages leaves out"
NO_EQUIPMENT = "no equipment"

_OF_THE_WHOLE = ["known", "source", "group", "circuits", "spared"]


def circuits(n: Network, component: str) -> pd.Series:
    """`parallel_circuits`, or else `num_parallel`, which PyPSA reads only with a standard `type`."""
    static = n.c[component].static
    count = assets.number(static, CIRCUITS)
    if not (wrong := count.index[(count <= 0) | np.isinf(count)]).empty:
        raise InputError(
            Problem("must be above 0", f"{component} {name!r}", column=CIRCUITS) for name in wrong
        )
    typed = assets.number(static, "num_parallel").where(assets.text(static, "type") != "")
    return count.fillna(typed.clip(lower=1.0)).fillna(1.0)


def listed_outages(n: Network) -> set[str]:
    """The names in the setting `outages`, and those of the links in any group that it names."""
    listed = {name.strip() for name in PlanningData(n).settings.outages.split(LIST_MARK)} - {""}
    links = n.c["Link"].static
    return listed | set(assets.given_names(links)[assets.text(links, GROUP).str.strip().isin(listed)])


def usual_ratings(n: Network, component: str) -> pd.Series:
    """What `emergency_mw` takes the place of. A candidate's is that of one circuit."""
    return assets.number(n.c[component].static, "circuit_mw").fillna(assets.stated_size(n, component))


def emergency_ratios(n: Network, component: str) -> pd.Series:
    """Each rating after an outage, as a multiple of the usual one."""
    normal = usual_ratings(n, component)
    ratio = assets.number(n.c[component].static, EMERGENCY) / normal.where(normal > 0)
    ratio = ratio.mask(ratio.isna() & is_uprate(n.c[component].static), 1.0)
    return ratio.fillna(PlanningData(n).settings.emergency_factor)


def equipment(n: Network) -> pd.DataFrame:
    """A row for each line, transformer and link, by `component` and `name`.

    Those that fail together have the same `piece`, and `outage` is its name. `spared` says why a piece does
    not fail, and is blank if it does. `known` is the name of what an asset is a vintage or a section of.
    """
    table = pd.concat({c: _described(n, c) for c in BRANCHES}, names=["component", "name"])
    names, listed = table.index.get_level_values("name"), listed_outages(n)
    is_listed = names.isin(listed)
    wholes = _wholes(table)
    table[_OF_THE_WHOLE] = table[_OF_THE_WHOLE].iloc[wholes].set_axis(table.index)
    table["is_in_sections"] = np.bincount(wholes)[wholes] > 1
    is_named = (table["group"] == "") & table["known"].isin(set(table["group"]) - {NEVER})
    table["group"] = table["group"].mask(is_named, table["known"])
    _join_inner_candidates(n, table)

    is_grouped = ~table["group"].isin(["", NEVER])
    table["outage"] = table["group"].where(is_grouped, table["known"])
    table["piece"] = pd.factorize(table["source"].mask(is_grouped, "group") + ":" + table["outage"])[0]
    spared = table["spared"].mask((table["group"] == NEVER) & (table["spared"] == ""), SWITCHES)
    spared = spared.mask((spared == SWITCHES) & is_grouped, "")
    if listed:
        spared = spared.mask((spared == "") & ~table["source"].isin(["candidate", "Link"]), UNLISTED)
    is_listed |= table["known"].isin(listed) | table["outage"].isin(listed)
    fails = ((spared == "") | is_listed).groupby(table["piece"]).transform("any") & (spared != NO_EQUIPMENT)
    return table.assign(spared=spared.mask(fails, ""), is_grouped=is_grouped)


def occupied_buses(n: Network, ignored_links: pd.Index) -> pd.Index:
    """Those at which power may enter or leave the AC grid. Load can be shed only where there is some."""
    buses: list[str] = []
    for component in n.all_components.intersection([*assets.SIZE, "Load"]).difference(PASSIVE):
        static = n.c[component].static
        counts = static["active"] & (assets.text(static, "kind") != SHEDDING)
        if component == "Link":
            counts &= ~static.index.isin(ignored_links) & ~is_uprate(static)
        buses += static[counts].filter(regex=r"^bus\d*$").to_numpy().ravel().tolist()
    return pd.Index(buses, dtype=object).unique()


def _described(n: Network, component: str) -> pd.DataFrame:
    static = n.c[component].static
    group, is_helper = assets.text(static, GROUP).str.strip(), assets.text(static, "carrier") == HELPER
    return (
        static[["bus0", "bus1"]]
        .astype(object)
        .assign(
            known=assets.given_names(static),
            source=np.where(assets.text(static, "candidate") != "", "candidate", component).astype(object),
            group=group.mask(group == "", _imported_groups(n, static)),
            circuits=circuits(n, component),
            spared=_spared_links(n) if component == "Link" else _spared_passive(n, component),
            has_shifter=has_shifter(static),
            is_helper=is_helper,
            part_of=assets.text(static, PART_OF),
        )
        .astype(dict.fromkeys(("known", "source", "group", "spared", "part_of"), object))
    )


def _imported_groups(n: Network, static: pd.DataFrame) -> pd.Series:
    """What release 0.2 imported has no `outage_group`, but its names and `origin` tell."""
    origin, names = assets.text(static, "origin"), static.index.to_series().astype(str)
    psse = names.str.extract(r"^(.+) winding [123]$", expand=False).fillna("")
    psse = psse.where(("star " + psse).isin(n.c["Bus"].static.index), "")
    pandapower = origin.str.extract(r"^(trafo3w \d+) [hml]v$", expand=False)
    return pandapower.fillna(psse).mask(origin.str.fullmatch(r"switch \d+"), NEVER)


def _spared_passive(n: Network, component: str) -> pd.Series:
    static = n.c[component].static
    spared = pd.Series("", index=static.index, dtype=object)
    if component == "Line":
        spared[_ties(n)] = SWITCHES
        # Such a line holds the angle between two slack buses.
        spared[(static["carrier"] == HELPER) & (static["s_nom"] == 0)] = NO_EQUIPMENT
    return spared.mask(assets.text(static, "kind") == "equivalent", EQUIVALENTS)


def _ties(n: Network) -> pd.Index:
    """The lines of no impedance. A network in which no branch has any just does not state them."""
    least = SMALLEST_REACTANCE * (1 + 1e-6)
    if (flow_impedances(n)["Line"].abs() > least).all():
        return pd.Index([], dtype=object)
    # So far that may only mean that PyPSA has not yet derived them.
    is_tie = {component: table["impedance"].abs() <= least for component, table in branch_tables(n).items()}
    return is_tie["Line"].index[is_tie["Line"] & (not all(one.all() for one in is_tie.values()))]


def _spared_links(n: Network) -> pd.Series:
    links = n.c["Link"].static
    spared = pd.Series(np.where(assets.is_transmission(n, "Link"), LINKS, PLANTS), links.index, dtype=object)
    spared[ac_vintages(n).index] = "" if obeys_kvl(n) else HYBRIDS
    spared[is_uprate(links)] = NO_EQUIPMENT
    return spared.mask((spared == LINKS) & (links["carrier"] != HELPER) & fails_all(n), "")


def _wholes(table: pd.DataFrame) -> np.ndarray:
    """The row of the branch that each is a section of, or of the link whose cost it is a segment of."""
    wholes = np.arange(len(table))
    for component in reversed(BRANCHES):
        whole = table.index.get_indexer(pd.MultiIndex.from_product([[component], table["part_of"]]))
        if component == "Link":
            ends = table[["bus0", "bus1"]].to_numpy()
            fits = (table["source"] == "Link").to_numpy() & (ends == ends[whole]).all(axis=1)
        else:
            fits = table["is_helper"].to_numpy(dtype=bool)
        wholes = np.where(fits & (whole >= 0), whole, wholes)
    return wholes


def _join_inner_candidates(n: Network, table: pd.DataFrame) -> None:
    """A hybrid candidate that ends inside a piece, as at a star bus, cannot hold its flow without it."""
    is_hybrid = (table["spared"] == HYBRIDS) & (table["group"] == "")
    passive = table[table.index.get_level_values("component").isin(PASSIVE)]
    if not is_hybrid.any() or passive["group"].isin(["", NEVER]).all():
        return
    group = passive["group"].where((passive["circuits"] <= 1) & (passive["group"] != NEVER), "")
    at_bus = pd.concat([group.set_axis(passive[end]) for end in ("bus0", "bus1")]).groupby(level=0)
    inner = at_bus.first()[(at_bus.nunique() == 1) & (at_bus.size() > 1)]
    ignored = table.index[is_hybrid | table["is_helper"]].get_level_values("name")
    inner = inner[(inner != "") & ~inner.index.isin(occupied_buses(n, ignored))]
    for end in ("bus0", "bus1"):
        joins = is_hybrid & table[end].isin(inner.index)
        table.loc[joins, "group"], table.loc[joins, "circuits"] = table.loc[joins, end].map(inner), 1.0
