"""Forced projects, bundles, exclusions and uprates, on the pair of buses.

A MW from A saves 40. Without new lines 40 MW come from there, and the cost is 3,400.
"""

import pandas as pd
import pypsa
import pytest
from circuit_cases import KVL, OLD_LINE, WHOLE
from future_cases import TWO_YEARS, town
from hourly_cases import with_hours
from paper_cases import paper_case, paper_network, solve
from project_cases import SECURE

import pypsa_coopt as co
from pypsa_coopt.formats.sources import network_for

HEAD = "line,from_bus,to_bus,x_pu,max_mw,cost,max_circuits"
UPRATE = "line,from_bus,to_bus,kind,uprates,max_mw,cost,max_circuits,profile\nwire,B,A,uprate,AB,30,300,1,"
TWO_LINES = OLD_LINE + "\nother,A,B,preserved,0.1,60"
slow = pytest.mark.slow


def offered(candidates, settings=None, **tables):
    return paper_network(settings, **{"lines": OLD_LINE, "candidate_lines": candidates, **tables})


def built(table):
    return table.groupby(["name", "in_service"])["mw"].sum().round(4).to_dict()


@pytest.mark.parametrize(
    "mode", ["cooptimized", *(pytest.param(mode, marks=slow) for mode in ("sequential", "generation-only"))]
)
def test_a_promised_line_is_built_by_its_date_at_any_price(mode):
    n = offered(f"{HEAD},min_circuits,needed_by\nnew,A,B,0.2,20,9000,3,2,2031", {"years": [2030, 2031, 2032]})
    plan = solve(n, mode=mode, proven=False)
    assert built(plan.transmission).keys() <= {("new", 2030), ("new", 2031)}
    assert plan.transmission["mw"].sum() == pytest.approx(40)
    assert plan.costs["transmission_investment"] == pytest.approx(18_000)


def test_a_promised_plant_serves_in_the_last_year_unless_a_date_is_given():
    plants = "generator,bus,technology,capex,capex_2031,vom,min_mw,needed_by\n"
    plants += "late,B,gas,90,70,60,10,\nearly,B,gas,90,70,60,5,2030"
    plan = solve(paper_network(TWO_YEARS, candidate_generators=plants))
    assert built(plan.generation) == {("early", 2030): 5, ("late", 2031): 10}


@slow
def test_promised_storage_is_built():
    storage = "storage,bus,technology,capex,duration,min_mw\npack,B,battery,500,2,7"
    technologies = "technology,kind\ncoal,dispatchable\ngas,dispatchable\nbattery,storage"
    case = paper_case({"blocks": 1}, candidate_storage=storage, technologies=technologies)
    n = network_for(with_hours(case, {"flat": [1.0] * 4}))
    n.coopt.update_settings(resolution="hours")
    plan = solve(n)
    assert built(plan.generation) == {("pack", 2030): 7}


@pytest.mark.parametrize(("price", "cost"), [(1000, 3400 - 1600 + 1100), (1600, 3400)])
def test_the_parts_of_a_project_are_built_together_or_not_at_all(price, cost):
    """Alone, the cheap part would save 800 for 100."""
    rows = f"{HEAD},project\ncheap,A,B,0.2,20,100,1,both\ndear,A,B,0.2,20,{price},1,both"
    assert solve(offered(rows, WHOLE)).total_cost == pytest.approx(cost)


@pytest.mark.parametrize("settings", [{}, pytest.param(WHOLE, marks=slow)])
def test_at_most_one_of_rival_projects_is_built(settings):
    """The pair saves 1,200 for 200, and the single line 1,000 for 100."""
    rows = f"{HEAD},project,exclusive\nsingle,A,B,0.2,25,100,1,,route\n"
    rows += "one,A,B,0.2,15,100,1,pair,route\ntwo,A,B,0.2,15,100,1,pair,"
    plan = solve(offered(rows, settings))
    assert (plan.total_cost, set(plan.transmission["name"])) == (pytest.approx(2400), {"one", "two"})


def test_an_uprate_leaves_the_impedance_as_it_is():
    """The lines still share the flow equally, so the other's 60 MW limit it to 120 of the 150 MW."""
    plan = solve(offered(UPRATE, KVL, lines=TWO_LINES, loads="load,bus,mw\ncity,B,150"))
    assert plan.total_cost == pytest.approx(1200 + 1500 + 300)
    assert plan.network.lines_t.p0.iloc[0].tolist() == pytest.approx([60, 60])


def test_an_uprate_raises_the_emergency_rating_too():
    """After the loss of the other line, AB carries 45 + 10 MW."""
    lines = "line,from_bus,to_bus,kind,x_pu,max_mw,emergency_mw\nAB,A,B,preserved,0.1,40,45\n"
    lines += "other,A,B,preserved,0.1,60,"
    n = offered(UPRATE.replace("30,300", "10,300"), {"security": "n-1"}, lines=lines)
    assert solve(n).total_cost == pytest.approx(550 + 45 * 50 + 300)


@pytest.mark.parametrize("method", ["direct", pytest.param("decomposed", marks=slow)])
def test_a_dynamic_rating_follows_its_profile_in_every_hour(method):
    """It carries 0, 15 and 30 MW more, which saves 1,800."""
    blocks = "year,block,hours,wind\n2030,all,3,0.5"
    case = paper_case(
        {"blocks": 1, "peak_hours": 0}, lines=OLD_LINE, candidate_lines=UPRATE + "wind", blocks=blocks
    )
    n = network_for(with_hours(case, {"wind": [0.0, 0.5, 1.0]}))
    n.coopt.update_settings(resolution="hours")
    assert solve(n, method).total_cost == pytest.approx(3 * 3400 - 1800 + 300)


def test_the_rules_hold_on_a_network_of_ones_own():
    n = pypsa.Network()
    n.add("Bus", ["A", "B"])
    n.add("Transformer", "bank", bus0="A", bus1="B", x=0.1, s_nom=40)
    n.add("Load", "town", bus="B", p_set=100)
    n.add("Generator", ["cheap", "dear"], bus=["A", "B"], p_nom=200, marginal_cost=[10, 50])
    n.coopt.set_horizon([2030], final_years=1, discount_rate=0, lead_time=0)
    common = {"from_bus": "A", "to_bus": "B", "max_circuits": 1, "exclusive": "site"}
    n.coopt.add_candidate_lines(
        "fans", kind="uprate", uprates="bank", max_mw=10, cost=900, min_circuits=1, **common
    )
    gusts = pd.DataFrame({"gusts": 0.5}, n.snapshots)
    sensor = {"kind": "uprate", "uprates": "bank", "max_mw": 20, "cost": 1, "profile": "gusts"}
    n.coopt.add_candidate_lines("sensor", profiles=gusts, **sensor, **common | {"exclusive": ""})
    n.coopt.add_candidate_lines("second", max_mw=60, cost=1, **common)
    assert solve(n).total_cost == pytest.approx(3400 - 800 + 901)


@slow
def test_a_promised_line_and_a_choice_of_routes_hold_in_every_future():
    lines = f"{HEAD},min_circuits,exclusive\npromised,A,B,0.2,5,10,1,1,\n"
    lines += "north,A,B,0.2,30,10,1,,route\nsouth,A,B,0.2,20,10,1,,route"
    plants = "generator,bus,technology,capacity_mw,vom\nold,B,coal,500,100\nfar,A,gas,500,0"
    case = town(SECURE, lines=TWO_LINES, candidate_lines=lines, generators=plants)
    hedge = co.hedge(case, compare=False, progress=False)
    assert hedge.status == "optimal"
    for plan in hedge.plans.values():
        assert {"promised"} <= set(plan.transmission["name"]) <= {"promised", "north"}


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (f"{HEAD},min_circuits\nnew,A,B,0.2,20,9,1,2", r"row 2.*min_circuits.*above its max_circuits"),
        (
            f"{HEAD},min_circuits,needed_by,lead_time\nnew,A,B,0.2,20,9,1,1,2030,3",
            "row 2.*no sooner than 2033",
        ),
        (
            f"{HEAD},min_circuits,exclusive\na,A,B,0.2,20,9,1,1,x\nb,A,B,0.2,20,9,1,1,x",
            "row 3.*only one may be built",
        ),
        (UPRATE.replace("uprate,AB", "uprate,"), "row 2.*must name its line"),
        (UPRATE.replace("uprate,AB", "uprate,BA"), "row 2.*uprates"),
        (UPRATE.replace("uprate,AB", "ac,AB"), "row 2.*only for a candidate of the kind uprate"),
    ],
)
def test_a_rule_that_cannot_hold_is_refused_with_its_row(rows, message):
    with pytest.raises(co.InputError, match=message):
        offered(rows)
