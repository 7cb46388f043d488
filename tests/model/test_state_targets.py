"""Shares that name the states whose plants count, and policies that may be paid for instead."""

import pytest
from paper_cases import paper_network, solve

import pypsa_coopt as co

HEAD = "policy,kind,limit,states,eligible_states,compliance_price\n"
TABLES = {
    "buses": "bus,state\nA,OR\nB,WA\nC,MT",
    "lines": "line,from_bus,to_bus,kind,x_pu,max_mw\nAB,A,B,preserved,0.1,\nBC,B,C,preserved,0.1,",
    "technologies": "technology,kind,renewable,emission_rate\ncoal,dispatchable,0,0.1\nwind,dispatchable,1,",
    "generators": """
        generator,bus,technology,capacity_mw,vom,heat_rate
        coal,A,coal,500,10,10
        far wind,C,wind,60,20,
        near wind,B,wind,500,50,
        """,
    "loads": "load,bus,mw\nportland,A,100\nseattle,B,100",
}


def planned(rows, method="direct"):
    return solve(paper_network(**TABLES, policies=HEAD + rows), method)


@pytest.mark.parametrize(("eligible", "cost"), [("", 2000 + 40 * 40), ("WA+MT", 2000 + 40 * 10)])
def test_the_plants_of_eligible_states_count(eligible, cost):
    assert planned(f"wa,renewable_share,0.4,WA,{eligible},").total_cost == pytest.approx(cost)


@pytest.mark.parametrize("method", ["direct", pytest.param("decomposed", marks=pytest.mark.slow)])
def test_no_mwh_counts_for_two_states(method):
    """They need 80 MWh between them, and Montana has 60."""
    plan = planned("wa,renewable_share,0.4,WA,WA+MT,\nor,renewable_share,0.4,OR,MT,", method)
    assert plan.total_cost == pytest.approx(2000 + 60 * 10 + 20 * 40)


def test_a_share_is_paid_for_where_that_is_cheaper():
    plan = planned("wa,renewable_share,0.8,WA,WA+MT,25")
    assert plan.total_cost == pytest.approx(2000 + 60 * 10 + 20 * 25)
    assert plan.costs["policy_payments"] == pytest.approx(500)


def test_a_cap_is_paid_for_where_that_is_cheaper():
    """Of 200 t, far wind avoids 60 at 10, and 40 more are paid for at 15."""
    plan = planned("cap,emission_cap,100,OR,,15")
    assert (plan.total_cost, plan.costs["policy_payments"]) == pytest.approx((2000 + 600 + 600, 600))


def test_the_same_from_python():
    n = paper_network(**TABLES)
    n.coopt.add_policy(
        "wa", "renewable_share", 0.8, states=["WA"], eligible_states=["MT"], compliance_price=25
    )
    assert solve(n).total_cost == pytest.approx(3100)


def test_an_unknown_state_is_refused_with_its_row():
    with pytest.raises(co.InputError, match=r"row 2.*eligible_states"):
        planned("wa,renewable_share,0.4,WA,WA+TX,")
