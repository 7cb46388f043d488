"""Solved studies that the report's tests share. Each is solved once, and no test may change one."""

from dataclasses import replace
from functools import cache

import pandas as pd
from paper_cases import paper_network

import pypsa_coopt as co

NOTE = "Invented <b>data</b> at $5 and $6."
WEST, EAST = "<script>alert(1)</script>", "=1+1"
WINDY, CITY, WIND = "$x$", "東京</svg>", "</script>_wind $\\nope$"


@cache
def remote_wind():
    """A's coal is used up and the line is full, so neither wind nor a line pays without the other.

    Together, 30 MW of each (30 + 10 $/MW) replace gas at 50 $/MWh, and save $300 of $4,200.
    Prices are then 30 at A, where more wind could be built, and 50 at B.
    """
    n = paper_network(
        buses="bus,region,state,lat,lon\nA,West,WY,42.9,-106.3\nB,East,CO,39.7,-105.0",
        lines="line,from_bus,to_bus,kind,x_pu,max_mw\nAB,A,B,preserved,0.1,40",
        technologies="""
            technology,kind,emission_rate,capacity_credit
            coal,dispatchable,0.1,1
            gas,dispatchable,0.05,1
            WC1B1,curtailable,,
            WC2B3,curtailable,,
            """,
        generators="generator,bus,technology,capacity_mw,vom,heat_rate\nold,A,coal,60,20,10\ndear,B,gas,500,50,8",
        loads="load,bus,mw\ntown,A,20\ncity,B,100",
        candidate_generators="""
            generator,bus,technology,capex,max_mw
            good,A,WC1B1,30,50
            poor,B,WC2B3,70,50
            peaker,B,gas,99,50
            """,
        candidate_lines="line,from_bus,to_bus,max_mw,cost,max_circuits\nBA,B,A,15,150,2",
    )
    return n.coopt.compare(iterations=2, method="direct", progress=False)


@cache
def remote_wind_tables():
    return co.tables(remote_wind())


@cache
def odd_names():
    """As `remote_wind`, over two years with a lead time, under names that look like code."""
    frame = pd.DataFrame
    ends = {"from_bus": WINDY, "to_bus": CITY}
    n = paper_network(
        {"name": WEST, "note": NOTE, "years": [2030, 2031], "lead_time": 1},
        buses=frame({"bus": [WINDY, CITY], "region": [WEST, EAST], "state": ["@x", "+y"]}),
        lines=frame([{"line": "-old", **ends, "kind": "preserved", "x_pu": 0.1, "max_mw": 40}]),
        technologies=frame({"technology": ["gas", WIND], "kind": ["dispatchable", "curtailable"]}),
        generators=frame(
            {"generator": ["a", "b"], "bus": [WINDY, CITY], "technology": "gas", "capacity_mw": [40, 500]}
        ).assign(vom=[20, 50]),
        loads=frame([{"load": "city", "bus": CITY, "mw": 100}]),
        candidate_generators=frame([{"generator": "=new()", "bus": WINDY, "technology": WIND, "capex": 30}]),
        candidate_lines=frame([{"line": "=line", **ends, "max_mw": 30, "cost": 300, "max_circuits": 1}]),
    )
    return n.coopt.compare(iterations=1, method="direct", progress=False)


def stopped_early(study, slack=100.0):
    """The study as if its co-optimization had reached the time limit."""
    plan = study.cooptimized
    return replace(study, cooptimized=replace(plan, status="time_limit", lower_bound=plan.total_cost - slack))


def by(table, *keys):
    return table.drop(columns="scenario").set_index(list(keys))
