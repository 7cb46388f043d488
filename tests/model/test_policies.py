import pytest
from paper_cases import paper_case, paper_network, solve
from random_cases import random_tables

import pypsa_coopt as co
from pypsa_coopt.core.fleet import Fleet
from pypsa_coopt.core.horizon import horizon_of
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.formats.sources import network_for
from pypsa_coopt.model.results import yearly_shadow_prices

STATES = "bus,state\nA,WY\nB,CA"
THERMAL = "generator,bus,technology,capacity_mw,vom,heat_rate\ncheap,A,coal,500,10,10\ndear,B,gas,500,50,10"
METHODS = pytest.mark.parametrize("method", ["direct", pytest.param("decomposed", marks=pytest.mark.slow)])


@METHODS
def test_caps_bind_for_the_system_or_for_states_from_their_year_on(method):
    n = paper_network(
        {"years": [2030, 2031], "emission_cap": 700},
        buses=STATES,
        generators=THERMAL,
        policies="policy,kind,limit,limit_2031,states\nwyoming,emission_cap,,100,WY",
        blocks="year,block,hours\n2030,a,4\n2030,b,6\n2031,a,4\n2031,b,6",
    )
    # Coal emits 1 t/MWh and gas 0.5, at 40 $/MWh more.
    assert solve(n, method).total_cost == pytest.approx((400 * 10 + 600 * 50) + (100 * 10 + 900 * 50))
    prices = yearly_shadow_prices(n, "emission_cap")
    assert prices.loc["system"].tolist() == pytest.approx([80, 0], abs=1e-4)
    assert prices.loc["wyoming", 2031] == pytest.approx(40)


@METHODS
def test_a_renewable_share_counts_what_is_delivered(method):
    n = paper_network(
        buses=STATES,
        candidate_generators="generator,bus,technology,capex,profile\nfarm,B,wind,30,gusts",
        policies="policy,kind,limit,states\nrps,renewable_share,0.8,CA",
        blocks="year,block,hours,gusts\n2030,windy,1,1\n2030,calm,1,0.25",
    )
    # The windy hour gives 100 MWh at most, so the calm one must give 60.
    assert solve(n, method).generation["mw"].item() == pytest.approx(240)
    assert yearly_shadow_prices(n, "renewable_share").loc["rps", 2030] == pytest.approx(30 / 0.25 - 10)


@pytest.mark.slow
def test_a_share_that_nothing_can_deliver_is_infeasible():
    with pytest.raises(co.SolveError, match="renewable_share of 'system' in 2030"):
        solve(paper_network({"renewable_share": 0.1}))


@pytest.mark.slow
def test_a_carbon_price_at_the_caps_shadow_price_gives_the_same_optimum():
    settings, tables = random_tables(1)
    settings["carbon_price"] = 0
    free = network_for(paper_case(settings, **tables))
    solve(free)
    fleet = Fleet(Timeline(free))
    caps = 0.7 * fleet.timeline.total(fleet.emission_intensity * fleet.output, fleet.timeline.hours).sum()

    capped = network_for(paper_case({**settings, **caps.add_prefix("emission_cap_").to_dict()}, **tables))
    capped_cost = solve(capped, "decomposed", gap=1e-9).total_cost
    prices = yearly_shadow_prices(capped, "emission_cap").loc["system"]
    assert prices.max() > 1

    priced = network_for(paper_case({**settings, **prices.add_prefix("carbon_price_").to_dict()}, **tables))
    payment = (horizon_of(priced).weights * prices * caps).sum()
    assert solve(priced).total_cost - payment == pytest.approx(capped_cost, rel=1e-6)
