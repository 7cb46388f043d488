"""Random grids with named projects, and the cost of any choice of them, from power flows worked out here."""

import itertools

import numpy as np
import pandas as pd
from circuit_cases import KVL, VOLL
from paper_cases import paper_network
from scipy.optimize import linprog

SECURE = {**KVL, "security": "n-1"}
BLOCKS = pd.DataFrame({"block": ["calm", "windy"], "hours": 1, "demand": [1.0, 0.8], "wind": [0.2, 1.0]})


def random_projects(seed):
    """A ring of five buses, which no outage splits. It is offered circuits, uprates and a bipole."""
    rng, buses = np.random.default_rng(seed), [f"b{i}" for i in range(5)]
    rating = rng.integers(35, 70, 6)
    lines = pd.DataFrame(
        {
            "line": [*(f"old{i}" for i in range(5)), "tie"],
            "from_bus": [*buses, "b0"],
            "to_bus": [*np.roll(buses, 1), "b2"],
            "kind": ["preserved"] * 5 + ["dc"],
            "x_pu": [*rng.uniform(0.05, 0.4, 5), np.nan],
            "max_mw": rating,
            "emergency_mw": [*rating[:5] * rng.choice([1, 1.25], 5), np.nan],
            "parallel_circuits": [*rng.choice([1, 1, 2], 5), 2],
        }
    )
    ends = [rng.choice(buses, 2, replace=False) for _ in range(4)]
    uprated = lines.iloc[rng.permutation(5)[:2]]
    new = pd.DataFrame(ends, columns=["from_bus", "to_bus"]).assign(kind=["ac", "ac", "ac", "dc"])
    new = new.assign(x_pu=[*rng.uniform(0.05, 0.4, 3), np.nan], max_circuits=[2, 1, 1, 2])
    uprates = uprated[["from_bus", "to_bus"]].assign(
        kind="uprate", uprates=uprated["line"], profile=["", "wind"], max_circuits=1
    )
    new = pd.concat([new, uprates], ignore_index=True).assign(
        line=["one", "two", "three", "bipole", "wire", "sensor"],
        max_mw=rng.integers(25, 70, 6),
        cost=rng.uniform(100, 1500, 6),
        project=["", "pair", "", "", "pair", ""],
        exclusive=["", "", "route", "route", "", ""],
        min_circuits=[rng.choice([0, 0, 1]), 0, 0, 0, 0, 0],
    )
    plants = pd.DataFrame(
        {"generator": ["big", "mid", "small"], "bus": ["b0", "b2", "b3"], "technology": "gas"}
    )
    return {
        "buses": pd.DataFrame({"bus": buses}),
        "lines": lines,
        "candidate_lines": new,
        "generators": plants.assign(capacity_mw=[300, 120, 80], vom=[10, 60, 90]),
        "loads": pd.DataFrame({"load": buses[1:], "bus": buses[1:], "mw": rng.uniform(30, 70, 4)}).assign(
            profile="demand"
        ),
        "blocks": BLOCKS.assign(year=2030),
    }


def project_network(seed, **settings):
    return paper_network({**SECURE, **settings}, **random_projects(seed))


def choices(tables):
    """Every number of circuits that the rules of its projects allow."""
    new = tables["candidate_lines"].set_index("line")
    for counts in itertools.product(*map(range, new["min_circuits"], new["max_circuits"] + 1)):
        built = pd.Series(counts, new.index)
        if built["two"] == built["wire"] and not (built["three"] and built["bipole"]):
            yield built


def secure_cost(tables, built, fails_all=False):
    """With a power flow of its own for each outage. The columns are output, shedding and DC flows."""
    buses, new = pd.Index(tables["buses"]["bus"]), tables["candidate_lines"].set_index("line")
    plants, at = tables["generators"], np.eye(len(buses))
    added = new[(new["kind"] != "uprate") & (built > 0)]
    count = built[added.index]
    added = added.assign(x_pu=added["x_pu"] / count, max_mw=added["max_mw"] * count, parallel_circuits=count)
    lines = pd.concat([tables["lines"].set_index("line"), added])
    lines["emergency_mw"] = lines["emergency_mw"].fillna(lines["max_mw"])
    ac, dc = lines[lines["kind"] != "dc"], lines[lines["kind"] == "dc"]
    leaving, sending = (
        at[buses.get_indexer(own["from_bus"])] - at[buses.get_indexer(own["to_bus"])] for own in (ac, dc)
    )
    injected = np.hstack([at[:, buses.get_indexer(plants["bus"])], at, -sending.T])
    whole, states = np.ones(len(ac)), []
    for lost in np.diag(1 / ac["parallel_circuits"].to_numpy()):
        states.append((1 - lost, injected, "emergency_mw"))
    for column, poles in enumerate(dc["parallel_circuits"] if fails_all else [], len(plants) + len(buses)):
        states.append((whole, injected * (1 - np.eye(injected.shape[1])[column] / poles), "emergency_mw"))
    if fails_all:
        made_up, others = injected.copy(), plants["capacity_mw"].to_numpy()[1:]
        made_up[:, 0] = injected[:, 1 : len(plants)] @ others / others.sum()
        states.append((whole, made_up, "emergency_mw"))
    total, uprates = new["cost"] @ built, new[new["kind"] == "uprate"]
    for block in BLOCKS.itertuples():
        demand = block.demand * tables["loads"].set_index("bus")["mw"].reindex(buses, fill_value=0).to_numpy()
        gain = uprates["max_mw"] * built[uprates.index] * np.where(uprates["profile"] == "", 1, block.wind)
        gain = gain.groupby(uprates["uprates"]).sum().reindex(ac.index, fill_value=0.0)
        rows, limits = [], []
        for left, injections, rating in [(whole, injected, "max_mw"), *states]:
            b = left / ac["x_pu"].to_numpy()
            flows = b[:, None] * leaving @ np.linalg.pinv(leaving.T * b @ leaving)
            for sign in (1, -1):
                rows.append(sign * flows @ injections)
                limits.append(left * (ac[rating] + gain).to_numpy() + sign * flows @ demand)
        prices = np.r_[plants["vom"], np.full(len(buses), VOLL), np.zeros(len(dc))]
        bounds = [*((0, mw) for mw in [*plants["capacity_mw"], *demand]), *((-mw, mw) for mw in dc["max_mw"])]
        balance = injected.sum(axis=0, keepdims=True), [demand.sum()]
        total += linprog(prices, np.vstack(rows), np.hstack(limits), *balance, bounds).fun
    return total


def circuits_of(plan, tables):
    new = tables["candidate_lines"].set_index("line")
    return (
        plan.transmission.groupby("name")["mw"].sum().reindex(new.index, fill_value=0) / new["max_mw"]
    ).round()
