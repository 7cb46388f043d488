import pytest
from paper_cases import nonzero_costs, paper_network, solve

import pypsa_coopt as co
from pypsa_coopt.core.horizon import Horizon

THREE_YEARS = {"years": [2030, 2031, 2033], "final_years": 3, "discount_rate": 1.0}


def test_a_year_weighs_its_discounted_span():
    horizon = Horizon((2030, 2031, 2033), lead_time=0, final_years=3, discount_rate=1.0)
    assert horizon.spans.tolist() == [1, 2, 3]
    assert horizon.discount_factors.tolist() == [1, 1 / 2, 1 / 8]
    assert horizon.weights.tolist() == [1, 1 / 2 + 1 / 4, 1 / 8 + 1 / 16 + 1 / 32]


def test_capital_is_paid_once_in_the_decision_year_and_service_follows_the_lead_time():
    n = paper_network(
        {**THREE_YEARS, "lead_time": 2},
        generators="generator,bus,technology,capacity_mw,vom\ndear,B,gas,500,50",
        candidate_generators="generator,bus,technology,capex,capex_2031,fom\nnew,B,gas,4,6,2",
    )
    plan = solve(n)
    # Either decision serves from 2033, and 6 in 2031 is worth 3.
    assert plan.generation[["decision_year", "in_service", "mw"]].to_numpy().tolist() == [[2031, 2033, 100]]
    assert nonzero_costs(plan) == pytest.approx(
        {"generation_investment": 300, "fixed_om": 200 * 7 / 32, "variable_om": 5000 * 1.75}
    )
    assert plan.costs_by_bus.loc[(2031, "B"), "generation_investment"] == pytest.approx(300)


@pytest.mark.slow
def test_the_callback_refuses_a_solve_that_ignores_periods():
    with pytest.raises(co.InputError, match="multi_investment_periods=True"):
        paper_network().optimize(extra_functionality=co.extra_functionality)


@pytest.mark.slow
def test_weights_edited_behind_the_horizon_are_refused():
    n = paper_network(THREE_YEARS)
    n.investment_period_weightings["objective"] = 1.0
    with pytest.raises(co.InputError, match="set_horizon"):
        solve(n)
