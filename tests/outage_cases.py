"""Grids with equipment of several branches, and a secure dispatch found without outage factors."""

import numpy as np
import pandas as pd
import pypsa
from scipy.optimize import linprog

LINE_TYPE = "Al/St 240/40 4-bundle 380.0"


def ring(seed):
    """Four buses with plants and loads, and the pieces that can fail: the share of each branch that is lost.

    The bank's third winding ends at a bus that holds nothing, unless the seed is odd.
    """
    rng, n = np.random.default_rng(seed), pypsa.Network()
    n.add("Bus", [*"ABCD", "star", "tertiary", "tower", "yard"], v_nom=10.0)
    lines = {
        "AB": "AB",
        "BC": "BC",
        "CD": "CD",
        "DA": ("yard", "A"),
        "double": "BD",
        "coupler": ("D", "yard"),
    }
    lines |= {"north 1": ("A", "tower"), "north 2": ("tower", "C"), "same towers": "AC"}
    windings = {
        "high": ("A", "star"),
        "middle": ("star", "C"),
        "low": ("star", "B" if seed % 2 else "tertiary"),
    }
    for component, ends in (("Line", lines), ("Transformer", windings)):
        start, end = zip(*ends.values(), strict=True)
        x, s_nom = rng.uniform(0.1, 0.3, len(ends)), rng.uniform(30, 60, len(ends))
        n.add(component, list(ends), bus0=list(start), bus1=list(end), x=x, s_nom=s_nom)
    n.lines.loc["double", ["type", "length", "num_parallel"]] = LINE_TYPE, 1.5, 2.0
    n.lines.loc["coupler", "x"] = 1e-8
    n.lines["outage_group"] = n.lines.index.map({"north 1": "north", "north 2": "north", "same towers": "AB"})
    n.lines["emergency_mw"] = n.lines["s_nom"] * rng.uniform(1, 1.2, len(lines))
    n.transformers["outage_group"] = "bank"
    n.add("Generator", [*"ABCD"], bus=[*"ABCD"], p_nom=500.0, marginal_cost=[10, *rng.uniform(40, 90, 3)])
    n.add("Load", [*"BCD"], bus=[*"BCD"], p_set=rng.uniform(60, 120, 3))
    pieces = {name: {name: 1.0} for name in ("BC", "CD", "DA")}
    pieces |= {"AB": {"AB": 1.0, "same towers": 1.0}, "double": {"double": 0.5}}
    return n, pieces | {"north": {"north 1": 1.0, "north 2": 1.0}, "bank": dict.fromkeys(windings, 1.0)}


def branches_of(n):
    n = n.copy()
    n.calculate_dependent_values()
    table = pd.concat([n.lines, n.transformers])
    emergency = table.get("emergency_mw", table["s_nom"]).fillna(table["s_nom"])
    return table[["bus0", "bus1"]].assign(
        x=table["x_pu_eff"], shift=0.0, mw=table["s_nom"], emergency=emergency
    )


def power_flow(buses, branches, lost):
    """flows = per_injection @ injections + constant, and the ratings, once these shares are taken away."""
    left = 1 - pd.Series(lost, dtype=float).reindex(branches.index, fill_value=0.0).to_numpy()
    at = np.eye(len(buses))
    incidence = at[buses.get_indexer(branches["bus0"])] - at[buses.get_indexer(branches["bus1"])]
    b = left / np.maximum(branches["x"].to_numpy(), 1e-9)
    per_injection = b[:, None] * incidence @ np.linalg.pinv(incidence.T * b @ incidence, rcond=1e-12)
    forced = b * np.radians(branches["shift"].to_numpy())
    rating = left * branches["emergency" if lost else "mw"].to_numpy()
    return per_injection, per_injection @ incidence.T @ forced - forced, rating


def secure_cost(n, branches, pieces):
    """Of the one snapshot, with a power flow for the whole grid and for the grid without each piece."""
    buses = n.buses.index
    plants = np.eye(len(buses))[:, buses.get_indexer(n.generators["bus"])]
    demand = n.loads.groupby("bus")["p_set"].sum().reindex(buses, fill_value=0.0).to_numpy()
    rows, limits = [], []
    for lost in ({}, *pieces.values()):
        per_injection, constant, rating = power_flow(buses, branches, lost)
        for sign in (1, -1):
            rows.append(sign * per_injection @ plants)
            limits.append(rating + sign * (per_injection @ demand - constant))
    balance, bounds = (
        (np.ones((1, plants.shape[1])), [demand.sum()]),
        [(0, mw) for mw in n.generators["p_nom"]],
    )
    return linprog(n.generators["marginal_cost"], np.vstack(rows), np.hstack(limits), *balance, bounds).fun


def worst_loadings(solved, branches, pieces):
    made = solved.generators_t.p.iloc[0].groupby(solved.generators["bus"]).sum()
    used = solved.loads.groupby("bus")["p_set"].sum()
    injections = made.sub(used, fill_value=0.0).reindex(solved.buses.index, fill_value=0.0).to_numpy()
    worst = {}
    for name, lost in pieces.items():
        per_injection, constant, rating = power_flow(solved.buses.index, branches, lost)
        worst[name] = (np.abs(per_injection @ injections + constant)[rating > 0] / rating[rating > 0]).max()
    return worst
