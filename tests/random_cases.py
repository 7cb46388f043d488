"""Seeded random cases that use every part of the model."""

import numpy as np
import pandas as pd
from paper_cases import paper_case


def random_tables(seed):
    rng = np.random.default_rng(seed)
    years = (2030 + np.cumsum(rng.integers(2, 8, rng.integers(2, 4)))).tolist()
    settings = {
        "years": years,
        "lead_time": int(rng.integers(0, 3)),
        "final_years": int(rng.integers(5, 30)),
        "discount_rate": 0.05,
        "carbon_price": rng.uniform(0, 80),
        "value_of_lost_load": 2000,
        "reserve_margin": 0.15,
        "reserve_shortage_penalty": 1e5,
        "curtailment_penalty": rng.uniform(0, 5),
    }
    count = int(rng.integers(4, 8))
    buses = [f"b{i}" for i in range(count)]

    def somewhere(size):
        return rng.choice(buses, size)

    def branches(prefix, ends):
        table = pd.DataFrame([(buses[i], buses[j]) for i, j in ends], columns=["from_bus", "to_bus"])
        return table.assign(
            line=[f"{prefix}{i}" for i in table.index], max_mw=rng.uniform(30, 150, len(table))
        )

    # The last bus is an island that only candidates reach.
    tree = [(rng.integers(i), i) for i in range(1, count - 1)]
    lines = branches("l", tree + [rng.choice(count - 1, 2, replace=False) for _ in range(2)])
    lines["kind"] = ["preserved", *rng.choice(["preserved", "equivalent", "dc"], len(lines) - 1)]
    lines["x_pu"] = np.where(lines["kind"] == "dc", np.nan, rng.uniform(0.05, 0.5, len(lines)))
    lines["reverse_max_mw"] = lines["max_mw"] * rng.choice([0.5, 1.0], len(lines))
    corridors = [*tree, (0, count - 1)]
    hours = np.concatenate([rng.dirichlet(np.ones(3)) * 8760 for _ in years])
    tables = {
        "buses": pd.DataFrame(
            {"bus": buses, "region": ["north", *rng.choice(["north", "south", ""], count - 1)]}
        ),
        "lines": lines,
        "candidate_lines": branches("new", corridors).assign(cost=rng.uniform(1e7, 9e7, len(corridors))),
        "paths": pd.DataFrame({"path": ["cut"], "max_mw": [rng.uniform(20, 100)]}),
        "path_lines": pd.DataFrame({"path": "cut", "line": ["l0", "l1"], "direction": [1, -1]}),
        "fuels": pd.DataFrame({"fuel": ["coal", "gas"], "price": [2.0, rng.uniform(3, 7)]}),
        "generators": pd.DataFrame(
            {
                "generator": ["g0", "g1", "g2", "g3", "g4"],
                "bus": somewhere(5),
                "technology": ["coal", "gas", "wind", "pumped", "motor"],
                "capacity_mw": rng.uniform(0.5, 1, 5) * [300, 300, 200, 40, 20],
                f"capacity_mw_{years[-1]}": [0, np.nan, np.nan, np.nan, np.nan],
                "heat_rate": [10, 8, np.nan, np.nan, np.nan],
                "fuel": ["coal", "gas", "", "", ""],
                "vom": [*rng.uniform(0, 5, 4), np.nan],
                "fom": [*rng.uniform(1e4, 4e4, 4), np.nan],
                "profile": ["", "", "near", "pump", "demand"],
            }
        ),
        "candidate_generators": pd.DataFrame(
            {
                "generator": ["c0", "c1", "c2"],
                "bus": [buses[-1], *somewhere(2)],
                "technology": ["wind", "wind", "gas"],
                "capex": rng.uniform(7e5, 1.5e6, 3),
                "max_mw": rng.uniform(100, 500, 3),
                "heat_rate": [np.nan, np.nan, 7],
                "fuel": ["", "", "gas"],
                "vom": rng.uniform(0, 3, 3),
                "fom": rng.uniform(1e4, 4e4, 3),
                "profile": ["far", "near", ""],
            }
        ),
        "loads": pd.DataFrame(
            {"load": ["d0", "d1", "d2"], "bus": somewhere(3), "mw": rng.uniform(80, 250, 3)}
        ),
        "blocks": pd.DataFrame(
            {"year": np.repeat(years, 3), "block": [1, 2, 3] * len(years), "hours": hours}
        ),
    }
    tables["loads"]["profile"] = "demand"
    for name, (low, high) in {"demand": (0.5, 1), "near": (0, 0.6), "far": (0.2, 1), "pump": (-1, 1)}.items():
        tables["blocks"][name] = rng.uniform(low, high, len(hours))
    return settings, tables


def random_case(seed):
    settings, tables = random_tables(seed)
    return paper_case(settings, **tables)
