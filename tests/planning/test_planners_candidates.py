"""Candidates as planners have them. A year of `pair` costs 3400, or 1000 once nothing is congested."""

import pytest
from circuit_cases import KVL, island_costs, pair, pair_tables, pairs
from paper_cases import solve

METHODS = ("direct", "decomposed")


@pytest.mark.slow
def test_a_new_hvdc_corridor_reaches_an_island_within_its_reverse_rating():
    tables = {
        "buses": "bus\nA\nB\nC",
        "generators": "generator,bus,technology,capacity_mw,vom\ncheap,C,coal,500,10\ndear,B,gas,500,50",
    }
    n = pair(KVL, tables, from_bus="B", to_bus="C", kind="dc", x_pu=None, max_mw=90, reverse_max_mw=50)
    for method in METHODS:
        assert solve(n, method).total_cost == pytest.approx(1000 + 2 * 300), method
        assert n.links_t.p0["new@2030"].item() == pytest.approx(-100), method


TIMINGS = {
    "slow": ({"lead_time": 2}, 2030, 2032),
    "late": ({"lead_time": 1, "first_year": 2032}, 2031, 2032),
    "at once": ({"lead_time": 0}, 2030, 2030),
}
PATHS = {"along": (1, 60 / 20), "against": (-1, 60 / 30)}


def on_a_path(direction):
    tables = {
        "paths": "path,max_mw\ncut,40",
        "path_lines": "path,line,direction,added_mw,added_reverse_mw\n"
        f"cut,AB,{direction},,\ncut,new,{direction},20,30",
    }
    return pair_tables(tables)


@pytest.fixture(scope="module")
def network():
    islands = {island: pair_tables(**timing) for island, (timing, _, _) in TIMINGS.items()}
    islands |= {island: on_a_path(direction) for island, (direction, _) in PATHS.items()}
    return pairs({"years": [2030, 2031, 2032], "lead_time": 1}, islands)


@pytest.fixture(scope="module", params=METHODS)
def plan(request, network):
    return solve(network, request.param)


def test_a_candidates_own_timing_overrides_the_cases(plan):
    for island, (_, decided, in_service) in TIMINGS.items():
        built = plan.transmission[plan.transmission["name"] == f"{island} new"]
        assert built[["decision_year", "in_service"]].to_numpy().tolist() == [[decided, in_service]], island
        cost = 3400 * (in_service - 2030) + 1000 * (2033 - in_service) + 300
        assert island_costs(plan)[island] == pytest.approx(cost), island


def test_each_circuit_raises_its_paths_rating_from_its_year_of_service(plan):
    for island, (_, circuits) in PATHS.items():
        assert island_costs(plan)[island] == pytest.approx(3400 + 2 * 1000 + circuits * 300), island
