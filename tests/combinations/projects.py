"""A trial with a planner's projects, and what must hold of their benefits, their ranges and their builds."""

from functools import cache

import pandas as pd
import pytest
from combinations import judge
from combinations.covering import covering_array
from combinations.factors import FACTORS, Level, pairs_listed
from combinations.outcome import QUIET
from combinations.trial import NAN, table

import pypsa_coopt as co


def _promised(trial, rng):
    trial.tables["candidate_lines"].loc["n0", ["min_circuits", "lead_time", "lifetime"]] = 1, 0, NAN
    trial.tables["candidate_generators"].loc["turbine", ["min_mw", "lifetime"]] = 24, NAN


def _bundled(trial, rng):
    lines = trial.tables["candidate_lines"]
    lines[["project", "max_circuits"]] = [["link", 1], ["link", 1], ["", 1]]
    lines["lead_time"], lines["lifetime"] = 0, NAN


def _rivals(trial, rng):
    trial.tables["candidate_lines"]["exclusive"] = ["", "route", "route"]


def _uprates(trial, rng):
    old = trial.tables["lines"].iloc[:2]
    ends = {end: old[end].to_numpy() for end in ("from_bus", "to_bus")}
    own = {"kind": "uprate", "uprates": old.index, "profile": ["", "near"], "max_mw": 40, "max_circuits": 1}
    uprates = table("line", ["wire", "sensor"], **ends, **own, cost=rng.uniform(2e5, 2e6, 2))
    trial.tables["candidate_lines"] = pd.concat([trial.tables["candidate_lines"], uprates])


def _circuits(outcome):
    built = outcome.plan.transmission.groupby("name")["mw"].sum()
    return (built / outcome.trial.tables["candidate_lines"]["max_mw"]).fillna(0.0)


def promises_are_kept(outcome):
    assert _circuits(outcome)["n0"] >= 1 - 1e-6
    assert outcome.plan.generation.groupby("name")["mw"].sum()["turbine"] >= 24 - 1e-4


def bundles_are_whole(outcome):
    assert _circuits(outcome)["n0"] == pytest.approx(_circuits(outcome)["n1"], abs=1e-4)


def rivals_are_apart(outcome):
    assert _circuits(outcome)[["n1", "n2"]].min() < 1e-4


def benefits_add_up(outcome):
    found = co.project_benefits(outcome.plan, most=1, **QUIET)
    whole = found.projects.set_index("project")["benefit"]
    assert whole.empty or whole.iloc[1:].sum() == pytest.approx(whole.iloc[0])
    for parts in (found.kinds, found.regions):
        sums = parts.groupby("project")["benefit"].sum()[whole.index]
        assert sums.tolist() == pytest.approx(whole.tolist(), abs=1e-6 * outcome.plan.total_cost)


def its_own_builds_cost_the_same(outcome):
    plan, trial = outcome.plan, outcome.trial
    unbuilt = trial.tables["candidate_lines"].index.difference(plan.transmission["name"])
    builds = [plan.transmission, pd.DataFrame({"name": unbuilt, "mw": 0.0})]
    again = trial.network().coopt.optimize(trial.method, builds=builds, **QUIET)
    judge.in_order("held, the lines cost more", again.lower_bound, plan.total_cost)
    judge.in_order("held, the lines cost less than the bound", plan.lower_bound, again.total_cost)


def ranges_hold_the_plan(outcome):
    found = co.alternatives(outcome.plan, 0.01, most=1, **QUIET)
    for row in found.ranges.itertuples():
        sizes = [row.floor_mw, row.least_mw, row.built_mw, row.most_mw, row.ceiling_mw]
        assert sizes == pytest.approx(sorted(sizes), abs=1e-3)
        for cost in (row.least_cost, row.most_cost):
            judge.in_order("an end is outside the budget", outcome.plan.lower_bound, cost, found.budget)


PROJECT_FACTORS = {name: levels for name, levels in FACTORS.items() if name not in ("rows", "then")} | {
    "outages": {
        **FACTORS["outages"],
        "all": Level(
            FACTORS["outages"]["n-1"].edit, {**FACTORS["outages"]["n-1"].settings, "contingencies": "all"}
        ),
    },
    "rules": {
        "promised": Level(_promised, check=promises_are_kept),
        "bundled": Level(_bundled, check=bundles_are_whole),
        "rivals": Level(_rivals, check=rivals_are_apart),
    },
    "uprates": {"none": Level(), "offered": Level(_uprates)},
    "then": {
        "compare": FACTORS["then"]["compare"],
        "evaluate": FACTORS["then"]["evaluate"],
        "benefits": Level(check=benefits_add_up),
        "builds": Level(check=its_own_builds_cost_the_same),
        "alternatives": Level(check=ranges_hold_the_plan),
    },
}


# A proof is never streamed, and each end of a range would take a dozen searches.
_LEFT_OUT = [
    (("route", "streamed storage"), ("lines", "exact")),
    (("then", "alternatives"), ("lines", "search")),
    (("then", "alternatives"), ("route", "streamed storage")),
]


@cache
def project_array(number):
    excluded = pairs_listed("refuses", "is_idle_with") - {frozenset([("lines", "exact"), ("outages", "n-1")])}
    return covering_array(PROJECT_FACTORS, excluded | set(map(frozenset, _LEFT_OUT)), number)
