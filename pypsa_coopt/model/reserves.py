"""Planning reserve: firm capacity above peak demand, by region and year."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr
from linopy import LinearExpression

from pypsa_coopt.core.assets import number
from pypsa_coopt.core.fleet import Fleet, demand
from pypsa_coopt.core.planning_data import PlanningData
from pypsa_coopt.core.plants import area_of
from pypsa_coopt.core.retirement import size_in, solved_sizes
from pypsa_coopt.core.technologies import MOTOR_LOAD, with_technology
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.core.years import by_year
from pypsa_coopt.model.expressions import size_terms, sum_by

if TYPE_CHECKING:
    from pypsa import Network

REGION_COLUMN = "reserve_region"
CONSTRAINT = "Reserve-capacity-lower"
SHORTAGE = "reserve_shortage"


def bus_regions(n: Network) -> pd.Series:
    """The reserve region of each bus that has one."""
    region = area_of(n, REGION_COLUMN)
    return region[(region != "") & bool(PlanningData(n))]


def region_terms(n: Network) -> pd.DataFrame:
    """Each region's `reserve_margin` and `reserve_shortage_penalty`: its own, else the network's."""
    data = PlanningData(n)
    own = data.regions.reindex(pd.Index(bus_regions(n).unique(), name="region"))
    margin = number(own, "reserve_margin", data.settings.reserve_margin)
    penalty = number(own, "reserve_shortage_penalty", data.settings.reserve_shortage_penalty)
    return pd.DataFrame({"reserve_margin": margin, "reserve_shortage_penalty": penalty})


def bus_peaks(timeline: Timeline) -> pd.DataFrame:
    """Each bus's `peak_mw`, else its highest demand for electricity, by year."""
    highest = demand(timeline).groupby(timeline.year_of).max().T
    return by_year(timeline.n.c["Bus"].static, "peak_mw", timeline.years).fillna(highest)


def requirement(timeline: Timeline) -> pd.DataFrame:
    """(1 + reserve_margin) * sum(bus peaks), by region and year."""
    terms = region_terms(timeline.n)
    peaks = bus_peaks(timeline).groupby(bus_regions(timeline.n)).sum().reindex(terms.index)
    return peaks.mul(1 + terms["reserve_margin"], axis=0)


def _credits(fleet: Fleet) -> Iterator[tuple[str, pd.Series, pd.DataFrame]]:
    """For each component: its plants' regions, and their firm MW of electricity per MW of size, by year."""
    n, timeline = fleet.n, fleet.timeline
    for plants in fleet.plants:
        component = plants.component
        if component == "Generator":
            share = fleet.in_service.mul(np.where(fleet.kind == MOTOR_LOAD, -1.0, 1.0), axis=0)
        else:
            share = timeline.active(component)
        credit = by_year(with_technology(n, component), "capacity_credit", timeline.years, 0.0) * share
        yield component, plants.bus.map(bus_regions(n)), credit.loc[plants.bus.index] * plants.rating


def _firm(credit: pd.DataFrame, size: pd.DataFrame, region: pd.Series, regions: pd.Index) -> pd.DataFrame:
    return (credit * size.loc[credit.index]).groupby(region).sum().reindex(regions, fill_value=0.0)


def define_reserve_margins(n: Network, fleet: Fleet) -> LinearExpression | None:
    """sum(credit(g, y) * capacity(g, y) for g in r) + shortage(r, y) >= (1 + margin) * sum(peak(b, y))

    Equations [25, 26]. A link's capacity is the electricity that it can give, and motor load counts as
    negative capacity. A region with no penalty may not fall short.
    Returns the cost, sum(W(y) * penalty(r) * shortage(r, y)) [4].
    """
    penalty = region_terms(n)["reserve_shortage_penalty"]
    if penalty.empty:
        return None
    timeline, regions = fleet.timeline, penalty.index
    coords = [regions, pd.Index(timeline.years, name="year")]
    allowed = xr.DataArray(np.where(np.isfinite(penalty), np.inf, 0.0), coords=[regions])
    upper = allowed.expand_dims(year=timeline.years, axis=1)
    shortage = n.model.add_variables(0.0, upper, coords=coords, name=SHORTAGE)

    firm, needed = 1 * shortage, requirement(timeline)
    for component, region, credit in _credits(fleet):
        needed = needed - _firm(credit, size_terms(timeline, component)[1], region, regions)
        for year in timeline.years:
            members = pd.DataFrame({"group": region, "name": region.index, "weight": credit[year]})
            for name in (f"{component}-p_nom", f"{component}-{size_in(component, year)}"):
                if name in n.model.variables:
                    sizes = sum_by(n.model[name], members[members["weight"] != 0], regions)
                    firm = firm + sizes * xr.DataArray(1.0 * (coords[1] == year), coords=[coords[1]])
    n.model.add_constraints(firm, ">=", xr.DataArray(needed.to_numpy(), coords=coords), name=CONSTRAINT)
    price = np.outer(penalty.replace(np.inf, 0.0), timeline.year_weights)
    return (shortage * xr.DataArray(price, coords=coords)).sum()


def firm_capacity(fleet: Fleet) -> pd.DataFrame:
    """Credited MW in the solution, by region and year."""
    regions = region_terms(fleet.n).index
    return sum(
        _firm(credit, solved_sizes(fleet.timeline, component), region, regions)
        for component, region, credit in _credits(fleet)
    )


def reserve_shortage(fleet: Fleet) -> pd.DataFrame:
    """MW short in the solution, by region and year."""
    return (requirement(fleet.timeline) - firm_capacity(fleet)).clip(lower=0.0)
