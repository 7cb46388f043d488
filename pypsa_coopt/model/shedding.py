"""Load shedding: a generator at every bus that sells at the value of lost load."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr
from linopy import LinearExpression

from pypsa_coopt.core.assets import electricity_buses, text
from pypsa_coopt.core.fleet import Fleet, by_bus, demand
from pypsa_coopt.core.internals import TERM
from pypsa_coopt.core.technologies import SHEDDING
from pypsa_coopt.model.expressions import add_limits, like, size_terms, sum_by

if TYPE_CHECKING:
    from pypsa import Network

CARRIER = "load shedding"
# Never the limit: `define_shedding_limits` follows the loads, however they are edited later.
_SIZE_MW = 1e6


def add_shedding(n: Network, value_of_lost_load: float) -> None:
    """Give each electricity bus its shedding generator, and all of them this price."""
    generators = n.c["Generator"].static
    present = text(generators, "kind") == SHEDDING
    generators.loc[present, "marginal_cost"] = float(value_of_lost_load)
    buses = electricity_buses(n).difference(generators.loc[present, "bus"], sort=False)
    if buses.empty:
        return
    if CARRIER not in n.c["Carrier"].static.index:
        n.add("Carrier", CARRIER)
    names = buses + " shedding"
    while names.isin(generators.index).any():
        names += "_"
    columns = {"carrier": CARRIER, "kind": SHEDDING, "p_nom": _SIZE_MW, "marginal_cost": value_of_lost_load}
    n.add("Generator", names, bus=buses.to_numpy(), **columns)


def define_shedding_limits(n: Network, fleet: Fleet) -> None:
    """shed(b, y, p) <= demand(b, y, p) + sum(consumption(g, y, p) * capacity(g) for g at b)   [43]

    Consumption is that of motor load and of pumped storage while it pumps.
    """
    bus = fleet.static["bus"]
    shedders = bus[fleet.kind == SHEDDING]
    if shedders.empty:
        return
    buses = pd.Index(shedders.unique(), name="bus")
    members = pd.DataFrame({"group": shedders, "name": shedders.index, "weight": 1.0})
    shed = sum_by(n.model["Generator-p"], members, buses)

    consumers = fleet.consumption.loc[:, fleet.consumption.any()]
    labels, fixed = (
        fleet.timeline.spread(table.loc[consumers.columns])
        for table in size_terms(fleet.timeline, "Generator")
    )
    for name in consumers.columns[(labels >= 0).any()]:
        per_mw = like(shed, by_bus(consumers[[name]], bus[[name]], buses))
        size = like(shed, pd.DataFrame(dict.fromkeys(buses, labels[name])))
        term = xr.Dataset({"vars": size, "coeffs": per_mw}).expand_dims(TERM, axis=-1)
        shed = shed - LinearExpression(term, n.model)
    existing = consumers * fixed
    limit = demand(fleet.timeline)[buses].clip(lower=0.0) + by_bus(existing, bus[consumers.columns], buses)
    add_limits(n.model, shed, limit, "Shedding-p-upper")
