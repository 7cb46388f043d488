"""Candidates as planners have them. A year of `pair` costs 3400, or 1000 once nothing is congested."""

import pytest
from circuit_cases import KVL, pair
from paper_cases import solve

pytestmark = pytest.mark.parametrize("method", ["direct", pytest.param("decomposed", marks=pytest.mark.slow)])
YEARS = {"years": [2030, 2031, 2032]}


def test_a_new_hvdc_corridor_reaches_an_island_within_its_reverse_rating(method):
    tables = {
        "buses": "bus\nA\nB\nC",
        "generators": "generator,bus,technology,capacity_mw,vom\ncheap,C,coal,500,10\ndear,B,gas,500,50",
    }
    n = pair(KVL, tables, from_bus="B", to_bus="C", kind="dc", x_pu=None, max_mw=90, reverse_max_mw=50)
    plan = solve(n, method)
    assert plan.total_cost == pytest.approx(1000 + 2 * 300)
    assert n.links_t.p0["new@2030"].item() == pytest.approx(-100)


@pytest.mark.parametrize(
    ("timing", "decided", "in_service"),
    [
        ({"lead_time": 2}, 2030, 2032),
        ({"lead_time": 1, "first_year": 2032}, 2031, 2032),
        ({"lead_time": 0}, 2030, 2030),
    ],
)
def test_a_candidates_own_timing_overrides_the_cases(method, timing, decided, in_service):
    plan = solve(pair({**YEARS, "lead_time": 1}, **timing), method)
    assert plan.transmission[["decision_year", "in_service"]].to_numpy().tolist() == [[decided, in_service]]
    assert plan.total_cost == pytest.approx(3400 * (in_service - 2030) + 1000 * (2033 - in_service) + 300)


@pytest.mark.parametrize(("direction", "circuits"), [(1, 60 / 20), (-1, 60 / 30)])
def test_each_circuit_raises_its_paths_rating_from_its_year_of_service(method, direction, circuits):
    tables = {
        "paths": "path,max_mw\ncut,40",
        "path_lines": "path,line,direction,added_mw,added_reverse_mw\n"
        f"cut,AB,{direction},,\ncut,new,{direction},20,30",
    }
    plan = solve(pair(YEARS, tables, lead_time=1), method)
    assert plan.total_cost == pytest.approx(3400 + 2 * 1000 + circuits * 300)
