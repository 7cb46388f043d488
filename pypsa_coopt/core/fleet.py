"""Plants and loads as the planning model sees them.

PyPSA's `p` is what a generator delivers. Its gross output is `p` plus what is curtailed.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
import pandas as pd

from pypsa_coopt.core.assets import electricity_buses, text
from pypsa_coopt.core.cycling import Storage
from pypsa_coopt.core.emissions import Emitter, emitters
from pypsa_coopt.core.plants import Plants, power_plants
from pypsa_coopt.core.retirement import share_in_service, solved_sizes
from pypsa_coopt.core.technologies import (
    CURTAILABLE,
    MOTOR_LOAD,
    PUMPED_STORAGE,
    fuel_emissions,
    with_technology,
)
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.core.years import by_year

Quantity = Callable[["Fleet"], pd.DataFrame]
"""Gives a row for each snapshot of a fleet."""
Means = Callable[[Quantity], pd.DataFrame]
"""Gives a quantity's means over every hour, as a yearly table."""


class Fleet:
    """The rates that the objective, the constraints and the accounts share."""

    def __init__(self, timeline: Timeline, means: Means | None = None) -> None:
        self.timeline, self._means = timeline, means
        self.n = timeline.n
        self.static = self.n.c["Generator"].static
        # Without planning data, a column that happens to have one of our names means nothing to us.
        self.planned = with_technology(self.n, "Generator") if timeline.data else self.static[[]]
        self.kind = text(self.planned, "kind")

    def to_sum(self, quantity: Quantity) -> pd.DataFrame:
        """A quantity that is only added up over the year, and so enters the model apart from any snapshot.

        In the model of every hour, whose snapshots are only a few, each holds the mean of all hours.
        """
        return quantity(self) if self._means is None else self.timeline.spread(self._means(quantity))

    def yearly(self, column: str, default: float = 0.0) -> pd.DataFrame:
        return by_year(self.planned, column, self.timeline.years, default)

    @cached_property
    def storage(self) -> Storage:
        return Storage(self.timeline)

    @cached_property
    def in_service(self) -> pd.DataFrame:
        """The share of each generator's `p_nom` that is in service, by year."""
        return share_in_service(self.timeline, "Generator")

    @cached_property
    def _availability(self) -> pd.DataFrame:
        active = self.timeline.spread(self.timeline.active("Generator"))
        return self.timeline.series("Generator", "p_max_pu") * active

    @cached_property
    def is_must_take(self) -> pd.DataFrame:
        """Where output follows a profile, even one of 0."""
        return (self._availability >= 0) & self.kind.isin([CURTAILABLE, PUMPED_STORAGE])

    @cached_property
    def must_take(self) -> pd.DataFrame:
        """Gross output per MW of the kinds that follow a profile; 0 for the others, and while pumping."""
        return self._availability.clip(lower=0.0) * self.kind.isin([CURTAILABLE, PUMPED_STORAGE])

    @cached_property
    def consumption(self) -> pd.DataFrame:
        """Motor load and pumping, per MW."""
        return -self._availability.clip(upper=0.0) * self.kind.isin([MOTOR_LOAD, PUMPED_STORAGE])

    @cached_property
    def plants(self) -> list[Plants]:
        return power_plants(self.timeline)

    @cached_property
    def emitters(self) -> list[Emitter]:
        """Generators first. Each states its own `emission_intensity`, else `co2_emissions / efficiency`."""
        efficiency = self.timeline.series("Generator", "efficiency")
        by_carrier = (fuel_emissions(self.n) / efficiency.where(efficiency != 0)).fillna(0.0)
        own = self.timeline.spread(self.yearly("emission_intensity", np.nan))
        return emitters(self.timeline, own.where(own.notna(), by_carrier) * (self.consumption == 0))

    @property
    def emission_intensity(self) -> pd.DataFrame:
        """The generators' tons per MWh of gross output; 0 where a fuel's tons count at what burns it."""
        return self.emitters[0].intensity

    def emitted(self, emitter: Emitter) -> pd.DataFrame:
        """Tons an hour in the solution."""
        if emitter.component == "Generator":
            return emitter.intensity * self.output
        return emitter.intensity * self.timeline.dispatch(emitter.component, emitter.attr)[emitter.bus.index]

    @cached_property
    def carbon_price(self) -> np.ndarray:
        """By snapshot, per ton."""
        price = self.timeline.data.settings.yearly("carbon_price", self.timeline.years).fillna(0.0)
        return price.loc[self.timeline.year_of].to_numpy()

    @cached_property
    def carbon_cost(self) -> pd.DataFrame:
        """What the generators pay per MWh of gross output."""
        return self.emission_intensity.mul(self.carbon_price, axis=0)

    @cached_property
    def curtailment_penalty(self) -> float:
        return float(self.timeline.data.settings.curtailment_penalty)

    @cached_property
    def dispatch(self) -> pd.DataFrame:
        """MW delivered in the solution."""
        return self.timeline.series("Generator", "p")

    @cached_property
    def sizes(self) -> pd.DataFrame:
        """`p_nom` in the solution by snapshot, less what has retired early."""
        return self.timeline.spread(solved_sizes(self.timeline, "Generator"))

    @cached_property
    def curtailed(self) -> pd.DataFrame:
        """MW curtailed in the solution."""
        unused = self.must_take * self.sizes - self.dispatch
        return unused.where(self.must_take > 0, 0.0)

    @cached_property
    def output(self) -> pd.DataFrame:
        """Gross MW in the solution; negative while consuming."""
        return self.dispatch + self.curtailed


def by_bus(series: pd.DataFrame, bus: pd.Series, buses: pd.Index) -> pd.DataFrame:
    """The series of assets, summed for each of `buses`, which a stochastic network has by scenario."""
    keys = bus.to_numpy()
    if isinstance(buses, pd.MultiIndex) and not bus.empty:
        keys = [bus.index.get_level_values("scenario"), keys]
    return series.T.groupby(keys).sum().reindex(buses, fill_value=0.0).T


def demand(timeline: Timeline) -> pd.DataFrame:
    """MW of electricity by snapshot and bus; 0 at the buses of other carriers."""
    loads = all_loads(timeline)
    return loads * loads.columns.get_level_values("name").isin(electricity_buses(timeline.n))


def all_loads(timeline: Timeline) -> pd.DataFrame:
    """What loads take, of whatever carrier, by snapshot and bus."""
    loads = timeline.n.c["Load"].static
    taken = timeline.series("Load", "p_set") * -loads["sign"] * loads["active"]
    return by_bus(taken, loads["bus"], timeline.n.c["Bus"].static.index)
