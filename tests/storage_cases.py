"""Cases with storage: cheap power up to 100 MW at 10 $/MWh, and dear power at 50."""

from dataclasses import replace

import numpy as np
import pandas as pd
from hourly_cases import LOADS, small_case, with_hours

from pypsa_coopt.formats.sources import network_for

TECHNOLOGIES = """
    technology,kind,capacity_credit,emission_rate,max_build_mw
    coal,dispatchable,1,0.1,
    gas,dispatchable,1,0.05,
    wind,curtailable,0.1,,
    battery,storage,0.5,,
    scarce,storage,0,,20
    """
PLANTS = "generator,bus,technology,capacity_mw,vom\ncheap,A,coal,100,10\ndear,B,gas,500,50"


def row(name="pack", **columns):
    """A table of one store at B."""
    cells = {"storage": name, "bus": "B", "technology": "battery", **columns}
    return pd.DataFrame([cells]).astype(str)


def storage_case(demand, settings=None, profiles=None, **tables):
    """Demand in MW, hour by hour."""
    settings = {"resolution": "hours", "blocks": 2, "peak_hours": 0, **(settings or {})}
    hourly = {"demand": np.array(demand) / 100, **(profiles or {})}
    years = settings.get("years", [2030])
    blocks = pd.DataFrame({"year": years, "block": "all", "hours": 1, **dict.fromkeys(hourly, 1)})
    defaults = {
        "technologies": TECHNOLOGIES,
        "generators": PLANTS,
        "loads": LOADS,
        "blocks": blocks,
    }
    resolution = settings.pop("resolution")
    case = with_hours(small_case(settings, **{**defaults, **tables}), hourly)
    return replace(case, settings=case.settings.changed(resolution=resolution))


def storage_network(demand=(50, 150), settings=None, profiles=None, **tables):
    """Without storage, the two hours cost 500 and 3,500."""
    return network_for(storage_case(demand, settings, profiles, **tables))


def rich_case(dates=4, seed=0, **settings):
    """Two years, a loop of lines, wind, a reservoir, and both kinds of candidate storage."""
    rng, hours = np.random.default_rng(seed), 24 * dates
    daily = np.sin(np.arange(hours) * 2 * np.pi / 24)
    wind = np.clip(np.repeat(rng.random(dates), 24) - 0.3 * daily + rng.normal(0, 0.1, hours), 0, 1)
    return storage_case(
        (100 + 40 * daily + rng.uniform(-10, 10, hours)).round(),
        {"years": [2030, 2035], "discount_rate": 0.05, **settings},
        {"wind": wind.round(3), "river": np.repeat(rng.random(dates), 24).round(2)},
        buses="bus,lat,lon,region\nA,45,-110,west\nB,40,-105,west\nC,39,-115,west",
        lines="""
            line,from_bus,to_bus,kind,x_pu,max_mw
            AB,A,B,preserved,0.1,50
            AC,A,C,preserved,0.1,80
            CB,C,B,preserved,0.1,80
            """,
        candidate_lines=f"line,from_bus,to_bus,max_mw,cost,x_pu\nnew,A,B,50,{1000 * hours},0.1",
        candidate_generators=f"generator,bus,technology,capex,profile\nfarm,A,wind,{40 * hours},wind",
        loads="load,bus,mw,mw_2035,profile\ncity,B,100,130,demand",
        storage="""
            storage,bus,technology,capacity_mw,capacity_mw_2035,energy_mwh,charge_mw,inflow_mw,profile,fom
            lake,C,battery,15,20,300,0,10,river,600
            """,
        candidate_storage=f"""
            storage,bus,technology,capex,energy_capex,duration,min_duration,charge_efficiency,standing_loss,vom,max_mw
            pack,B,battery,{4 * hours},{hours},4,,0.9,0.001,1,10
            tank,B,battery,{8 * hours},{hours},,2,0.8,,0.5,
            """,
    )


def units_only(dates=4, seed=0, **settings):
    """Both candidates have a fixed duration, and one stands behind a line."""
    case = rich_case(dates, seed, **settings)
    offered = case.candidate_storage.assign(duration=[4.0, 2.0], min_duration=np.nan, bus=["B", "A"])
    return network_for(replace(case, candidate_storage=offered))
