"""The branches of a network as outages see them: their ratings, their circuits, and which can fail."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pypsa_coopt.core import assets
from pypsa_coopt.core.derived import PASSIVE
from pypsa_coopt.core.settings import LIST_MARK
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.core.uprates import Uprates
from pypsa_coopt.core.years import by_year
from pypsa_coopt.errors import InputError, Problem
from pypsa_coopt.model.expressions import FLOW
from pypsa_coopt.model.kvl.branches import passive_branches
from pypsa_coopt.model.kvl.corridors import NOISE_CIRCUITS, SHIFTER, WITH_SHIFTER, Corridors, base_mva
from pypsa_coopt.model.outages.equipment import (
    BRANCHES,
    EMERGENCY,
    GROUP,
    NO_EQUIPMENT,
    emergency_ratios,
    equipment,
    listed_outages,
    occupied_buses,
    usual_ratings,
)
from pypsa_coopt.model.outages.factors import Factors
from pypsa_coopt.model.outages.losses import Outages
from pypsa_coopt.model.outages.plants import PlantOutages, fails_all
from pypsa_coopt.model.outages.topology import Participation, Topology
from pypsa_coopt.model.ratings import DIRECTIONS

if TYPE_CHECKING:
    from pypsa import Network

CORRIDOR, PLANT = "Corridor", "Generator"
CARRIED = {**FLOW, PLANT: "Generator-p"}
"""By the component of a branch's member, the variable of its flow."""
# Of the median. A branch without impedance would have no susceptance to work with.
_LEAST_IMPEDANCE = 1e-6

Sizes = Mapping[str, pd.Series]
"""By component, the size of each asset."""


def solved_sizes(n: Network) -> Sizes:
    return {component: assets.solved_size(n, component) for component in BRANCHES}


class Grid:
    """`branches` holds the lines and transformers, then the `corridors` that obey KVL, then what else fails.

    Its columns are `component`, `name`, `impedance`, `emergency`, and those of `equipment`. `emergency` is
    the rating after an outage, as a multiple of the usual one.
    """

    def __init__(self, timeline: Timeline, corridors: Corridors | None) -> None:
        self.n, self.timeline, self.corridors = timeline.n, timeline, corridors
        self.uprates = Uprates(self.n)
        self._plant_outages = PlantOutages(timeline) if fails_all(self.n) else None
        _emergency(self.n, "Link", "candidate line", self.uprates.table.index)
        table = equipment(self.n).reset_index()
        _check_listed(self.n, table)
        links = table[table["component"] == "Link"].set_index("name", drop=False).rename_axis(None)
        parts = [self._existing(table), *self._new(links), self._failing(links), *self._plants(table)]
        chosen = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
        group = chosen.groupby(["component", "branch"], sort=False).ngroup()
        self.members = pd.DataFrame(
            {
                "group": group,
                "component": chosen["component"].replace(CORRIDOR, "Link"),
                "name": chosen["name"],
            }
        )
        """The assets of each branch: its number as `group`, and their `component` and `name`."""
        branches = chosen[~group.duplicated()].reset_index(drop=True)
        self.branches = branches.drop(columns="branch").assign(name=branches["branch"])
        self.of_corridors = np.flatnonzero(branches["component"] == CORRIDOR)
        self.outage_names = (
            branches["outage"]
            .mask(branches["has_shifter"], branches["outage"] + WITH_SHIFTER)
            .to_numpy(dtype=object)
        )
        """By the number of an outage, which is that of its first branch."""
        self._outages = Outages(self.branches)
        buses = self.n.c["Bus"].static.index
        self._ends = np.column_stack([buses.get_indexer(branches[end]) for end in ("bus0", "bus1")])
        on_grid = links["is_helper"] | links["name"].isin(
            chosen.loc[chosen["component"].isin([CORRIDOR, "Link"]), "name"]
        )
        self._is_occupied = buses.isin(occupied_buses(self.n, links.index[on_grid]))
        plants = {} if self._plant_outages is None else {PLANT: self._plant_outages.fails}
        active = pd.concat({c: timeline.active(c) for c in BRANCHES} | plants)
        active = active.reindex(pd.MultiIndex.from_frame(self.members[["component", "name"]]))
        self._in_service = active.groupby(group.to_numpy()).any()
        self._ratings = None if corridors is None else corridors.ratings()
        self.poles = self._poles()
        """The DC candidates that lose one of their whole circuits at a time, if any."""

    def _poles(self) -> Corridors | None:
        links = self.n.c["Link"].static
        vintages = links[["bus0", "bus1"]].assign(
            candidate=assets.text(links, "candidate"), circuit_mw=assets.number(links, "circuit_mw"), x_pu=1.0
        )
        fails = links.index.isin(self.members.loc[self.members["component"] == "Link", "name"])
        is_dc = (assets.text(links, "kind") == "dc") & (vintages["candidate"] != "") & links["active"]
        vintages = vintages[fails & is_dc & (links["p_nom_max"] > 1.5 * vintages["circuit_mw"])]
        if vintages.empty or not (fails_all(self.n) and self.timeline.data.settings.whole_circuits):
            return None
        return Corridors(self.timeline, vintages.assign(corridor=vintages["candidate"], **{SHIFTER: False}))

    def of_poles(self) -> np.ndarray:
        """Their numbers among the branches."""
        links = self.branches[self.branches["component"] == "Link"]
        names = [] if self.poles is None else self.poles.names
        return links.index[pd.Index(links["name"]).get_indexer(names)].to_numpy(dtype=int)

    def at_stake(self, year: int, sizes: Sizes) -> np.ndarray:
        """By branch, the share of its flow that `factors` apply to: 1, but one circuit's for `poles`."""
        share = np.ones(len(self.branches))
        if self.poles is not None:
            share[self.of_poles()] = 1 / self.poles.circuits(sizes["Link"])[year].round().clip(lower=1.0)
        return share

    def _plants(self, equipment: pd.DataFrame) -> list[pd.DataFrame]:
        if self._plant_outages is None:
            return []
        names = self._plant_outages.fails.index
        bus = self._plant_outages.bus[names].to_numpy()
        table = pd.DataFrame(dict.fromkeys(("name", "branch", "known", "outage"), names), dtype=object)
        table = table.assign(component=PLANT, source=PLANT, bus0=bus, bus1=bus, spared="", circuits=1.0)
        piece = len(equipment) + np.arange(len(table))
        return [table.assign(piece=piece, has_shifter=False, impedance=np.inf, emergency=np.inf)]

    def _response(self, year: int) -> Participation | None:
        if (plants := self._plant_outages) is None:
            return None
        by_bus = (
            plants.response[year]
            .groupby(plants.bus)
            .sum()
            .reindex(self.n.c["Bus"].static.index, fill_value=0.0)
        )
        own = self.branches["name"].map(plants.response[year]).where(self.branches["component"] == PLANT)
        return Participation(by_bus.to_numpy(dtype=float), own.to_numpy(dtype=float))

    def _existing(self, table: pd.DataFrame) -> pd.DataFrame:
        """A line that only holds the angle between slack buses carries nothing, and takes no lost flow."""
        table = table[table["component"].isin(PASSIVE)]
        impedance = passive_branches(self.n)["impedance"].to_numpy(dtype=float)
        return table.assign(
            branch=table["name"],
            impedance=np.where(table["spared"] == NO_EQUIPMENT, np.inf, impedance),
            emergency=np.concatenate([_emergency(self.n, c, c, self.n.c[c].static.index) for c in PASSIVE]),
        )

    def _new(self, links: pd.DataFrame) -> list[pd.DataFrame]:
        if self.corridors is None:
            return []
        vintages = self.corridors.vintages
        table = links.loc[vintages.index].assign(
            component=CORRIDOR,
            branch=vintages["corridor"],
            impedance=vintages["x_pu"] / base_mva(self.n),
            emergency=_emergency(self.n, "Link", "candidate line", vintages.index),
        )
        return [table]

    def _failing(self, links: pd.DataFrame) -> pd.DataFrame:
        fails = links["spared"] == ""
        if self.corridors is not None:
            fails &= ~links.index.isin(self.corridors.vintages.index)
        table = links.assign(branch=assets.given_names(self.n.c["Link"].static), has_shifter=False)
        return table[fails].assign(impedance=np.inf, emergency=np.inf)

    def circuits(self, sizes: Sizes) -> pd.DataFrame:
        """By corridor and year."""
        if self.corridors is None:
            return pd.DataFrame(columns=self.timeline.years, dtype=float)
        circuits = self.corridors.circuits(sizes["Link"])
        return circuits.where(circuits > NOISE_CIRCUITS, 0.0)

    def factors(self, year: int, circuits: np.ndarray) -> Factors:
        """With these circuits in each corridor."""
        branches, present = self.branches, self._in_service[year].to_numpy(dtype=float, copy=True)
        present[self.of_corridors] = circuits
        count = branches["circuits"].to_numpy(dtype=float) * present
        count[self.of_corridors] = circuits
        impedance = branches["impedance"].to_numpy(dtype=float)
        usual = np.abs(impedance[np.isfinite(impedance) & (impedance != 0)])
        least = _LEAST_IMPEDANCE * np.median(usual) if len(usual) else 1.0
        susceptance = present / np.where(impedance == 0, least, impedance)
        is_link = (branches["component"] == "Link").to_numpy(dtype=bool) & (present > 0)
        return Factors(
            Topology(self._ends, susceptance, is_link, self._is_occupied, self._response(year)),
            self._outages.losses(count),
        )

    def shares(self, hours: Timeline) -> tuple[np.ndarray, np.ndarray]:
        """By hour and branch, the emergency rating forward and in reverse, per MW of size or per circuit."""
        passive = np.hstack([hours.series(component, "s_max_pu") for component in PASSIVE])
        sides = []
        for side in range(2):
            share = np.full((len(passive), len(self.branches)), np.inf)
            share[:, : passive.shape[1]] = passive
            if self._ratings is not None:
                share[:, self.of_corridors] = hours.spread(self._ratings[side])
            sides.append(share * self.branches["emergency"].to_numpy(dtype=float))
        return sides[0], sides[1]

    def directional(self, year: int) -> tuple[np.ndarray, np.ndarray]:
        """By branch, the emergency limits in MW that hold whatever its size."""
        sides = []
        for column in DIRECTIONS:
            own = [by_year(self.n.c[c].static, column, [year], np.inf)[year].to_numpy() for c in PASSIVE]
            limit = np.full(len(self.branches), np.inf)
            limit[: sum(map(len, own))] = np.concatenate(own)
            sides.append(limit * self.branches["emergency"].to_numpy(dtype=float))
        return sides[0], sides[1]

    def ratings(
        self, hours: Timeline, year: int, sizes: Sizes, circuits: np.ndarray
    ) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """After an outage, forward and in reverse, with uprates: what the sizes allow, and `directional`."""
        with np.errstate(invalid="ignore"):  # An unrated line that is switched off carries nothing.
            by_size = [share * self.amounts(sizes, circuits) for share in self.shares(hours)]
        uprated = np.zeros((2, len(hours.snapshots) if self.uprates else 1, len(self.branches)))
        for component in PASSIVE:
            own = np.flatnonzero(self.branches["component"] == component)
            uprated[:, :, own] = self.uprates.added_mw(hours, component, sizes["Link"], after_outage=True)
        by_size = [np.where(np.isnan(side), 0.0, side) for side in by_size]
        return list(map(np.add, by_size, uprated)), list(map(np.add, self.directional(year), uprated))

    def amounts(self, sizes: Sizes, circuits: np.ndarray) -> np.ndarray:
        """What `shares` are of."""
        passive = np.concatenate([sizes[component].to_numpy(dtype=float) for component in PASSIVE])
        return np.r_[passive, circuits, np.ones(len(self.branches) - len(passive) - len(circuits))]


def _emergency(n: Network, component: str, kind: str, names: pd.Index) -> pd.Series:
    ratio = emergency_ratios(n, component)[names]
    if not (low := ratio.index[ratio < 1 - 1e-9]).empty:
        normal = usual_ratings(n, component)
        raise InputError(
            Problem(f"is below the usual rating of {normal[name]:g} MW", f"{kind} {name!r}", column=EMERGENCY)
            for name in low
        )
    return ratio


def _check_listed(n: Network, table: pd.DataFrame) -> None:
    if unknown := sorted(listed_outages(n).difference(table["name"], table["known"], table["outage"])):
        cause = f"is no line, transformer or link, and no {GROUP}; write {LIST_MARK} between names"
        raise InputError(Problem(cause, "the setting outages", value=name) for name in unknown)
