"""On `pair`, one hybrid circuit for 300 brings 60 MW that are 40 cheaper than those at B."""

import pytest
from circuit_cases import KVL, meshed_network, pair, worst_loading
from paper_cases import solve

import pypsa_coopt as co


def benefits(plan, **options):
    return co.line_benefits(plan, progress=False, **options)


def test_a_corridor_is_worth_what_its_loss_would_cost_and_the_gains_add_up_to_that():
    found = benefits(solve(pair(max_circuits=0.5)))
    row = found.corridors.iloc[0]
    assert row[["mw", "cost", "benefit", "ratio", "full_hours"]].tolist() == pytest.approx(
        [30, 150, 1200, 8, 1]
    )
    # Prices stay at 10 and 50, so the rent of 30 MW is all that changes, half at each end.
    assert found.gains.set_index("region")["gain"].to_dict() == pytest.approx({"A": 600, "B": 600})
    assert "do not add up" in repr(found)


@pytest.mark.slow
def test_real_lines_are_taken_out_as_real_lines_and_a_needed_one_is_worth_the_load_it_serves():
    assert benefits(solve(pair(KVL, max_circuits=2))).corridors["benefit"].item() == pytest.approx(40 * 40)
    n = pair()
    n.remove("Generator", ["dear", "B shedding"])
    assert benefits(solve(n)).corridors["benefit"].item() == pytest.approx(60 * (1000 - 10))
    assert benefits(solve(pair(cost=1e6))).corridors.empty


@pytest.mark.slow
def test_screening_finds_what_stock_pypsa_does_and_nothing_in_a_secure_plan():
    n = meshed_network(0)
    plan = solve(n)
    table = co.screen_outages(plan, progress=False).set_index("outage")
    grid = co.export_grid(plan)
    for name in ("l0", "l3"):
        assert table.at[name, "worst_loading"] == pytest.approx(worst_loading(grid, [name]), rel=1e-5)
    assert (table["status"] == "overloads").any() and table.at["l8", "status"].startswith("skipped")
    n.coopt.update_settings(security="n-1")
    assert co.screen_outages(solve(n), progress=False)["overload_hours"].sum() == 0
