"""The candidate generators: where the thermal ones can go, and what they all cost."""

import numpy as np
import pandas as pd

from .fleet import FIXED_PV, fuel_names, nearest_bus
from .sources import Source, stated

# An area has one gas bus, and another for each this many MW of its peak or part thereof.
MW_PER_GAS_BUS = 2500
GAS_MW = 2000
BIOMASS_BUSES, BIOMASS_MW, FORESTED = 25, 100, ("PNW", "CALN")
DC_OVER_AC = 1.3
# A 230 kV circuit from the site to its bus: $1M a mile for 420 MW.
SPUR_COST_PER_MW_MILE = 2400
_CAPEX = ["capex", "capex_2020", "capex_2026"]


def thermal_options(buses: pd.DataFrame, loads: pd.DataFrame, fleet: pd.DataFrame) -> pd.DataFrame:
    """Gas where load and thermal plants are, biomass by load in forested regions, and geothermal fields."""
    peak = loads.set_index("bus")["mw_2032"].reindex(buses.index, fill_value=0.0)
    thermal = fleet[fleet["fuel"] != ""].groupby("bus")["capacity_mw"].sum()
    rank = peak.add(thermal, fill_value=0).groupby(buses["area"]).rank(ascending=False, method="first")
    seats = 1 + np.ceil(peak.groupby(buses["area"]).transform("sum") / MW_PER_GAS_BUS)
    gas = peak[rank[peak.index] <= seats].clip(lower=GAS_MW).round(-2)
    forested = peak[buses["weather"].isin(FORESTED)].nlargest(BIOMASS_BUSES).index
    limits = {
        "Gas CCGT": gas,
        "Gas CT": gas,
        "Biomass": pd.Series(BIOMASS_MW, index=forested),
        "Geothermal": _geothermal_limits(buses, fleet),
    }
    options = pd.concat(limits, names=["technology", "bus"]).rename("max_mw").reset_index()
    return options.assign(
        option=options["technology"], profile="available " + options["technology"], miles=0.0
    )


def priced(options: pd.DataFrame, buses: pd.DataFrame, source: Source) -> pd.DataFrame:
    """The `candidate_generators` table, in dollars of 2017 per MW of AC capacity."""
    options = options.join(buses[["state", "zone", "resource_zone"]], on="bus").reset_index(drop=True)
    figures = stated("new_plants").loc[options["option"]].set_axis(options.index)
    panels = np.where(options["option"] == FIXED_PV, DC_OVER_AC, 1.0)
    per_mw = 1000 * figures["to_2017_dollars"] * panels

    zone = options["resource_zone"].where(figures["reeds_name"] == "wind-ons_1", options["zone"])
    regional = source.cost_multipliers.reindex(pd.MultiIndex.from_arrays([figures["reeds_name"], zone]))
    capex = figures[_CAPEX].mul(per_mw * regional.fillna(1.0).to_numpy(), axis=0)
    table = options[["bus", "technology"]].assign(
        max_mw=(options["max_mw"] / panels).round(),
        **capex.add(SPUR_COST_PER_MW_MILE * options["miles"], axis=0).round(-3),
        heat_rate=figures["heat_rate"],
        fuel=fuel_names(options),
        vom=figures["vom"],
        fom=(figures["fom"] * per_mw).round(-1),
        profile=options["profile"],
        site=options["site"].fillna(""),
        site_max_mw=options["site_max_mw"].round(),
    )
    names = options["bus"] + " new " + options["technology"].replace({FIXED_PV: "PV"})
    return table.set_axis(pd.Index(names, name="generator")).sort_index()


def _geothermal_limits(buses: pd.DataFrame, fleet: pd.DataFrame) -> pd.Series:
    """Each state's identified resource less what it already has, shared between its fields."""
    plants, fields = fleet[fleet["technology"] == "Geothermal"], stated("geothermal_fields")
    built = plants.groupby(plants["bus"].map(buses["state"]))["capacity_mw"].sum()
    left = stated("states")["geothermal_resource_mw"].sub(built, fill_value=0)
    return (fields["state"].map(left) * fields["share"]).groupby(nearest_bus(fields, buses)).sum()
