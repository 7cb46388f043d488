"""Planning to a standard of adequacy, against optima that follow from every state of the units."""

from unittest import mock

import numpy as np
import pytest
from failing_cases import case_network, exact_on_one_bus, grid, judged, planned, plant
from scipy.optimize import brentq

import pypsa_coopt as co
from pypsa_coopt.planning.adequacy import search

DEMAND = (0.7 + 0.3 * np.random.default_rng(0).random(24 * 10)).round(3)
OLD = [(10, 0.1)] * 11
FAILING = "generator,bus,technology,capacity_mw,vom,forced_outage_rate,repair_hours,unit_mw"


def town(settings, **tables):
    """Eleven units of 10 MW for a peak of 100. A new plant never fails, and is too dear for its energy."""
    given = {
        "generators": f"{FAILING}\nold,B,gas,110,10,0.1,4,10",
        "candidate_generators": "generator,bus,technology,capex,vom\nnew,B,gas,1000,20",
        "loads": "load,bus,mw,profile\ncity,B,100,demand",
    }
    return case_network({"blocks": 4, "peak_hours": 2, **settings}, {"demand": DEMAND}, **given | tables)


def exact_eue(firm_mw):
    return exact_on_one_bus(OLD, 100 * DEMAND - firm_mw)[1]


@pytest.mark.parametrize("resolution", ["blocks", pytest.param("hours", marks=pytest.mark.slow)])
def test_it_builds_what_the_limit_on_eue_needs_and_says_what_that_costs(resolution, tmp_path):
    share = 1e-4
    plan = planned(town({"max_eue_share": share, "resolution": resolution}))
    built = plan.generation["mw"].sum()
    needed = brentq(lambda mw: exact_eue(mw) - share * 100 * DEMAND.sum(), 0, 100)
    assert plan.status == "optimal"
    assert built == pytest.approx(needed, abs=1.5)
    assert plan.cost_of_standard == pytest.approx(1000 * built, rel=1e-4)
    row = plan.adequacy.iloc[0]
    assert row["is_met"]
    assert abs(row["eue"] - exact_eue(built)) <= 3.5 * row["eue_error"]
    plan.save(tmp_path)
    again = co.Plan.load(tmp_path)
    assert again.summary()["standard"] == plan.summary()["standard"]
    assert "only within their error" in repr(again)


def test_one_day_in_ten_years_holds_in_other_years_too_without_waste():
    plan = planned(town({"max_lole": 0.1}))
    row = judged(plan, 8000).years.iloc[0]
    assert plan.adequacy["lole"].item() <= 0.1
    assert 0.06 < row["lole"] < 0.115
    assert row["standard"] == "LOLE of at most 0.1 days a year"


@pytest.mark.slow
def test_a_limit_on_lole_is_not_overshot_where_lole_falls_in_steps():
    """On each of 20 days, one unit of three is out with a chance of 0.27, and two with 0.028.

    So 10 MW more give an LOLE of 0.56, anything less gives 5.4, and only 40 MW give less than 0.56.
    """
    n = grid({"a": np.tile([70] + [0] * 23, 20)})
    plant(n, "old", "a", 90, 0.1, 1, unit_mw=30)
    plant(n, "new", "a", 0, p_nom_extendable=True, capital_cost=1e4)
    n.coopt.update_settings(max_lole=3)
    assert 10 <= planned(n).generation["mw"].sum() < 13


def test_rates_alone_change_no_plan_and_a_standard_that_is_met_costs_nothing():
    plain, easy = planned(town({})), planned(town({"max_lole": 10, "simulated_years": 64}))
    assert plain.generation.empty
    assert plain.adequacy.empty
    assert (easy.total_cost, easy.cost_of_standard) == pytest.approx((plain.total_cost, 0))


REMOTE = {
    "lines": "line,from_bus,to_bus,kind,x_pu,max_mw\nAB,A,B,preserved,0.1,1",
    "generators": f"{FAILING}\nold,B,gas,110,10,0.1,4,10\nspare,A,coal,200,30,,,",
    "candidate_lines": "line,from_bus,to_bus,max_mw,cost\ntie,A,B,10,3000",
}


@pytest.mark.slow
@pytest.mark.parametrize("has_plants", [True, False])
def test_a_line_is_built_where_it_is_the_cheaper_way_in_both_kinds_of_planning(has_plants):
    tables = (
        REMOTE
        if has_plants
        else REMOTE | {"candidate_generators": "generator,bus,technology,capex,vom\nnew,A,gas,1000,40"}
    )
    study = town({"max_eue_share": 1e-4}, **tables).coopt.compare(progress=False)
    together, in_turn = study.cooptimized, study.sequential
    assert together.generation.empty
    assert exact_eue(1 + together.transmission["mw"].sum()) == pytest.approx(1e-2 * DEMAND.sum(), rel=0.35)
    assert in_turn.adequacy["is_met"].all()
    assert in_turn.cost_of_standard >= together.cost_of_standard - 1e-3 > 0
    assert (study.generation_only is not None) == has_plants
    if has_plants:
        assert in_turn.cost_of_standard == pytest.approx(together.cost_of_standard / 0.3, rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["cooptimized", "sequential"])
def test_a_hedge_commits_to_what_the_hardest_future_needs(mode):
    futures = {name: town({"max_eue_share": 1e-4}) for name in ("low", "high")}
    futures["high"].generators.loc["old", "p_nom"] = 100.0
    hedge = co.hedge(futures, {"low": 0.5, "high": 0.5}, mode=mode, progress=False)
    needed = brentq(lambda mw: exact_on_one_bus(OLD[1:], 100 * DEMAND - mw)[1] - 1e-2 * DEMAND.sum(), 0, 100)
    assert hedge.commitments["mw"].sum() == pytest.approx(needed, abs=1.5)
    assert all(plan.adequacy["is_met"].all() and plan.cost_of_standard > 0 for plan in hedge.plans.values())
    assert np.isinf(hedge.costs.loc["for low", "high"])
    assert "The standard is an EUE" in repr(hedge)
    assert all(plan.total_cost >= hedge.costs.loc[f"for {name}", name] for name, plan in hedge.plans.items())


@pytest.mark.slow
def test_a_battery_is_sized_to_the_standard_on_a_plain_network():
    n = grid({"a": 100 * DEMAND})
    plant(n, "old", "a", 110, 0.1, 4, unit_mw=10)
    n.add(
        "StorageUnit",
        "battery",
        bus="a",
        p_nom_extendable=True,
        capital_cost=1000,
        max_hours=2,
        cyclic_state_of_charge=True,
    )
    n.coopt.update_settings(max_eue_share=2e-4, simulated_years=500)
    row = judged(planned(n), 2000).years.iloc[0]
    assert row["eue"] / row["demand_mwh"] == pytest.approx(2e-4, rel=0.35)


@pytest.mark.slow
def test_a_unit_that_fails_is_backed_by_a_second_and_not_made_larger_bit_by_bit():
    """One unit leaves 10% of the 2 MW unserved, whatever its size. Two leave 1%, and the first has 60 MW."""
    n = grid({"a": 2}, hours=48)
    plant(n, "new", "a", 0, 0.1, 1, unit_mw=60, p_nom_extendable=True, capital_cost=100)
    n.coopt.update_settings(max_eue_share=0.03, simulated_years=256)
    with mock.patch.object(search, "_MOST_SOLVES", 8):
        plan = planned(n)
    assert plan.status == "optimal"
    assert 61.5 < plan.generation["mw"].sum() < 62.5


@pytest.mark.slow
def test_stores_and_their_links_are_built_together_though_each_alone_is_useless():
    """Cuts alone would go on buying a charger at one bus, a store at another and a turbine at a third."""
    buses = [*"abcde"]
    n = grid(dict.fromkeys(buses, 20 * DEMAND[:48]), [("a", bus, 500) for bus in buses[1:]])
    plant(n, "old", "a", 120, 0.1, 3, unit_mw=20)
    for number, bus in enumerate(buses):
        n.add("Bus", tank := f"{bus} H2", carrier="H2")
        n.add("Store", tank, bus=tank, e_nom_extendable=True, e_cyclic=True, capital_cost=100 + number)
        link = {"p_nom_extendable": True, "capital_cost": 1000 - number, "efficiency": 0.7}
        n.add("Link", [f"{bus} in", f"{bus} out"], bus0=[bus, tank], bus1=[tank, bus], **link)
    n.coopt.update_settings(max_eue_share=3e-3, simulated_years=128)
    plan = planned(n)
    assert plan.adequacy["is_met"].all()
    assert plan.status == "feasible"
    assert plan.total_cost - plan.cost_of_standard <= plan.lower_bound < plan.total_cost


@pytest.mark.slow
def test_storage_that_could_never_charge_is_not_built_without_end():
    n = grid({"a": 100}, hours=24)
    plant(n, "old", "a", 90, 0.1, 4, unit_mw=30)
    battery = {"p_nom_extendable": True, "capital_cost": 10, "max_hours": 2, "cyclic_state_of_charge": True}
    n.add("StorageUnit", "battery", bus="a", **battery)
    n.coopt.update_settings(max_eue_share=1e-3, simulated_years=64)
    with pytest.raises(co.SolveError, match="further builds do not lower the risk"):
        planned(n)


def test_a_year_that_nothing_can_reach_is_named_and_the_others_are_met():
    with pytest.warns(co.InputWarning, match="in 2030, since nothing new can serve"):
        plan = planned(
            town({"years": [2030, 2035], "lead_time": 5, "max_eue_share": 1e-3, "simulated_years": 128})
        )
    assert plan.adequacy["is_met"].tolist() == [False, True]
    assert "MISSED in 2030" in repr(plan)
    with pytest.raises(co.InputError, match="standard of adequacy"):
        co.alternatives(plan, progress=False)


@pytest.mark.parametrize("offer", ["new,B,gas,1000,2", "new,A,gas,1000,"])
def test_a_standard_that_no_plan_meets_is_infeasible(offer):
    """The candidate is too small, or behind a full line."""
    tables = {
        "lines": REMOTE["lines"],
        "candidate_generators": f"generator,bus,technology,capex,max_mw\n{offer}",
    }
    with pytest.raises(co.SolveError, match=r"No plan was found with an LOLE of at most 0\.01") as caught:
        planned(town({"max_lole": 0.01, "simulated_years": 128}, **tables))
    assert caught.value.status == "infeasible"
