"""A tiny random case with awkward hours, and how it is to be solved and checked."""

import zlib
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from pypsa_coopt.case.make import make_case
from pypsa_coopt.formats.sources import network_for
from pypsa_coopt.model.kvl.corridors import ac_vintages
from pypsa_coopt.planning.physics.search import STAGES

NAN = np.nan
HOURS, DAY = 24, 6
"""A weather year has four short days."""
BUSES = ["b0", "b1", "b2", "b3", "far", "mill"]
MESH = BUSES[:4]
# None of these bears on a plan's cost or its bound being true, and each saves seconds.
SHORTCUTS = {
    "temporal.resolution._day_length": lambda year: DAY,
    "solver.conflict.SEARCH_SECONDS": 0.2,
    "planning.physics.real_lines.STAGES": tuple(replace(stage, rounds=4) for stage in STAGES),
    "planning.physics.whole_circuits._MOST_TRIALS": 10,
}
_YEARLY_COLUMNS = ["capex", "energy_capex", "fom", "cost", "retirement_cost"]
_YEARLY_SETTINGS = ("reserve_shortage_penalty", "phase_shifter_cost", "emission_cap")


class Trial:
    """Levels edit its attributes. Yearly sums are stated for 8,760 hours, and shrink with the year."""

    def __init__(self, seed):
        self.seed = seed
        rng = self.rng("case")
        self.settings = _settings(rng)
        self.tables = {**_grid(rng), **_plants(rng), "loads": _loads(rng, self.settings["years"])}
        self.weather_years, self.method, self.is_large, self.is_compared = 1, "direct", False, False
        self.mode, self.tuning = "cooptimized", {}
        """The thresholds that the route sets."""
        self.rewrite = None
        """Gives other tables of the same meaning, which the reference does not get."""
        self.checks = []

    def rng(self, purpose):
        """Each purpose draws its own numbers, so that one level can be changed and the others stay."""
        return np.random.default_rng([self.seed, zlib.crc32(purpose.encode())])

    @cached_property
    def is_searched(self):
        """Short lifetimes may leave no circuit to search for."""
        return self.settings.get("kvl_method") == "search" and not ac_vintages(self.network()).empty

    @property
    def is_tightened(self):
        """A search's bound under outages may be above the reference, which has none."""
        return self.is_searched and self.settings.get("security") == "n-1"

    def hourly(self):
        years = [_hours(self.rng(f"weather {year}")) for year in range(self.weather_years)]
        return pd.concat(years, keys=range(1, len(years) + 1), names=["weather_year"]).droplevel(1)

    def network(self, rewrite=None, **changes):
        part = HOURS / 8760
        settings = {**self.settings, **changes}
        settings |= {key: settings[key] * part for key in settings if key.startswith(_YEARLY_SETTINGS)}
        tables = {name: table.copy() for name, table in self.tables.items()}
        for table in tables.values():
            table[table.columns.intersection(_YEARLY_COLUMNS)] *= part
        tables = rewrite(tables) if rewrite else tables
        return network_for(make_case(settings, hourly=self.hourly(), **tables))


def table(key, names, **columns):
    return pd.DataFrame(columns, index=pd.Index(names, name=key))


def _settings(rng):
    return {
        "name": "trial",
        "years": [2030, 2035, 2045] if rng.random() < 0.15 else [2030, 2040],
        "lead_time": int(rng.choice([0, 0, 3])),
        "final_years": int(rng.integers(5, 20)),
        "discount_rate": 0.05,
        "base_mva": 100,
        "value_of_lost_load": 2000,
        "reserve_margin": 0.15,
        "reserve_shortage_penalty": 8e4,
        "carbon_price": rng.choice([0, 25]),
        "curtailment_penalty": rng.choice([0, 3, 30]),
        "blocks": 5,
        "peak_hours": 2,
    }


def _grid(rng):
    """A ring with a chord. Only candidates reach the far bus, and the mill can only export."""
    ends = [*zip(MESH, np.roll(MESH, 1), strict=True), rng.choice(MESH, 2, replace=False)]
    ends = np.array([*ends, ("mill", rng.choice(MESH))])
    ratings = rng.integers(50, 120, 6)
    lines = table(
        "line",
        [*(f"l{i}" for i in range(5)), "export"],
        from_bus=ends[:, 0],
        to_bus=ends[:, 1],
        kind=[*["preserved"] * 4, rng.choice(["preserved", "equivalent"]), "dc"],
        x_pu=[*rng.uniform(0.05, 0.3, 5), NAN],
        max_mw=ratings,
        reverse_max_mw=ratings * [*rng.choice([0.75, 1], 5), 0],
    )
    is_dc = np.array([False, False, rng.random() < 0.4])
    candidates = table(
        "line",
        ["n0", "n1", "n2"],
        from_bus=["b0", "far", "far"],
        to_bus=[rng.choice(MESH[1:]), *rng.choice(MESH, 2, replace=False)],
        kind=np.where(is_dc, "dc", "ac"),
        x_pu=np.where(is_dc, NAN, rng.uniform(0.05, 0.3, 3)),
        max_mw=rng.integers(40, 100, 3),
        cost=rng.uniform(3e6, 3e7, 3),
        max_circuits=[2, 2, 1],
    )
    buses = table("bus", BUSES, region=[*"NSNS", "N", ""], state=["WA", "WA", "MT", "MT", "MT", "WA"])
    return {"buses": buses, "lines": lines, "candidate_lines": candidates}


def _plants(rng):
    technologies = table(
        "technology",
        ["coal", "gas", "wind", "pv", "battery", "hydro"],
        kind=["dispatchable", "dispatchable", "curtailable", "curtailable", "storage", "storage"],
        capacity_credit=[0.9, 0.9, 0.1, 0.3, 0.5, 0.8],
        emission_rate=[0.095, 0.053, 0, 0, 0, 0],
        renewable=[0, 0, 1, 1, 0, 1],
    )
    generators = table(
        "generator",
        ["coal", "gas", "wind"],
        bus=rng.choice(MESH, 3),
        technology=["coal", "gas", "wind"],
        capacity_mw=4.0 * rng.integers(25, 60, 3),
        heat_rate=[10, 8, NAN],
        fuel=["coal", "gas", ""],
        vom=rng.uniform(0, 5, 3),
        fom=rng.uniform(2e4, 1.2e5, 3),
        profile=["", "", "near"],
    )
    candidates = table(
        "generator",
        ["far wind", "near wind", "pv", "turbine", "diesel"],
        bus=["far", *rng.choice(MESH, 3), "mill"],
        technology=["wind", "wind", "pv", "gas", "gas"],
        capex=rng.uniform(7e5, 1.6e6, 5) * [1, 1, 0.6, 1, 8],
        max_mw=rng.integers(300, 700, 5),
        heat_rate=[NAN, NAN, NAN, 7, 12],
        fuel=["", "", "", "gas", "gas"],
        vom=rng.uniform(0, 3, 5),
        fom=rng.uniform(1e4, 3e4, 5),
        profile=["far", "near", "sun", "", ""],
    )
    fuels = table("fuel", ["coal", "gas"], price=[2, rng.uniform(3, 7)], profile=["", "price"])
    return {
        "technologies": technologies,
        "fuels": fuels,
        "generators": generators,
        "candidate_generators": candidates,
    }


def _loads(rng, years):
    mw = np.array([*4.0 * rng.integers(15, 40, 3), 16, -32])
    return table(
        "load",
        ["d0", "d1", "d2", "use", "own plant"],
        bus=[*rng.choice(MESH, 3), "mill", "mill"],
        mw=mw,
        profile=["demand", "demand", "other demand", "use", "own"],
        **{f"mw_{years[-1]}": mw * [1.25, 1.25, 1.25, 1, 1]},
    )


def _hours(rng):
    """The mill's net demand is negative, but for one hour. Five other hours are rare in their own ways."""
    daily = np.sin(np.arange(HOURS) * 2 * np.pi / DAY)

    def weather(mean, spread):
        return np.repeat(mean + rng.uniform(-0.3, 0.3, HOURS // DAY), DAY) + rng.normal(0, spread, HOURS)

    hours = pd.DataFrame(
        {
            "demand": 0.75 + 0.2 * daily + rng.normal(0, 0.03, HOURS),
            "other demand": rng.uniform(0.5, 1, HOURS),
            "near": weather(0.3, 0.15) - 0.2 * daily,
            "far": weather(0.55, 0.2),
            "sun": daily * rng.uniform(0.6, 1, HOURS),
            "river": weather(0.5, 0),
            "price": rng.uniform(0.8, 1, HOURS),
            "use": rng.uniform(0, 0.8, HOURS),
            "own": rng.uniform(0.5, 1, HOURS),
        }
    ).clip(0, 1)
    short, peak, calm, dear, paid, still = rng.choice(HOURS, 6, replace=False)
    hours.loc[short, ["use", "own"]] = 0.875, 0.375
    hours.loc[peak, "demand"] = 1.5
    hours.loc[calm, ["near", "far", "sun"]] = 0
    hours.loc[[dear, paid], "price"] = 12, -0.5
    hours.loc[still, ["demand", "other demand", "use", "own"]] = 0
    # Sums of 64ths are exact, so rows that are split or shuffled cannot tip a tie in the clustering.
    return (64 * hours).round() / 64
