"""A dispatch in a planner's terms, by snapshot. Yearly sums and hourly views are drawn from it."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pypsa_coopt.core import assets
from pypsa_coopt.core.cycling import SHEDDING_CARRIER
from pypsa_coopt.core.fleet import Fleet, by_bus, demand
from pypsa_coopt.core.technologies import CURTAILABLE, PUMPED_STORAGE, SHEDDING
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.core.uprates import Uprates
from pypsa_coopt.core.years import by_year
from pypsa_coopt.temporal.network_hours import Year

if TYPE_CHECKING:
    from pypsa import Network

NOISE_MW = 1e-4
"""Less than this is the solver's tolerance, not a shortfall or a build."""
AT_LIMIT_MW = 0.01


class Reading:
    """Of a network's own snapshots, or of some hours of `year`."""

    def __init__(self, timeline: Timeline, path_prices: pd.DataFrame, year: Year | None = None) -> None:
        self.timeline, self.n, self.fleet = timeline, timeline.n, Fleet(timeline)
        self.path_prices, self._year = path_prices, year
        self._electric = assets.electricity_buses(self.n)
        self._is_plant = self.fleet.static["bus"].isin(self._electric)

    @cached_property
    def _is_shedding(self) -> pd.Series:
        """Our shedding generators, and a user's own, whose carrier says `shed` or is PyPSA-Eur's `load`."""
        by_name = technology(self.n, "Generator").str.contains(SHEDDING_CARRIER, case=False)
        return (by_name & (self.fleet.kind == "") & self._is_plant) | (self.fleet.kind == SHEDDING)

    @cached_property
    def prices(self) -> pd.DataFrame:
        """Money per MWh, by bus. On a stochastic network, they carry the probabilities."""
        return self.timeline.series("Bus", "marginal_price")

    @cached_property
    def demand(self) -> pd.DataFrame:
        """MW of electricity, by bus."""
        if not self.n.has_scenarios:
            return demand(self.timeline)
        loads = self.n.c["Load"].static
        taken = self.timeline.series("Load", "p") * -loads["sign"] * loads["bus"].isin(self._electric)
        return by_bus(taken, loads["bus"], self.n.c["Bus"].static.index)

    @cached_property
    def shed(self) -> pd.DataFrame:
        """MW, by shedding generator."""
        chosen = self._is_shedding.to_numpy(dtype=bool)
        return _above_noise(self.fleet.dispatch.loc[:, chosen] * self.fleet.static["sign"].to_numpy()[chosen])

    @cached_property
    def supply(self) -> pd.DataFrame:
        """Expected net MW into the electricity buses, by technology. Storage may be negative."""
        parts = []
        for component, mw, factor in self._sources():
            shares = pd.get_dummies(technology(self.n, component).where(factor != 0), dtype=float)
            weights = factor.to_numpy(dtype=float) * assets.probability(self.n, mw.columns)
            values = mw.to_numpy() @ (shares.to_numpy(dtype=float) * weights[:, None])
            parts.append(pd.DataFrame(values, index=mw.index, columns=shares.columns.astype(object)))
        return pd.concat(parts, axis=1).T.groupby(level=0).sum().T

    def _sources(self) -> Iterator[tuple[str, pd.DataFrame, pd.Series]]:
        """A component, a series, and the MW of supply in a unit of it."""
        supplies = self._is_plant & ~self._is_shedding
        yield "Generator", self.fleet.dispatch, self.fleet.static["sign"] * supplies
        for component, _, static in assets.sized_components(self.n):
            if component in ("StorageUnit", "Store"):
                yield (
                    component,
                    self.timeline.series(component, "p"),
                    1.0 * static["bus"].isin(self._electric),
                )
            elif "bus0" in static and (converts := ~assets.is_transmission(self.n, component)).any():
                for bus, taken in self.ports(component):
                    yield component, taken, -1.0 * (converts & bus.isin(self._electric))

    @cached_property
    def weather_driven(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """MW available and MW curtailed. A generator of no stated kind counts if its availability varies."""
        fleet, timeline = self.fleet, self.timeline
        per_mw, chosen = fleet.must_take, fleet.kind.isin([CURTAILABLE, PUMPED_STORAGE])
        if (own := (fleet.kind == "") & self._is_plant & ~self._is_shedding).any():
            available = timeline.series("Generator", "p_max_pu").clip(lower=0.0)
            own &= self._varies(available)
            per_mw = per_mw + available * timeline.spread(timeline.active("Generator")) * own
        counts = (chosen | own).to_numpy(dtype=bool)
        available_mw = per_mw.loc[:, counts] * fleet.sizes.to_numpy()[:, counts]
        unused = (available_mw.to_numpy() - fleet.dispatch.to_numpy()[:, counts]) * (
            available_mw.to_numpy() > 0
        )
        return available_mw, _above_noise(
            pd.DataFrame(unused, available_mw.index, available_mw.columns, copy=False)
        )

    def _varies(self, available: pd.DataFrame) -> pd.Series:
        """Over the whole year, since the sun need not rise in a stretch of it."""
        if self._year is not None and not self.n.has_scenarios:
            profiles = self._year.hours.profiles
            extremes = self._year.series_for(self.n, pd.DataFrame([profiles.min(), profiles.max()]))
            highest = extremes.get(("Generator", "p_max_pu"), pd.DataFrame()).clip(lower=0.0)
            available = highest.reindex(columns=available.columns)
        return available.max() > available.min()

    def ports(self, component: str) -> list[tuple[pd.Series, pd.DataFrame]]:
        """For each port of a kind of branch: its bus, blank if unused, and the MW taken from that bus."""
        static = self.n.c[component].static
        columns = static.filter(regex=r"^bus\d+$").columns
        return [(assets.text(static, bus), self.timeline.series(component, f"p{bus[3:]}")) for bus in columns]


def technology(n: Network, component: str) -> pd.Series:
    return assets.text(n.c[component].static, "carrier").replace("", component)


def branch_components(n: Network) -> list[str]:
    return [component for component, _, static in assets.sized_components(n) if "bus0" in static]


def flow_limits(timeline: Timeline, component: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The most MW that each branch of a solved network may carry forward and in reverse, by snapshot."""
    n = timeline.n
    if component == "Link":
        shares = timeline.series("Link", "p_max_pu"), -timeline.series("Link", "p_min_pu")
    else:
        shares = (timeline.series(component, "s_max_pu"),) * 2
    in_service = timeline.spread(timeline.active(component))
    uprated = Uprates(n).added_mw(timeline, component, assets.solved_size(n, "Link"))
    forward, reverse = (
        (
            np.minimum(
                share * assets.solved_size(n, component),
                timeline.spread(by_year(n.c[component].static, column, timeline.years, np.inf)),
            )
            + added
        ).where(in_service, 0.0)
        for share, column, added in zip(
            shares, ("forward_limit_mw", "reverse_limit_mw"), uprated, strict=True
        )
    )
    return forward, reverse


def _above_noise(mw: pd.DataFrame) -> pd.DataFrame:
    values = mw.to_numpy(dtype=float)
    return pd.DataFrame(np.where(values > NOISE_MW, values, 0.0), mw.index, mw.columns, copy=False)
