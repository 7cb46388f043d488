"""Cases with AC candidates: a pair of buses to work out on paper, and tiny random grids to enumerate."""

import itertools

import numpy as np
import pandas as pd
import pypsa
from paper_cases import TABLES, paper_network, table
from scipy.optimize import milp

WHOLE = {"whole_circuits": True}
KVL = {**WHOLE, "candidate_kvl": True}
VOLL = 1000
OLD_LINE = "line,from_bus,to_bus,kind,x_pu,max_mw\nAB,A,B,preserved,0.1,40"
NEW_LINE = {"line": "new", "from_bus": "A", "to_bus": "B", "x_pu": 0.2, "max_mw": 60, "cost": 300}
_NAME_COLUMNS = ["bus", "from_bus", "to_bus", "line", "generator", "load", "path"]


def pair_tables(tables=None, **candidate):
    return {"lines": OLD_LINE, "candidate_lines": pd.DataFrame([NEW_LINE | candidate]), **(tables or {})}


def pair(settings=None, tables=None, **candidate):
    """B needs 100 MW. Power costs 10 at A and 50 at B. The line between carries 40 MW at x = 0.1."""
    return paper_network(settings, **pair_tables(tables, **candidate))


def pairs(settings, islands):
    """One network of several `pair_tables`, by island. On the island `far`, bus A is called `far A`."""
    parts = {}
    for island, tables in islands.items():
        for name, given in (
            {name: TABLES[name] for name in ("buses", "generators", "loads")} | tables
        ).items():
            rows = table(given) if isinstance(given, str) else given.astype(str)
            names = {column: f"{island} " + rows[column] for column in rows.filter(_NAME_COLUMNS)}
            parts.setdefault(name, []).append(rows.assign(**names))
    joined = {name: pd.concat(rows, ignore_index=True).fillna("") for name, rows in parts.items()}
    return paper_network(settings, **joined)


def island_costs(plan):
    """Of a plan of `pairs`."""
    costs = plan.costs_by_bus.sum(axis=1)
    return costs.groupby(lambda year_and_bus: year_and_bus[1].rpartition(" ")[0]).sum().to_dict()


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


def meshed_network(seed, snapshots=4):
    """A plain PyPSA network: a ring with chords, a transformer, extendable lines, a link and a radial bus."""
    rng, n = np.random.default_rng(seed), pypsa.Network()
    n.set_snapshots(range(snapshots))
    buses = [f"b{i}" for i in range(7)]
    n.add("Bus", buses)
    ends = [*((i, (i + 1) % 6) for i in range(6)), (0, 3), (1, 4), (5, 6)]
    names, (start, end) = [f"l{i}" for i in range(len(ends))], np.array(buses)[np.array(ends).T]
    x, rating = rng.uniform(0.05, 0.3, len(ends)), rng.uniform(40, 90, len(ends))
    n.add("Line", names, bus0=start, bus1=end, x=x, s_nom=rating)
    n.lines.loc[["l1", "l6"], ["s_nom_extendable", "capital_cost"]] = True, 15.0
    n.lines_t.s_max_pu["l2"] = rng.uniform(0.6, 1, snapshots)
    n.add("Transformer", "t", bus0="b2", bus1="b5", x=8, s_nom=60)
    n.add("Link", "hvdc", bus0="b0", bus1="b4", p_nom=10, p_min_pu=-1)
    n.add("Generator", "cheap", bus="b0", p_nom=500, marginal_cost=10)
    n.add(
        "Generator",
        buses,
        bus=buses,
        p_nom_extendable=True,
        capital_cost=30,
        marginal_cost=rng.uniform(30, 90, 7),
    )
    n.add("Load", buses, bus=buses, p_set=pd.DataFrame(rng.uniform(10, 60, (snapshots, 7)), columns=buses))
    return n


def stock_cost(grid):
    """What stock PyPSA makes of an exported grid's running cost."""
    grid = grid.copy()
    for c in (grid.c["Generator"], grid.c["Link"]):
        c.dynamic["p_set"] = c.dynamic["p_set"].iloc[:, :0]
    grid.optimize(log_to_console=False, include_objective_constant=False)
    return grid.objective


def worst_loading(grid, outages):
    """By stock PyPSA's contingency power flow, over all snapshots."""
    worst = 0.0
    for snapshot in grid.snapshots:
        rating = pd.concat(
            {
                c: grid.get_switchable_as_dense(c, "s_max_pu").loc[snapshot] * grid.c[c].static["s_nom"]
                for c in ("Line", "Transformer")
            }
        )
        flows = grid.lpf_contingency([snapshot], [("Line", name) for name in outages])
        worst = max(
            worst, flows.drop(columns="base").abs().div(rating.reindex(flows.index), axis=0).max().max()
        )
    return worst
