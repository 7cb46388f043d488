"""Failures that users of similar tools report."""

import pypsa
import pytest
from circuit_cases import island_costs, pair_tables, pairs
from paper_cases import nonzero_costs, paper_network, solve

import pypsa_coopt as co

NO_LINES = "line,from_bus,to_bus,kind,x_pu,max_mw"
NEW_LINE = "line,from_bus,to_bus,max_mw,cost\nnew,A,B,100,500"


def test_empty_candidate_tables_and_regions_with_no_buses_or_no_candidates():
    n = paper_network(
        {"reserve_margin": 4.5, "reserve_shortage_penalty": 1},
        buses="bus,region\nA,\nB,east",
        candidate_lines="line,from_bus,to_bus,max_mw,cost",
        candidate_generators="generator,bus,technology,capex",
    )
    with pytest.warns(co.InputWarning, match="no buses"):
        n.coopt.add_reserve_region("nowhere", [])
    plan = solve(n)
    assert nonzero_costs(plan) == pytest.approx({"variable_om": 1000, "reserve_shortage": 50})
    assert plan.generation.empty and plan.transmission.empty


@pytest.mark.slow
def test_an_island_with_load_sheds_until_a_line_reaches_it_and_flat_demand_builds_a_line_once():
    """The line to `dark` takes a year, and its power is free. That to `flat` serves at once, at 10 a MWh."""
    free = {"generators": "generator,bus,technology,capacity_mw\nplant,A,coal,500"}
    line = {"max_mw": 100, "cost": 500}
    islands = {
        "dark": pair_tables({"lines": NO_LINES, **free}, **line),
        "flat": pair_tables({"lines": NO_LINES}, **line, lead_time=0),
    }
    plan = solve(pairs({"years": [2030, 2031, 2032], "lead_time": 1}, islands))
    assert nonzero_costs(plan) == pytest.approx(
        {"load_shedding": 100_000, "transmission_investment": 2 * 500, "variable_om": 3000}
    )
    assert island_costs(plan) == pytest.approx({"dark": 100_000 + 500, "flat": 3000 + 500})
    assert plan.transmission[["name", "decision_year", "circuits"]].to_numpy().tolist() == [
        ["dark new", 2030, pytest.approx(1)],
        ["flat new", 2030, pytest.approx(1)],
    ]


@pytest.mark.slow
def test_a_plant_retired_before_the_first_year_gives_and_costs_nothing():
    n = paper_network(
        {"curtailment_penalty": 5},
        generators="""
            generator,bus,technology,capacity_mw,capacity_mw_2020,vom,fom,profile
            gone,B,wind,900,0,1,9,gusts
            dear,B,gas,500,,50,,
            """,
        blocks="year,block,hours,gusts\n2030,all,1,0.8",
    )
    assert nonzero_costs(solve(n)) == pytest.approx({"variable_om": 5000})


@pytest.mark.parametrize("method", ["decomposed", pytest.param("direct", marks=pytest.mark.slow)])
def test_a_second_solve_is_its_own_and_leaves_the_first_plan_alone(method):
    n = paper_network(lines=NO_LINES, candidate_lines=NEW_LINE)
    first = solve(n, method)
    n.loads_t.p_set *= 2
    assert solve(n, method).total_cost == pytest.approx(2 * first.total_cost)
    assert first.transmission["mw"].item() == pytest.approx(100)
    assert n.copy().links.p_nom_opt.item() == pytest.approx(200)
    assert n.statistics.capex().sum().item() == pytest.approx(1000)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["direct", "decomposed"])
def test_an_infeasible_solve_names_the_conflict_and_leaves_no_old_results(method):
    n = paper_network({"years": [2030, 2031]}, lines=NO_LINES, candidate_lines=NEW_LINE)
    solve(n, method)
    n.add("Generator", "must run", bus="B", p_nom=150, p_min_pu=1, build_year=2031)
    with pytest.raises(co.SolveError, match=r"(?s)infeasible.*bus B.*year 2031") as raised:
        n.coopt.optimize(method=method, progress=False)
    assert raised.value.status == "infeasible"
    assert "must run" in str(raised.value)
    assert "supply must meet demand" in str(raised.value)
    assert "power cannot fall below its minimum [Generator-fix-p-lower]" in str(raised.value)
    assert not n.is_solved and n.generators_t.p.empty and n.buses_t.marginal_price.empty
    assert not n.links.p_nom_opt.any()
    with pytest.raises(co.InputError, match="no plan"):
        n.coopt.plan()


@pytest.mark.slow
def test_a_limit_on_a_size_is_named_as_such():
    n = pypsa.Network()
    n.add("Bus", "B")
    n.add("Load", "town", bus="B", p_set=100)
    n.add("Generator", "gas", bus="B", p_nom_extendable=True, p_nom_max=60, capital_cost=1)
    with pytest.raises(co.SolveError, match=r"no more than the maximum can be built \[.*\]: gas at B"):
        n.coopt.optimize(progress=False)


@pytest.mark.slow
def test_a_time_limit_is_never_success(cases):
    n = co.read_case(cases / "mixed-0")
    for method in ("direct", "decomposed"):
        try:
            plan = n.coopt.optimize(method=method, time_limit=0, progress=False)
        except co.SolveError as error:
            assert error.status == "time_limit", method
            assert not n.is_solved, method
        else:
            assert plan.status == "time_limit", method
            assert plan.gap > 1e-6, method
            assert "NOT PROVEN" in repr(plan), method


@pytest.mark.slow
def test_existing_capacity_on_an_extendable_asset_is_not_credited():
    n = pypsa.Network()
    n.add("Bus", "A")
    n.add("Load", "city", bus="A", p_set=10)
    n.add("Generator", "plant", bus="A", p_nom=1000, p_nom_extendable=True, capital_cost=5, marginal_cost=1)
    assert nonzero_costs(solve(n)) == pytest.approx({"generation_investment": 50, "variable_om": 10})
