"""Checks of a plan's dispatch, worked out here with none of the model's code."""

import numpy as np
import pandas as pd
from combinations.trial import DAY, HOURS
from scipy.sparse.csgraph import connected_components

from pypsa_coopt.core.days import days_of
from pypsa_coopt.core.planning_data import PlanningData

MW = 2e-3
"""What the solvers' tolerances may add up to, in MW or MWh."""


def at_most(values, limit, what, room=MW):
    excess = np.max(np.asarray(values - limit, dtype=float), initial=0.0)
    assert excess <= room, f"{what} by {excess:.6g}"


def power_balances(outcome, operation):
    series, assets, taken = operation.series, operation.assets, []
    for component, power, end in [
        ("Load", series["Load", "p_set"], "bus"),
        ("Generator", -series["Generator", "p"], "bus"),
        ("StorageUnit", series["StorageUnit", "p_store"] - series["StorageUnit", "p_dispatch"], "bus"),
        ("Store", -series["Store", "p"], "bus"),
        ("Line", series["Line", "p0"], "bus0"),
        ("Line", -series["Line", "p0"], "bus1"),
        ("Link", series["Link", "p0"], "bus0"),
        ("Link", -series["Link", "p0"] * assets["Link"]["efficiency"], "bus1"),
    ]:
        taken.append(power.T.set_axis(assets[component][end]))
    at_most(pd.concat(taken).groupby(level=0).sum().abs(), 0, "a bus is out of balance")


def plants_keep_their_limits(outcome, operation):
    series, plants = operation.series, operation.assets["Generator"]
    output = series["Generator", "p"]
    at_most(output, series["Generator", "p_max_pu"] * plants["size"], "a plant exceeds what is available")
    at_most(-output, 0, "a plant runs backwards")
    buses = plants.loc[plants["kind"] == "shedding", "bus"]
    demand = series["Load", "p_set"].T.groupby(operation.assets["Load"]["bus"]).sum()
    demand = demand.reindex(buses, fill_value=0.0).clip(lower=0.0)
    at_most(output[buses.index].to_numpy(), demand.T.to_numpy(), "shedding exceeds demand")


def caps_are_kept(outcome, operation):
    trial, plants = outcome.trial, operation.assets["Generator"]
    rates = plants["source_heat_rate"] * plants["carrier"].map(trial.tables["technologies"]["emission_rate"])
    tons = (operation.weights @ operation.series["Generator", "p"] * rates).sum()
    for key, cap in trial.settings.items():
        if key.startswith("emission_cap") and int(key[-4:]) <= operation.year:
            at_most(tons, cap * HOURS / 8760, "the cap is exceeded", 10 * MW)


def shares_are_met(outcome, operation):
    """Storage counts with its net output: a reservoir's water adds to the share, and losses take from it."""
    tables, column = outcome.trial.tables, f"limit_{operation.year}"
    if column not in tables.get("policies", ()):
        return
    share, state = tables["policies"].iloc[0][[column, "states"]]
    buses = tables["buses"].index[tables["buses"]["state"].eq(state) | (state == "")]

    def mwh(component, attr, carriers=None):
        assets = operation.assets[component]
        counts = assets["bus0" if component == "Link" else "bus"].isin(buses)
        counts &= carriers is None or assets["carrier"].isin(carriers)
        return (operation.weights @ operation.series[component, attr])[counts].sum()

    stored = mwh("StorageUnit", "p_store") - mwh("StorageUnit", "p_dispatch") + mwh("Link", "p0", ["battery"])
    delivered = mwh("Generator", "p", ["wind", "pv"]) - stored
    at_most(share * mwh("Load", "p_set"), delivered, "the share is missed", 10 * MW)


def _branches(outcome, operation):
    """The lines and the built corridors, from the case's own tables, and their flows by hour."""
    settings, tables = outcome.trial.settings, outcome.trial.tables
    links, flows = (
        operation.assets["Link"],
        pd.concat([operation.series[c, "p0"] for c in ("Line", "Link")], axis=1),
    )
    old = tables["lines"].assign(circuits=1.0, has_shifter=False, obeys_kvl=lambda t: t["kind"] != "dc")
    if "uprates" in tables["candidate_lines"]:  # A dynamic rating counts at its highest.
        added = links["size"].groupby(links["candidate"].map(tables["candidate_lines"]["uprates"])).sum()
        if "emergency_factor" in settings:
            old["emergency_mw"] = old["emergency_mw"].fillna(old["max_mw"] * settings["emergency_factor"])
        for rating in old.filter(["max_mw", "reverse_max_mw", "emergency_mw"]):
            old[rating] += added.reindex(old.index, fill_value=0.0)
    old["lost"] = (old["kind"] == "preserved") / old.get("parallel_circuits", 1)

    vintages = links[links["candidate"].isin(tables["candidate_lines"].index)]
    keys = [vintages["candidate"], vintages.get("phase_shifter", 0 * vintages["size"]).eq(1)]
    built = vintages["size"].groupby(keys).sum()
    new = tables["candidate_lines"].loc[built.index.get_level_values(0)]
    new = new.assign(
        circuits=built.to_numpy() / new["max_mw"],
        has_shifter=built.index.get_level_values(1),
        obeys_kvl=(new["kind"] == "ac") & settings.get("candidate_kvl", False),
        reverse_max_mw=new["max_mw"],
    )
    new["lost"] = new["obeys_kvl"] / new["circuits"].clip(lower=1.0)
    carried = [flows[old.index], flows[vintages.index].T.groupby(keys).sum().T]
    return pd.concat([old, new]), np.hstack(carried)


class _Grid:
    """The DC power flow of the branches that obey KVL."""

    def __init__(self, outcome, operation):
        branches, flows = _branches(outcome, operation)
        chosen = (branches["obeys_kvl"] & (branches["circuits"] > 1e-6)).to_numpy()
        self.branches, self.flows = branches[chosen], flows[:, chosen]
        buses = outcome.trial.tables["buses"].index.to_numpy()
        start, end = (self.branches[[key]].to_numpy() == buses for key in ("from_bus", "to_bus"))
        self.incidence = 1.0 * start - end
        per_radian = outcome.trial.settings["base_mva"] * self.branches["circuits"] / self.branches["x_pu"]
        self.susceptance = per_radian.to_numpy()

    def islands(self, left):
        joined = np.abs(self.incidence[left > 0])
        return connected_components(joined.T @ joined)

    def angles(self, left, injections):
        """Across each branch, if this share of each is `left`."""
        laplacian = self.incidence.T @ ((left * self.susceptance)[:, None] * self.incidence)
        return injections @ np.linalg.pinv(laplacian, 1e-13) @ self.incidence.T


def lines_keep_their_ratings(outcome, operation):
    branches, flows = _branches(outcome, operation)
    for sign, rating in ((1, "max_mw"), (-1, "reverse_max_mw")):
        at_most(sign * flows, (branches[rating] * branches["circuits"]).to_numpy(), "a line is overloaded")
    new = branches.dropna(subset="max_circuits")
    in_all = new["circuits"].groupby(level=0).transform("sum")
    at_most(in_all.to_numpy(), new["max_circuits"].to_numpy(), "there are too many circuits", 1e-5)
    if outcome.trial.settings.get("whole_circuits"):
        at_most((new["circuits"] - new["circuits"].round()).abs(), 0, "a circuit is not whole", 1e-5)


def flows_obey_kvl(outcome, operation):
    grid = _Grid(outcome, operation)
    plain = 1.0 - grid.branches["has_shifter"].to_numpy(dtype=float)
    driven = grid.susceptance * grid.angles(plain, (grid.flows * plain) @ grid.incidence)
    shift = (1 - plain) * np.radians(outcome.trial.settings.get("phase_shifter_degrees", 0))
    # Where only shifters join two parts, the flows do not tell the angle between them.
    is_known = grid.incidence @ grid.islands(plain)[1] == 0
    at_most(np.abs(grid.flows - driven) * is_known, shift * grid.susceptance, "a flow departs from KVL")


def outages_overload_nothing(outcome, operation):
    settings = outcome.trial.settings
    if settings.get("security") != "n-1":
        return
    grid = _Grid(outcome, operation)
    branches = grid.branches
    factor = (branches["emergency_mw"] / branches["max_mw"]).fillna(settings["emergency_factor"])
    for at, (name, branch) in enumerate(branches.iterrows()):
        # A candidate loses one circuit: of this kind, with or without a shifter, and the rest of the other.
        rest = (max(1 - branch["circuits"], 0) / branches["circuits"]).clip(upper=1) * (
            branches.index == name
        )
        left = 1 - np.where(np.arange(len(branches)) == at, branch["lost"], rest)
        if grid.islands(left)[0] > grid.islands(1 + left)[0]:
            continue
        moved = grid.angles(left, (grid.flows * (1 - left)) @ grid.incidence)
        after = left * (grid.flows + grid.susceptance * moved)
        for sign, rating in ((1, "max_mw"), (-1, "reverse_max_mw")):
            limit = left * branches[rating] * branches["circuits"] * factor
            at_most(sign * after, limit.to_numpy(), f"the loss of {name} overloads a line")


def _stores(operation):
    """Of each store in service: its level and net intake by hour, its size, and the share that it keeps."""
    for name, unit in operation.assets["StorageUnit"].query("size > 0").iterrows():
        drawn, given, inflow, spill, level = (
            operation.series["StorageUnit", attr][name].to_numpy()
            for attr in ("p_store", "p_dispatch", "inflow", "spill", "state_of_charge")
        )
        most = np.array([[-unit["p_min_pu"] * unit["size"]], [unit["size"]]])
        at_most(np.array([drawn, given]), most, f"{name} exceeds its rating")
        at_most(np.array([-drawn, -given, -spill, spill - inflow]), 0, f"{name} has an impossible flow")
        intake = drawn * unit["efficiency_store"] - given / unit["efficiency_dispatch"] + inflow - spill
        yield name, level, intake, unit["size"] * unit["max_hours"], 1 - unit["standing_loss"]
    for name, store in operation.assets["Store"].query("size > 0").iterrows():
        level, given = (operation.series["Store", attr][name].to_numpy() for attr in ("e", "p"))
        yield name, level, -given, store["size"], 1 - store["standing_loss"]


def storage_closes_each_weather_year(outcome, operation):
    """Some starting level must be reached again, and keep every hour of the calendar within the size."""
    days = days_of(PlanningData(outcome.plan.network)).get(operation.year)
    calendar = np.arange(len(operation.weights))
    if days is not None:
        calendar = calendar.reshape(-1, DAY)[days.of_date].ravel()
    for name, level, intake, size, kept in _stores(operation):
        step = (level - kept * np.roll(level, 1) - intake).reshape(-1, DAY)[:, 1:]
        at_most(np.abs(step), 0, f"the level of {name} departs from its flows")
        for hours in np.split(calendar, outcome.trial.weather_years):
            decay = kept ** np.arange(1.0, len(hours) + 1)
            from_empty = decay * np.cumsum(intake[hours] / decay)
            if kept == 1:
                at_most(abs(from_empty[-1]), 0, f"{name} ends a weather year off its start", 10 * MW)
            start = from_empty[-1] / (1 - decay[-1]) if kept < 1 else -from_empty.min()
            off_centre = np.abs(from_empty + start * decay - size / 2)
            at_most(off_centre, size / 2, f"a yearly cycle of {name} leaves its limits", 10 * MW)


CHECKS = [
    power_balances,
    plants_keep_their_limits,
    caps_are_kept,
    shares_are_met,
    lines_keep_their_ratings,
    flows_obey_kvl,
    outages_overload_nothing,
    storage_closes_each_weather_year,
]
