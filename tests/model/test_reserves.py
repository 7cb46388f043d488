import pytest
from paper_cases import nonzero_costs, paper_network, solve

from pypsa_coopt.model.results import yearly_shadow_prices

RESERVE = {"reserve_margin": 0.2, "reserve_shortage_penalty": 7, "final_years": 2}


def test_each_region_has_its_own_shortage_and_motors_count_against_it():
    n = paper_network(
        RESERVE,
        buses="bus,region,peak_mw\nA,west,600\nB,east,\nC,,900",
        generators="""
            generator,bus,technology,capacity_mw
            plant,A,coal,500
            farm,B,wind,200
            motors,B,motor,10
            """,
    )
    shortage = solve(n).costs_by_bus["reserve_shortage"].droplevel("year") / (2 * 7)
    assert shortage.to_dict() == pytest.approx({"A": 720 - 500, "B": 120 - 20 + 5, "C": 0})


@pytest.mark.parametrize("method", ["direct", pytest.param("decomposed", marks=pytest.mark.slow)])
def test_the_reserve_price_is_the_yearly_cost_of_firm_capacity(method):
    n = paper_network(
        RESERVE,
        buses="bus,region\nA,\nB,east",
        generators="generator,bus,technology,capacity_mw\nplant,A,coal,500",
        candidate_generators="generator,bus,technology,capex,vom\npeaker,B,gas,10,99",
    )
    assert nonzero_costs(solve(n, method)) == pytest.approx({"generation_investment": 1200})
    assert yearly_shadow_prices(n, "reserve").loc["east", 2030] == pytest.approx(10 / 2)
