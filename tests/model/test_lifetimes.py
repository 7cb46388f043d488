"""B needs 100 MW for an hour a year, over three decades. Its own plant costs 50 a MWh, and a new one 10."""

from functools import partial

import pandas as pd
import pypsa
import pytest
from paper_cases import paper_network, solve
from paper_islands import Islands

import pypsa_coopt as co
from pypsa_coopt.formats.sources import network_for
from pypsa_coopt.formats.to_case.convert import to_case

YEARS = {"years": [2030, 2040, 2050], "final_years": 10}
TECHNOLOGIES = """
    technology,kind,max_build_mw,max_build_mw_2040
    coal,dispatchable,,
    gas,dispatchable,,
    scarce,dispatchable,20,50
    """
ISLANDS = Islands(partial(paper_network, YEARS, technologies=TECHNOLOGIES))
LATE = "load,bus,mw,mw_2050\ncity,B,0,100"


def plants(candidate, technology="gas"):
    header = "name,bus,technology,vom,capex,max_mw,lifetime"
    return {
        "generators": "generator,bus,technology,capacity_mw,vom\ndear,B,coal,500,50",
        "candidate_generators": f"{header}\nnew,B,{technology},10,{candidate}",
    }


def island(candidate, settings=None, **tables):
    return paper_network({**YEARS, **(settings or {})}, **plants(candidate), **tables)


def built(plan):
    return plan.generation.set_index("decision_year")["mw"].to_dict()


REBUILT = ISLANDS.add(**plants("100,60,10"))


def test_a_candidate_leaves_service_and_is_rebuilt_within_its_limit_also_after_converting():
    plan = REBUILT()
    assert built(plan) == pytest.approx({2030: 60, 2040: 60, 2050: 60})
    assert plan.total_cost == pytest.approx(30 * (60 * 10 + 40 * 50) + 180 * 100)
    assert solve(network_for(to_case(plan.network))).total_cost == pytest.approx(plan.whole.total_cost)


LINE = ISLANDS.add(
    lines="line,from_bus,to_bus,kind,x_pu,max_mw\nAB,A,B,preserved,0.1,40",
    candidate_lines="line,from_bus,to_bus,max_mw,cost,max_circuits,lifetime\nnew,A,B,60,300,1,20",
)


def test_a_line_has_a_lifetime_too():
    assert LINE().total_cost == pytest.approx(30 * 1000 + 2 * 300)


PAID_AT_ONCE = ISLANDS.add(**plants("900,,"), loads=LATE)


def test_a_late_build_must_pay_back_within_the_horizon():
    """900 does not, from 2050 on, at 40 a year."""
    assert not built(PAID_AT_ONCE())


@pytest.mark.slow
def test_an_annuity_charges_a_late_build_only_for_the_years_of_the_horizon():
    n = island("900,,", loads=LATE)
    n.coopt.update_settings(annuity_years=30)
    assert solve(n).total_cost == pytest.approx(10 * 100 * (10 + 900 / 30))


@pytest.mark.slow
def test_an_annuity_over_a_whole_life_is_worth_the_capital_in_its_decision_year():
    settings = {"discount_rate": 0.05, "lead_time": 10}
    paid = [solve(island("100,,20", {**settings, **more})) for more in ({}, {"annuity_years": 99})]
    assert [built(plan) for plan in paid] == [pytest.approx({2030: 100})] * 2
    assert [plan.costs["generation_investment"] for plan in paid] == pytest.approx([100 * 100] * 2)


SCARCE = ISLANDS.add(**plants("100,,", "scarce"))


def test_a_technology_adds_no_more_than_its_limit_of_each_year():
    assert built(SCARCE()) == pytest.approx({2030: 20, 2040: 50, 2050: 30})


@pytest.mark.slow
def test_a_candidate_pays_for_the_replacements_that_its_span_needs():
    """For 20 years, a MW costs 4 * 100 from `brief`, 20 / 15 * 120 from `odd`, and 150 from `lasting`."""
    offers = "brief,B,gas,100,5\nodd,B,gas,120,15\nlasting,B,gas,150,20"
    n = paper_network(
        {"final_years": 20},
        generators="generator,bus,technology,capacity_mw",
        candidate_generators=f"name,bus,technology,capex,lifetime\n{offers}",
    )
    assert (20 * n.generators["capital_cost"]).filter(like="@").tolist() == pytest.approx([400, 160, 150])
    assert solve(n).total_cost == pytest.approx(15_000)
    assert to_case(n).candidate_generators["capex"].tolist() == pytest.approx([100, 120, 150])


@pytest.mark.parametrize("annuity", [{}, {"annuity_years": 40}])
@pytest.mark.slow
def test_replacements_are_discounted_for_plants_storage_and_lines_alike(annuity):
    """What is decided in 2030 serves from 2040 for 30 years. It lasts 10, so it is decided again twice."""
    n = pypsa.Network()
    n.add("Bus", ["A", "B"])
    n.coopt.set_horizon([2030, 2040], lead_time=10, final_years=10, discount_rate=0.05)
    n.coopt.add_candidate_generators("plant", bus="A", technology="gas", capex=100, lifetime=10)
    n.coopt.add_candidate_lines("line", from_bus="A", to_bus="B", max_mw=1, cost=100, lifetime=10)
    store = {"bus": "A", "technology": "battery", "capex": 100, "lifetime": 10}
    n.coopt.add_candidate_storage("pack", duration=4, **store)
    n.coopt.add_candidate_storage("tank", energy_capex=100, **store)
    n.coopt.update_settings(final_years=30, **annuity)
    costs = pd.concat(table["capital_cost"] for table in (n.generators, n.links, n.storage_units, n.stores))
    paid = costs.drop("tank charger@2030") * n.investment_period_weightings.at[2040, "objective"]
    assert paid.tolist() == pytest.approx([100 * (1 + 1.05**-10 + 1.05**-20)] * 5)


@pytest.mark.slow
def test_an_existing_plant_that_outlives_its_lifetime_is_named_and_keeps_its_meaning():
    n = island("1e6,,")
    stated = {"bus": "B", "p_nom": 50, "build_year": 2000}
    n.add("Generator", ["worn", "timely"], lifetime=[35, 40], **stated)
    with pytest.warns(co.InputWarning, match="^Generator 'worn': its lifetime ends within"):
        assert solve(n).total_cost == pytest.approx(20 * 100 * 50)
