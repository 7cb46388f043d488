"""What takes a plan on every hour, and knows only its snapshots by itself."""

from dataclasses import replace

import pytest
from hourly_cases import every_hour_a_block, weather, windy_case
from paper_cases import solve

import pypsa_coopt as co
from pypsa_coopt.formats.sources import network_for

pytestmark = pytest.mark.slow


def two_lines():
    case = windy_case(weather(20), years=[2030])
    return replace(case, candidate_lines=case.candidate_lines.assign(x_pu=0.3, cost=2000.0))


@pytest.fixture(scope="module")
def plan():
    n = network_for(two_lines(), overrides={"resolution": "hours"})
    return n.coopt.optimize(gap=1e-9, progress=False)


@pytest.fixture(scope="module")
def whole():
    return solve(network_for(every_hour_a_block(two_lines())))


def test_benefits_on_every_hour_are_those_of_the_whole_model(plan, whole):
    ours, expected = (co.line_benefits(one, progress=False) for one in (plan, whole))
    assert ours.corridors["benefit"].item() == pytest.approx(expected.corridors["benefit"].item(), rel=1e-5)
    assert ours.gains["gain"].sum() == pytest.approx(ours.corridors["benefit"].item())


def test_real_lines_are_costed_over_every_hour(plan, whole):
    check = co.check_physics(plan, gap=1e-8, progress=False)
    expected = co.check_physics(whole, rounds=0, progress=False).table["redispatched_cost"].item()
    assert check.table["redispatched_cost"].item() == pytest.approx(expected, rel=1e-5)
    assert plan.total_cost * 1.001 < expected and check.table["repaired_cost"].item() < expected
    assert check.repaired["cooptimized"].resolution == "hours"
    assert len(co.export_grid(plan, progress=False).snapshots) == 3


def test_a_stock_solve_warns_that_it_covers_only_the_blocks():
    n = network_for(two_lines(), overrides={"resolution": "hours"})
    n.optimize.create_model(multi_investment_periods=True, include_objective_constant=False)
    with pytest.warns(co.InputWarning, match="only its snapshots"):
        co.extra_functionality(n, n.snapshots)
