"""Storage as the grid sees it: what it gives, what it takes, and what it loses on the way.

It is a storage unit or a store at an electricity bus, or a bus of its own that links fill from the grid and
empty into it. A bus that also has a load, or a link to another carrier, is a sector and no storage.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pypsa_coopt.core.assets import electricity_buses, number, text
from pypsa_coopt.core.derived import PASSIVE
from pypsa_coopt.core.horizon import STORAGE_CYCLES
from pypsa_coopt.core.storage import LEVEL, OWNER
from pypsa_coopt.core.technologies import CURTAILABLE, PUMPED_STORAGE, SHEDDING, with_technology
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.core.years import by_year

if TYPE_CHECKING:
    from pypsa import Network

SHEDDING_CARRIER = "shed|^load$"
"""Matches the carrier of a user's own shedding generators. PyPSA-Eur's is `load`."""
_ROUNDING = 1e-9
_TRAITS = {
    "name": "first",
    "bus": "first",
    "efficiency_in": "min",
    "efficiency_out": "min",
    "leaks": "max",
    "has_inflow": "max",
    "carries": "max",
    "is_renewable": "max",
}
"""How those of a storage follow from those of its assets."""


@dataclass(frozen=True, eq=False)
class Term:
    """One of PyPSA's hourly variables, times a factor."""

    component: str
    attr: str
    factors: pd.DataFrame
    """By snapshot and asset."""
    storage: np.ndarray
    """For each asset, the position of its storage in `Storage.table`."""

    def times(self, weights: pd.Series) -> Term:
        """With a weight for each storage, and without the assets for which that is 0."""
        own = weights.to_numpy(dtype=float)[self.storage]
        return replace(self, factors=(self.factors * own).loc[:, own != 0], storage=self.storage[own != 0])


@dataclass(frozen=True, eq=False)
class Flow:
    """MW for each storage:  sum(terms) + pumping * max(0, -output)"""

    terms: list[Term]
    pumping: pd.Series


class Storage:
    """All of a network's, in the snapshots of a timeline. That of a stochastic network is left out."""

    def __init__(self, timeline: Timeline) -> None:
        self.timeline, n = timeline, timeline.n
        self.links = _links_of_own_buses(n)
        """With the `inner` and the `grid` bus of each."""
        grid = electricity_buses(n).difference(self.links["inner"])
        self._units, self._stores = _at(n, "StorageUnit", grid), _at(n, "Store", grid)
        self._inner_stores = _at(n, "Store", self.links["inner"])

    def __bool__(self) -> bool:
        return bool(len(self._units) or len(self._stores) or len(self.links))

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each storage: its `name`, its `bus` on the grid, and what kind it is."""
        own = Timeline(self.timeline.n)  # The kind must not depend on the hours at hand.
        table = pd.concat(self._traits(own)).groupby(level=0).agg(_TRAITS)
        leaks, inflow, carries, renewable = (
            table[trait] > 0 for trait in ("leaks", "has_inflow", "carries", "is_renewable")
        )
        takes, trip = table["efficiency_in"].notna(), table["efficiency_in"] * table["efficiency_out"]
        is_reservoir, converts = inflow | ~takes, trip < 1 - _ROUNDING
        loses = ~is_reservoir & (converts | (leaks & (trip <= 1 + _ROUNDING)))
        is_closed = ~carries & _is_weighted_evenly(own)
        return table[["name", "bus"]].assign(
            converts=converts,
            pumps=inflow & takes,
            is_renewable=renewable & is_reservoir,
            loses_intake=loses & is_closed,
            loses_by_rates=loses & ~is_closed,
        )

    @cached_property
    def output(self) -> list[Term]:
        """MW into the grid."""
        units, efficiency = (
            self._term("StorageUnit", "p_dispatch", "sign"),
            self._term("Link", "p", "efficiency"),
        )
        from_grid = self.links["from_grid"].to_numpy(dtype=bool)
        return [
            units,
            replace(units, attr="p_store", factors=-units.factors),
            self._term("Store", "p", "sign"),
            replace(efficiency, factors=efficiency.factors * ~from_grid - from_grid),
        ]

    def lost(self, chosen: pd.Series | bool = True) -> Flow:
        """lost(s) = -output(s), for storage that gives nothing in a year but what it took in that year

        With an initial level, or one from another year, it is the conversion losses and the standing loss.
        A reservoir could spill whatever it pumps, so for it  lost(s) = max(0, -output(s)).
        """
        table = self.table
        terms = [term.times(-1.0 * (table["loses_intake"] & chosen)) for term in self.output]
        if (by_rates := table["loses_by_rates"] & chosen).any():
            terms += [term.times(by_rates) for term in self._losses_by_rates()]
        return Flow(terms, 1.0 * (table["pumps"] & chosen))

    def renewable(self, sources: pd.Index, buses: pd.Index) -> Flow:
        """renewable(s) = output(s) for a renewable reservoir at `sources`, else -lost(s) at `buses`"""
        covered, is_renewable = self.table["bus"].isin(buses), self.table["is_renewable"]
        lost, minus = self.lost(covered & ~is_renewable), pd.Series(-1.0, self.table.index)
        given = [term.times(self.table["bus"].isin(sources) & is_renewable) for term in self.output]
        return Flow(given + [term.times(minus) for term in lost.terms], -lost.pumping)

    def solved(self, flow: Flow) -> np.ndarray:
        """MW by snapshot and storage."""
        pumped = np.maximum(-self._added(self._values(self.output)), 0.0) if flow.pumping.any() else 0.0
        return self._added(self._values(flow.terms)) + pumped * flow.pumping.to_numpy()

    def both_ways(self) -> tuple[np.ndarray, np.ndarray]:
        """The MW that the solution takes from the grid, and those that it gives, by snapshot and storage."""
        values = list(self._values(self.output))
        taken, given = (
            self._added((storage, np.maximum(sign * mw, 0.0)) for storage, mw in values) for sign in (-1, 1)
        )
        return taken, given

    def _values(self, terms: list[Term]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for term in terms:
            if len(term.storage):
                dispatch = self.timeline.dispatch(term.component, term.attr)[term.factors.columns]
                yield term.storage, dispatch.to_numpy() * term.factors.to_numpy()

    def _added(self, values: Iterable[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
        total = np.zeros((len(self.table), len(self.timeline.snapshots)))
        for storage, mw in values:
            np.add.at(total, storage, mw.T)
        return total.T

    @cached_property
    def _positions(self) -> dict[str, pd.Series]:
        """By component and asset, that of its storage: units, then stores, then buses."""
        units, stores = len(self._units), len(self._stores)
        buses = pd.Index(self.links["inner"].unique())
        inner = {"Link": self.links["inner"], "inner": self._inner_stores["bus"]}
        return {
            "StorageUnit": pd.Series(np.arange(units), self._units.index),
            "Store": pd.Series(units + np.arange(stores), self._stores.index),
            **{key: pd.Series(units + stores + buses.get_indexer(at), at.index) for key, at in inner.items()},
        }

    def _term(self, component: str, attr: str, factor: str, group: str = "") -> Term:
        positions = self._positions[group or component]
        factors = self.timeline.series(component, factor)[positions.index]
        return Term(component, attr, factors, positions.to_numpy())

    def _losses_by_rates(self) -> Iterator[Term]:
        """A unit's round trip is charged as it fills, so that its initial level leaves it free of losses."""
        sign, into, out, leak = (
            self._term("StorageUnit", "p_store", factor)
            for factor in ("sign", "efficiency_store", "efficiency_dispatch", "standing_loss")
        )
        yield replace(sign, factors=sign.factors * (1 - into.factors * out.factors))
        yield replace(leak, attr=LEVEL["StorageUnit"], factors=sign.factors * out.factors * leak.factors)
        for group in ("Store", "inner"):
            yield self._term("Store", LEVEL["Store"], "standing_loss", group)
        links = self._term("Link", "p", "efficiency")
        yield replace(links, factors=1 - links.factors)

    def _traits(self, own: Timeline) -> Iterator[pd.DataFrame]:
        """Of each asset, by the position of its storage. A way that it cannot go has no efficiency."""
        n = own.n
        if len(units := self._units):
            into, out, least, inflow = (
                own.series("StorageUnit", attr)[units.index]
                for attr in ("efficiency_store", "efficiency_dispatch", "p_min_pu", "inflow")
            )
            # A case's river may run dry in all of a few snapshots.
            river = (inflow != 0).any() | (by_year(units, "source_inflow", own.years, 0.0) > 0).any(axis=1)
            yield self._described(own, "StorageUnit", "StorageUnit", units["bus"]).assign(
                efficiency_in=into.min().where(least.min() < 0).to_numpy(),
                efficiency_out=out.min().to_numpy(),
                has_inflow=river.to_numpy(dtype=float),
            )
        if len(self._stores):
            described = self._described(own, "Store", "Store", self._stores["bus"])
            yield described.assign(efficiency_in=1.0, efficiency_out=1.0, has_inflow=0.0)
        if len(self._inner_stores):
            yield self._described(own, "Store", "inner", None).assign(is_renewable=0.0)
        if len(links := self.links):
            efficiency = own.series("Link", "efficiency")[links.index]
            forward, back = efficiency.min(), 1 / efficiency.max()
            out = back.where(links["from_grid"], forward).where(links["gives"])
            yield self._described(own, "Link", "Link", links["grid"]).assign(
                efficiency_in=forward.where(links["from_grid"], back).where(links["takes"]).to_numpy(),
                efficiency_out=out.to_numpy(),
                has_inflow=links["inner"].isin(_supplied_buses(n)).to_numpy(dtype=float),
            )

    def _described(self, own: Timeline, component: str, group: str, bus: pd.Series | None) -> pd.DataFrame:
        positions = self._positions[group]
        static = with_technology(own.n, component).loc[positions.index]
        owner = text(static, OWNER)
        traits = pd.DataFrame({"name": owner.where(owner != "", static.index.to_numpy()), "bus": bus})
        traits = traits.assign(is_renewable=number(static, "renewable", 0.0), leaks=0.0, carries=0.0)
        if component in STORAGE_CYCLES:
            traits["leaks"] = own.series(component, "standing_loss").max()
            traits["carries"] = 1.0 * _starts_with_energy(own, component)
        return traits.set_axis(positions.to_numpy())


def curtailable_plants(n: Network) -> pd.Index:
    """The generators on which the curtailment penalty falls, built or not."""
    static = with_technology(n, "Generator")
    return static.index[text(static, "kind").isin([CURTAILABLE, PUMPED_STORAGE]) & static["active"]]


def _at(n: Network, component: str, buses: pd.Index | pd.Series) -> pd.DataFrame:
    static = n.c[component].static
    return static[static["active"] & static["bus"].isin(buses) & (not n.has_scenarios)]


def _supplied_buses(n: Network) -> pd.Series:
    """Those with a generator that does not stand for lost load."""
    static = n.c["Generator"].static
    sheds = (text(static, "kind") == SHEDDING) | static["carrier"].str.contains(SHEDDING_CARRIER, case=False)
    return static.loc[static["active"] & ~sheds, "bus"]


def _links_of_own_buses(n: Network) -> pd.DataFrame:
    """Those that fill or empty a bus of storage.

    Users often leave such a bus PyPSA's default carrier. So it may be an electricity bus, if it has nothing
    but stores, and links to one other bus.
    """
    static = n.c["Link"].static
    static = static[static["active"] & (not n.has_scenarios)]
    electric, stored = electricity_buses(n), _at(n, "Store", n.c["Bus"].static.index)["bus"]
    sides = [
        pd.DataFrame({"inner": static[inner], "grid": static[grid], "from_grid": grid == "bus0"})
        for inner, grid in (("bus1", "bus0"), ("bus0", "bus1"))
    ]
    ends = pd.concat(sides)
    ends = ends[~ends["inner"].isin(electric) | ends["inner"].isin(stored)]
    if ends.empty:
        return ends
    further = static.filter(regex=r"^bus([2-9]|\d\d+)$").fillna("")
    is_sector = ~ends["grid"].isin(electric) | (further != "").any(axis=1)[ends.index].to_numpy()
    neighbours = ends.groupby("inner")["grid"].transform("nunique").to_numpy()
    is_grid = ends["inner"].isin(electric) & ((neighbours > 1) | ends["inner"].isin(_supplied_buses(n)))
    others = [
        n.c[component].static.filter(regex=r"^bus\d*$")[n.c[component].static["active"]]
        for component in sorted({"Load", "StorageUnit", "Process", *PASSIVE} & n.all_components)
    ]
    used = np.concatenate(
        [part.to_numpy().ravel() for part in (*others, further, ends["inner"][is_sector | is_grid])]
    )
    ends = ends[~ends["inner"].isin(used)]
    ends = ends[~ends["grid"].isin(ends["inner"])]
    own = Timeline(n)
    forward = own.series("Link", "p_max_pu")[ends.index].max() > 0
    back = own.series("Link", "p_min_pu")[ends.index].min() < 0
    ends = ends.assign(
        takes=forward.where(ends["from_grid"], back), gives=back.where(ends["from_grid"], forward)
    )
    return ends[ends.groupby("inner")[["takes", "gives"]].transform("any").all(axis=1)]


def _starts_with_energy(own: Timeline, component: str) -> pd.Series:
    """Whether an asset may give energy in a year that it has not taken in that year."""
    static, level = own.n.c[component].static, LEVEL[component]
    cyclic, yearly, restarts = (static[switch].astype(bool) for switch in STORAGE_CYCLES[component])
    if not own.n.has_periods:
        yearly = restarts = cyclic & False
    starts_empty = static[f"{level}_initial"] == 0
    if component == "Store":
        starts_empty &= own.series(component, "e_min_pu").min() >= 0
    serves_once = own.active(component).sum(axis=1) <= 1
    return ~(yearly | starts_empty.where(restarts, serves_once & (cyclic | starts_empty)))


def _is_weighted_evenly(own: Timeline) -> bool:
    """Whether a MWh in store counts the same in every snapshot of a cycle."""
    if own.data.days or own.data.weather_year_hours:
        return True
    weights = own.n.snapshot_weightings.loc[own.snapshots]
    ratios = weights[["objective", "generators"]].div(weights["stores"], axis=0).groupby(own.year_of)
    return bool(np.allclose(ratios.min(), ratios.max(), rtol=_ROUNDING, atol=0, equal_nan=True))
