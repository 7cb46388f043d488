import pandas as pd
import pypsa
import pytest
from paper_cases import paper_network, solve

import pypsa_coopt as co
from pypsa_coopt.core.planning_data import PlanningData, keep

MIXED_3 = 6_891_713_719


def stock_solve(n, callback=co.extra_functionality):
    status = n.optimize(multi_investment_periods=True, extra_functionality=callback, log_to_console=False)
    assert status == ("ok", "optimal")
    return n.objective


def test_a_copy_solves_with_stock_optimize():
    assert stock_solve(paper_network().copy().copy()) == pytest.approx(1000)


@pytest.mark.slow
def test_stock_optimize_gives_the_total_cost_after_a_copy_and_netcdf(cases, tmp_path):
    co.read_case(cases / "mixed-3").copy().export_to_netcdf(tmp_path / "n.nc")
    n = pypsa.Network(tmp_path / "n.nc")
    assert stock_solve(n) == pytest.approx(MIXED_3, rel=1e-9)
    plan = n.coopt.plan()
    assert plan.costs.sum() == pytest.approx(MIXED_3, rel=1e-9)
    assert "other" not in plan.costs


@pytest.mark.slow
def test_it_composes_with_a_callback_that_calls_it_too():
    def mine(n, snapshots):
        co.extra_functionality(n, snapshots)
        cheap = n.model["Generator-p"].sel(name="cheap")
        n.model.add_constraints(cheap <= 60, name="coal-limit")
        n.model.objective = n.model.objective.expression + 2 * cheap.sum()

    generators = "generator,bus,technology,capacity_mw,vom,fom\ncheap,A,coal,500,10,1\ndear,B,gas,500,50,"
    expected = 60 * 10 + 40 * 50 + 500 + 120
    assert stock_solve(paper_network(generators=generators), mine) == pytest.approx(expected)
    plan = paper_network(generators=generators).coopt.optimize(extra_functionality=mine, progress=False)
    assert (plan.total_cost, plan.costs["other"]) == pytest.approx((expected, 120))


def test_edits_to_pypsas_own_attributes_are_what_is_solved():
    n = paper_network()
    n.loads_t.p_set *= 12
    n.generators.loc["dear", "marginal_cost"] = 60
    assert solve(n).total_cost == pytest.approx(500 * 10 + 500 * 60 + 200 * 1000)


def test_a_newer_format_is_refused():
    n = paper_network()
    n.meta["coopt"]["format_version"] += 1
    with pytest.raises(co.InputError, match="Upgrade"):
        solve(n)


@pytest.mark.parametrize("rows", [0, 3])
def test_a_stored_table_comes_back_exactly(rows):
    table = pd.DataFrame(
        {"note": ["NA", "", "=1"], "mw": [0.1, float("nan"), float("inf")], "year": [1, 2, 3]},
        index=pd.Index(["007", "b", "c"], name="path"),
    ).iloc[:rows]
    n = pypsa.Network()
    keep(n, paths=table)
    pd.testing.assert_frame_equal(PlanningData(n).paths, table, check_dtype=rows > 0, check_index_type=False)
