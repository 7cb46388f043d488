"""What a plan's dispatch comes to over every hour."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pypsa_coopt.core import store
from pypsa_coopt.core.fleet import Fleet
from pypsa_coopt.model.costs import operating_costs_by_bus
from pypsa_coopt.model.emitted import must_take_tons, tons_of_loads
from pypsa_coopt.model.objective import curtailable_cost
from pypsa_coopt.planning.hours.reading import Reading
from pypsa_coopt.planning.hours.stretches import Stretch
from pypsa_coopt.planning.hours.sums import Sums, added, policy_amounts
from pypsa_coopt.planning.hours.views import Viewer, Views
from pypsa_coopt.solver.resources import on_one_thread

_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Accounts:
    """Costs are present values. Energy and tons are those of one year: the mean of its weather years."""

    costs: pd.DataFrame
    """The operating terms, by `year` and `bus`."""
    weather_years: pd.DataFrame
    """By `year` and `weather_year`, as if alone: the operating `cost`, `shed_mwh`, `curtailed_mwh`."""
    policies: pd.DataFrame
    """By `policy`, `kind` and `year`: the `amount` in tons or MWh, and the `base` of a share."""
    sums: Sums | None = None
    views: Views | None = None

    @classmethod
    @on_one_thread()
    def of(cls, stretches: Iterable[Stretch], *, with_sums: bool = True, with_views: bool = True) -> Accounts:
        """From stretches that hold every hour once. The other cores are left to whatever dispatches them."""
        tables, sums, viewer = [], [], Viewer()
        for stretch in stretches:
            reading = Reading(stretch.timeline, stretch.path_prices, stretch.year)
            tables.append(_tables(stretch, reading))
            if with_sums:
                sums.append(Sums.of(reading))
            if with_views:
                viewer.see(stretch, reading)
        costs, weather_years, amounts = map(added, zip(*tables, strict=True))
        return cls(
            costs,
            weather_years,
            amounts,
            Sums.together(sums) if with_sums else None,
            viewer.views() if with_views else None,
        )

    @property
    def totals(self) -> pd.DataFrame:
        """By year: the operating terms, `other` for what else the objective charges, and the MWh."""
        terms, means = self.costs.groupby("year").sum(), self.weather_years.groupby("year").mean()
        other = means["cost"] - terms.sum(axis=1)
        other = other.where(other.abs() > _ROUNDING * terms.abs().sum(axis=1).clip(lower=1e3), 0.0)
        return terms.assign(other=other).join(means.drop(columns="cost"))

    def by_weather_year(self, yearly_costs: pd.Series) -> pd.DataFrame:
        """`weather_years`, by `weather_year` first, with all costs in place of the operating ones alone."""
        table = self.weather_years
        others = yearly_costs - table["cost"].groupby("year").mean()
        return table.assign(cost=table["cost"].add(others, level="year")).swaplevel().sort_index()

    def packed(self) -> dict[str, Any]:
        """As JSON."""
        own = {name: table for name, table in vars(self).items() if isinstance(table, pd.DataFrame)}
        parts = {"sums": self.sums, "views": self.views}
        return pack_tables(own) | {name: pack_tables(vars(part)) for name, part in parts.items() if part}

    @classmethod
    def unpacked(cls, packed: Mapping[str, Any]) -> Accounts:
        own = dict(packed)
        sums, views = (unpack_tables(own.pop(name, {})) for name in ("sums", "views"))
        return cls(
            **unpack_tables(own), sums=Sums(**sums) if sums else None, views=Views(**views) if views else None
        )


def pack_tables(tables: Mapping[str, pd.DataFrame]) -> dict[str, Any]:
    """As JSON, each with its index."""
    return {name: {"keys": list(t.index.names), **store.pack(t.reset_index())} for name, t in tables.items()}


def unpack_tables(packed: Mapping[str, Any]) -> dict[str, pd.DataFrame]:
    return {name: store.unpack(table).set_index(table["keys"]) for name, table in packed.items()}


def hourly_costs(stretch: Stretch, fleet: Fleet) -> np.ndarray:
    """The present value of each hour's operation.

    That is what the objective charges on its variables, and what it puts on sizes and constants for the hour.
    """
    timeline, size = fleet.timeline, fleet.sizes.where(fleet.is_must_take, 0.0).to_numpy()
    apart = np.einsum("ij,ij->i", curtailable_cost(fleet).to_numpy(), size)
    if fleet.carbon_price.any():
        tons = np.einsum("ij,ij->i", must_take_tons(fleet).to_numpy(), size)
        apart += (tons + tons_of_loads(fleet).sum(axis=1).to_numpy()) * fleet.carbon_price
    return np.asarray(stretch.charged + apart * timeline.cost_weights)


def _tables(stretch: Stretch, reading: Reading) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    fleet, hours = reading.fleet, stretch.year.hours
    timeline = fleet.timeline
    by_hour = {
        "year": stretch.year.year,
        "weather_year": hours.weather_year[stretch.rows],
        "cost": hourly_costs(stretch, fleet),
        "shed_mwh": reading.shed.to_numpy().sum(axis=1) * timeline.hours,
        "curtailed_mwh": reading.weather_driven[1].to_numpy().sum(axis=1) * timeline.hours,
    }
    weather_years = pd.DataFrame(by_hour).groupby(["year", "weather_year"]).sum() * len(hours.weather_years)
    return operating_costs_by_bus(fleet), weather_years, policy_amounts(reading)
