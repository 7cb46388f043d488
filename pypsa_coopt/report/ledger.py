"""One plan's accounts, which the tables, the maps and the warnings share."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pypsa_coopt.core import assets
from pypsa_coopt.core.derived import first_scenario
from pypsa_coopt.core.fleet import Fleet
from pypsa_coopt.core.money import Currency
from pypsa_coopt.core.plants import reported_area
from pypsa_coopt.core.storage import reported_bus
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.model import reserves
from pypsa_coopt.model.results import path_shadow_prices
from pypsa_coopt.planning.hours.reading import NOISE_MW, Reading, branch_components, technology
from pypsa_coopt.planning.hours.sums import Sums, achieved, policy_amounts
from pypsa_coopt.planning.record import PlanRecord
from pypsa_coopt.studies.outcomes import outcome_table, yearly_energy

if TYPE_CHECKING:
    from pypsa_coopt.planning.plan import Plan

NO_REGION, NO_STATE, WHOLE_SYSTEM = "(no region)", "(no state)", "Whole system"
_ASSET = ["component", "name"]


class Ledger:
    """Energy is per year, and expected over the scenarios of a stochastic network."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.n = plan, plan.network
        self.timeline = Timeline(self.n)
        self.fleet = Fleet(self.timeline)
        self.hours = PlanRecord.read(self.n).hours
        """For a plan on every hour, whose snapshots are only examples."""
        self.years = self.timeline.years
        self.currency = Currency(plan.currency)

    @property
    def case_name(self) -> str:
        return "" if self.n.name == "Unnamed Network" else str(self.n.name or "")

    def static(self, component: str) -> pd.DataFrame:
        """A component's table with one row per name, even on a stochastic network."""
        return first_scenario(self.n, self.n.c[component].static)

    @cached_property
    def places(self) -> pd.DataFrame:
        """Each bus's `region` and `state`. A network without states may name countries."""
        areas = {
            "region": self._areas((reserves.REGION_COLUMN, "region"), NO_REGION),
            "state": self._areas(("state", "country"), NO_STATE),
        }
        return pd.DataFrame({**areas, "bus": reported_bus(self.n)})

    def _areas(self, columns: tuple[str, ...], blank: str) -> pd.Series:
        buses = self.static("Bus")
        for column in columns:
            if ((names := reported_area(self.n, column)) != "").any():
                return names.replace("", blank)
        return pd.Series(WHOLE_SYSTEM, index=buses.index, dtype=object)

    @property
    def sample_name(self) -> str:
        """What stands for the hours on the plan's network."""
        return "representative days" if self.plan.resolution == "days" else "operating blocks"

    def has(self, area: str) -> bool:
        """Whether any bus has a `region`, or a `state`."""
        return bool((self.places[area] != WHOLE_SYSTEM).any())

    @cached_property
    def on_offer(self) -> pd.DataFrame:
        """Each power plant that can be built, under the `component` and `name` that a plan's builds give it.

        With its `technology`, its `bus`, and its `rating` in MW of electricity per MW of its size.
        """
        parts = []
        for plants in self.fleet.plants:
            component = plants.component
            static = self.n.c[component].static
            columns = {
                "component": component,
                "name": assets.given_names(static),
                "technology": technology(self.n, component),
                "bus": plants.bus,
                "rating": plants.rating.max(axis=1),
            }
            chosen = assets.is_investment(self.n, component) & ~assets.is_transmission(self.n, component)
            table = pd.DataFrame(columns, index=static.index)
            parts.append(table[chosen & static.index.isin(plants.bus.index)])
        return pd.concat(parts, ignore_index=True).drop_duplicates(_ASSET)

    @cached_property
    def builds(self) -> pd.DataFrame:
        """All that is built in MW but transmission, with its `electric_mw`: blank unless it is a plant."""
        builds = self.plan.generation[self.plan.generation["component"] != "Store"]
        plant = self.on_offer.set_index(_ASSET).reindex(pd.MultiIndex.from_frame(builds[_ASSET]))
        return builds.assign(
            bus=np.where(plant["bus"].notna(), plant["bus"], builds["bus"]),
            electric_mw=builds["mw"] * plant["rating"].to_numpy(dtype=float),
        )

    @cached_property
    def generation(self) -> pd.DataFrame:
        """The power plants that are built, with `mw` in electricity."""
        return self.builds.assign(mw=self.builds["electric_mw"]).dropna(subset="mw")

    @cached_property
    def other_builds(self) -> pd.DataFrame:
        """What is built besides plants, stores and transmission, such as electrolysers and fuel supply."""
        return self.builds[self.builds["electric_mw"].isna()]

    @cached_property
    def grid_buses(self) -> pd.Index:
        """The buses that a map shows: those of electricity, and the ends of anything that is transmission."""
        shown = [assets.electricity_buses(self.n)]
        for component in self.branch_components:
            lines = self.n.c[component].static[assets.is_transmission(self.n, component)]
            shown += [lines["bus0"], lines["bus1"]]
        buses = self.places.index
        chosen = buses.isin(np.concatenate(shown))
        return buses[chosen] if chosen.any() else buses

    @cached_property
    def _snapshots(self) -> Reading:
        return Reading(self.timeline, path_shadow_prices(self.n))

    @cached_property
    def sums(self) -> Sums:
        """Over the hours or the blocks that the plan was made on."""
        return Sums.of(self._snapshots) if self.hours is None or self.hours.sums is None else self.hours.sums

    @cached_property
    def achieved(self) -> pd.Series:
        """The tons emitted or the share delivered, by policy, kind and year."""
        return achieved(
            self.timeline, policy_amounts(self._snapshots) if self.hours is None else self.hours.policies
        )

    @cached_property
    def energy(self) -> pd.DataFrame:
        """`sums` of the whole system, by year."""
        return yearly_energy(self.sums).reindex(self.years, fill_value=0.0)

    @cached_property
    def outcomes(self) -> pd.DataFrame:
        return outcome_table(self.timeline, self.energy, self.achieved)

    @cached_property
    def shortage(self) -> pd.DataFrame:
        """MW of planning reserve missing, by region and year."""
        if reserves.bus_regions(self.n).empty:
            return pd.DataFrame(np.zeros((0, len(self.years))), columns=self.years)
        shortage = reserves.reserve_shortage(self.fleet)
        return shortage.where(shortage > 10 * NOISE_MW, 0.0)

    @cached_property
    def has_prices(self) -> bool:
        """A solve may give no duals, as after a time limit. PyPSA then leaves every price at 0."""
        return bool(self.sums.trade["priced_snapshots"].any())

    def known(self, prices: pd.DataFrame) -> pd.DataFrame:
        """Shadow prices, blank where a 0 only means that the solve gave none."""
        return (prices if self.has_prices else prices.where(prices != 0)) + 0.0

    @cached_property
    def accounts(self) -> pd.DataFrame:
        """Each bus's cost by location, net purchases and congestion rent, as present values."""
        columns = {
            "cost_by_location_usd": self.plan.costs_by_bus.sum(axis=1).groupby(level="bus").sum(),
            "net_purchases_usd": self.sums.trade["net_purchases"],
            "congestion_rent_usd": self.sums.trade["congestion_rent"],
        }
        return pd.DataFrame(columns, index=self.places.index)

    @property
    def branch_components(self) -> list[str]:
        return branch_components(self.n)
