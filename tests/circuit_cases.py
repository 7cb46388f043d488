"""Cases with AC candidates: a pair of buses to work out on paper, and tiny random grids to enumerate."""

import itertools

import numpy as np
import pandas as pd
from paper_cases import paper_network
from scipy.optimize import milp

WHOLE = {"whole_circuits": True}
KVL = {**WHOLE, "candidate_kvl": True}
VOLL = 1000


def pair(settings=None, tables=None, **candidate):
    """B needs 100 MW. Power costs 10 at A and 50 at B. The line between carries 40 MW at x = 0.1."""
    lines = "line,from_bus,to_bus,kind,x_pu,max_mw\nAB,A,B,preserved,0.1,40"
    row = {"line": "new", "from_bus": "A", "to_bus": "B", "x_pu": 0.2, "max_mw": 60, "cost": 300, **candidate}
    given = {"lines": lines, "candidate_lines": pd.DataFrame([row]), **(tables or {})}
    return paper_network(settings, **given)


def random_grid(seed):
    """Tables with islands, unrated and one-sided lines, negative reactances and an HVDC candidate."""
    rng = np.random.default_rng(seed)
    buses = [f"b{i}" for i in range(rng.integers(4, 7))]

    def branches(prefix, count):
        table = pd.DataFrame([rng.choice(buses, 2, replace=False) for _ in range(count)])
        table.columns = ["from_bus", "to_bus"]
        rating = rng.uniform(20, 90, count)
        return table.assign(
            line=[f"{prefix}{i}" for i in range(count)],
            x_pu=rng.uniform(0.05, 0.6, count) * rng.choice([1, -0.4], count, p=[0.85, 0.15]),
            max_mw=rating,
            reverse_max_mw=rating * rng.choice([1, 0.4], count),
        )

    lines = branches("old", rng.integers(1, 6)).assign(kind="preserved")
    lines.loc[rng.random(len(lines)) < 0.25, ["max_mw", "reverse_max_mw"]] = np.nan
    new = branches("new", 5).assign(
        cost=rng.uniform(200, 3000, 5),
        max_circuits=[2, 2, 1, 1, 1],
        kind=["ac"] * 4 + [rng.choice(["ac", "dc"])],
    )
    plants = {"generator": ["g0", "g1"], "bus": buses[:2], "technology": "gas", "vom": [10, 60]}
    return {
        "buses": pd.DataFrame({"bus": buses}),
        "lines": lines,
        "candidate_lines": new,
        "generators": pd.DataFrame(plants).assign(capacity_mw=[300, 100]),
        "loads": pd.DataFrame(
            {"load": buses[1:], "bus": buses[1:], "mw": rng.uniform(10, 70, len(buses) - 1)}
        ),
    }


def costing(tables, angle_limits=None):
    """The cost of a choice of circuits, from a DC power flow that shares no code with the package.

    `angle_limits` gives (ahead, behind) for the candidates, and holds across those that are not built.
    """
    buses, new, plants = pd.Index(tables["buses"]["bus"]), tables["candidate_lines"], tables["generators"]
    lines, at = pd.concat([tables["lines"], new]), np.eye(len(buses))
    demand = tables["loads"].set_index("bus")["mw"].reindex(buses, fill_value=0.0).to_numpy()
    leaving = at[buses.get_indexer(lines["from_bus"])] - at[buses.get_indexer(lines["to_bus"])]
    ratings = lines[["reverse_max_mw", "max_mw"]].fillna(np.inf).to_numpy() * [-1, 1]
    x, is_ac = lines["x_pu"].to_numpy(), (lines["kind"] != "dc").to_numpy()
    spans = np.array([(angle_limits or {}).get(name, (np.inf, np.inf)) for name in lines["line"]])
    # Columns: output, shedding, flows, angles.
    balance = np.hstack([at[:, buses.get_indexer(plants["bus"])], at, -leaving.T, 0 * at])
    prices = np.r_[plants["vom"], np.full(len(buses), VOLL), np.zeros(len(lines) + len(buses))]
    sizes = [(0, mw) for mw in [*plants["capacity_mw"], *demand]]

    def cost(circuits):
        count = np.r_[np.ones(len(tables["lines"])), circuits]
        built = count > 0
        drops = np.diag(-x / np.where(built, count, np.inf))
        kvl = np.hstack([np.zeros((len(lines), len(sizes))), drops, leaving])[is_ac]
        ahead, behind = np.where(built[:, None], 0.0, spans)[is_ac].T
        bounds = np.vstack([sizes, ratings * count[:, None], [(-np.inf, np.inf)] * len(buses)])
        rows = (np.vstack([balance, kvl]), np.r_[demand, -behind], np.r_[demand, ahead])
        return milp(prices, bounds=tuple(bounds.T), constraints=rows).fun + new["cost"].to_numpy() @ circuits

    return cost


def enumerated(tables, angle_limits=None):
    """The cost of every choice of circuits."""
    choices = itertools.product(*(range(most + 1) for most in tables["candidate_lines"]["max_circuits"]))
    cost = costing(tables, angle_limits)
    return [cost(np.array(circuits)) for circuits in choices]
