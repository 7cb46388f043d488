from functools import partial

import numpy as np
import pytest
from paper_cases import nonzero_costs, paper_network, solve
from paper_islands import Islands

from pypsa_coopt.model.results import path_shadow_prices

HEADER = "line,from_bus,to_bus,kind,x_pu,max_mw,reverse_max_mw"
BLOCKS = "year,block,hours\n2030,all,7\n2035,all,7"
ISLANDS = Islands(partial(paper_network, {"years": [2030, 2035], "discount_rate": 0.1}, blocks=BLOCKS))
PARALLEL = ISLANDS.add(
    buses="bus,kv\nA,500\nB,230",
    lines=f"{HEADER}\nstrong,A,B,preserved,0.1,60,\nweak,B,A,preserved,0.3,,",
)


def test_parallel_lines_share_by_reactance_whatever_the_voltages():
    plan = PARALLEL()
    assert plan.columns(plan.network.lines_t.p0).iloc[0].tolist() == pytest.approx([60, -20])


EQUIVALENT = ISLANDS.add(lines=f"{HEADER}\neq,A,B,equivalent,-1,,\ndc,B,A,dc,,90,20")


def test_an_equivalent_keeps_to_30_degrees_and_a_dc_line_ignores_kvl():
    plan = EQUIVALENT()
    assert plan.columns(plan.network.lines_t.p0)["eq"].tolist() == pytest.approx([100 * np.pi / 6] * 2)
    assert plan.columns(plan.network.links_t.p0)["dc"].tolist() == pytest.approx([-20] * 2)


UPRATED = ISLANDS.add(lines=f"{HEADER},reverse_max_mw_2035\nBA,B,A,preserved,0.1,90,30,45")


def test_ratings_differ_by_direction_and_year():
    plan = UPRATED()
    assert plan.columns(plan.network.lines_t.p0)["BA"].tolist() == pytest.approx([-30, -45])


PATH = ISLANDS.add(
    lines=f"{HEADER}\nac,A,B,preserved,0.1,,\ndc,B,A,dc,,50,",
    paths="path,max_mw,reverse_max_mw,reverse_max_mw_2035\nwest,999,70,200",
    path_lines="path,line,direction\nwest,ac,-1\nwest,dc,1",
)


@pytest.mark.parametrize("method", ["direct", pytest.param("decomposed", marks=pytest.mark.slow)])
def test_a_path_limits_its_signed_sum_and_is_priced_at_the_congestion(method):
    plan = PATH(method)
    n = plan.network
    assert plan.columns(n.generators_t.p)["cheap"].tolist() == pytest.approx([70, 100])
    assert plan.columns(n.buses_t.marginal_price)["B"].tolist() == pytest.approx([50, 10])
    assert plan.columns(path_shadow_prices(n))["west"].tolist() == pytest.approx([-40, 0], abs=1e-7)


@pytest.mark.slow
def test_a_candidate_lies_outside_paths_obeys_no_kvl_and_splits_its_cost():
    n = paper_network(
        {"transmission_cost_factor": 2},
        lines=f"{HEADER}\nAB,A,B,preserved,0.1,10,",
        candidate_lines="line,from_bus,to_bus,max_mw,reverse_max_mw,cost,max_circuits\nnew,B,A,99,20,100,2.5",
        paths="path,max_mw\neast,10",
        path_lines="path,line,direction\neast,AB,1",
    )
    plan = solve(n)
    assert plan.transmission["circuits"].item() == pytest.approx(2.5)
    assert nonzero_costs(plan) == pytest.approx({"transmission_investment": 500, "variable_om": 600 + 2000})
    assert plan.costs_by_bus["transmission_investment"].tolist() == pytest.approx([250, 250])
