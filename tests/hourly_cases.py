"""Small cases with a few hours behind their blocks."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pypsa
from paper_cases import paper_case

from pypsa_coopt import InputWarning
from pypsa_coopt.assemble.vintages import charge_replacements
from pypsa_coopt.formats.sources import network_for
from pypsa_coopt.planning.options import SolveOptions
from pypsa_coopt.planning.planner import Planner

LOADS = "load,bus,mw,profile\ncity,B,100,demand"


def small_case(settings=None, **tables):
    """A paper case, without the warnings that its costs and hours are too small to be real."""
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        return paper_case(settings, **tables)


def with_hours(case, hourly):
    """The case with hours in place of its blocks. Only a reader insists on a whole year of them."""
    return replace(case, blocks=case.blocks.iloc[:0], hourly=pd.DataFrame(hourly, dtype=float))


def direct_optimum(n, gap=None):
    """The least cost by the direct method, without the time that it takes to write a plan."""
    charge_replacements(n)
    with Planner(n, SolveOptions(method="direct", gap=gap, progress=False)) as planner:
        return planner.solve("reference")[0].objective


def weather(hours, seed=0):
    rng = np.random.default_rng(seed)
    columns = {"demand": rng.uniform(0.5, 1, hours), "wind": rng.beta(1, 2, hours), "sun": rng.random(hours)}
    return pd.DataFrame(columns).round(3)


def windy_case(hourly=None, **settings):
    """Wind far from a growing city, behind a thin line; new lines, wind, sun and gas are on offer."""
    hourly = weather(24) if hourly is None else hourly
    hours, years = len(hourly), settings.get("years", [2030, 2040])
    defaults = {"years": years, "discount_rate": 0.05, "curtailment_penalty": 2, "carbon_price": 20}
    case = small_case(
        {**defaults, "blocks": 3, "peak_hours": 2, **settings},
        lines="line,from_bus,to_bus,kind,x_pu,max_mw\nAB,A,B,preserved,0.1,30",
        candidate_lines=f"line,from_bus,to_bus,max_mw,cost\nnew,A,B,50,{1000 * hours}",
        fuels="fuel,price\ngas,5\ncoal,1",
        generators="""
            generator,bus,technology,capacity_mw,vom,heat_rate,fuel,profile
            old wind,A,wind,40,1,,,wind
            coal,B,coal,40,2,10,coal,
            gas,B,gas,40,3,10,gas,
            """,
        candidate_generators=f"""
            generator,bus,technology,capex,vom,heat_rate,fuel,profile
            new wind,A,wind,{50 * hours},1,,,wind
            new sun,B,wind,{110 * hours},0,,,sun
            new gas,B,gas,{90 * hours},4,8,gas,
            """,
        loads="load,bus,mw,mw_2040,profile\ncity,B,100,140,demand",
        blocks=pd.DataFrame({"year": years, "block": "all", "hours": 1, "demand": 1, "wind": 1, "sun": 1}),
    )
    return with_hours(case, hourly)


def windy_network(hourly=None, **settings):
    return network_for(windy_case(hourly, **settings))


def every_hour_a_block(case):
    years = case.settings["years"]
    hours = case.hourly.assign(block=[f"h{hour}" for hour in case.hourly.index], hours=1.0)
    blocks = pd.concat([hours.assign(year=year) for year in years], ignore_index=True)
    settings = case.settings.without("blocks", "peak_hours")
    return replace(case, settings=settings, blocks=blocks[["year", "block", "hours", *case.hourly]])


def own_network(hours=24, seed=0):
    """A plain PyPSA network with hourly snapshots, in which load, wind, a price and a rating vary."""
    profiles = weather(hours, seed)
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2030-01-01", periods=hours, freq="h"))
    profiles.index = n.snapshots
    n.add("Bus", ["A", "B"])
    n.add("Line", "AB", bus0="A", bus1="B", x=0.1, s_nom=60, s_max_pu=0.5 + profiles["sun"] / 2)
    n.add("Load", "city", bus="B", p_set=100 * profiles["demand"])
    n.add("Generator", "gas", bus="B", p_nom=200, marginal_cost=40 + 10 * profiles["sun"])
    wind = {"bus": "A", "p_max_pu": profiles["wind"]}
    n.add("Generator", "old wind", p_nom=30, **wind)
    n.add("Generator", "new wind", p_nom_extendable=True, capital_cost=8 * hours, **wind)
    return n


def remote_wind():
    """For one hour, 100 MW at B cost 50 $/MWh from gas, or 20 $/MW of wind at A and 5 $/MW of line.

    Planned in turn, neither the wind nor the line is worth building without the other.
    """
    case = small_case(
        lines="line,from_bus,to_bus,kind,x_pu,max_mw\nAB,A,B,preserved,0.1,0",
        generators="generator,bus,technology,capacity_mw,vom\ngas,B,gas,500,50",
        candidate_generators="generator,bus,technology,capex\nwind,A,wind,20",
        candidate_lines="line,from_bus,to_bus,max_mw,cost\nnew,A,B,100,500",
    )
    return network_for(case)
