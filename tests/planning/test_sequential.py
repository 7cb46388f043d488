import math

import pandas as pd
import pypsa
import pytest
from paper_cases import paper_network, solve
from random_cases import random_case

import pypsa_coopt as co
from pypsa_coopt.formats.sources import network_for


def remote_wind():
    """Wind at A pays only with the line, and the line only with the wind."""
    return paper_network(
        lines="line,from_bus,to_bus,kind,x_pu,max_mw\nAB,A,B,preserved,0.1,0",
        generators="generator,bus,technology,capacity_mw,vom\nold,A,coal,20,10\ndear,B,gas,500,50",
        candidate_generators="generator,bus,technology,capex\nfarm,A,wind,20",
        candidate_lines="line,from_bus,to_bus,max_mw,cost\nnew,A,B,100,500",
    )


@pytest.mark.parametrize("method", ["direct", "decomposed"])
def test_planning_in_turn_misses_remote_wind(method):
    study = remote_wind().coopt.compare(method=method, progress=False)
    alone, in_turn, together = 100 * 50, 20 * 15 + 80 * 50, 20 * 15 + 80 * 25
    assert study.generation_only.total_cost == pytest.approx(alone)
    assert study.cooptimized.total_cost == pytest.approx(together)
    row = [in_turn, in_turn - together, (alone - in_turn) / (alone - together)]
    assert study.iterations.to_numpy().ravel().tolist() == pytest.approx([1, *row, 2, *row])
    assert study.saving == pytest.approx(in_turn - together)
    assert study.stop_reason.startswith("converged")
    assert "saves 2,000.0 $" in repr(study)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["decomposed", pytest.param("direct", marks=pytest.mark.long)])
def test_a_grid_that_needs_new_lines_starts_from_the_fewest(method, tmp_path):
    n = pypsa.Network()
    n.add("Bus", ["A", "B"])
    n.add("Load", "town", bus="B", p_set=100)
    n.add("Generator", "local", bus="B", p_nom=70, marginal_cost=50)
    n.add("Generator", "remote", bus="A", p_nom_extendable=True, capital_cost=20)
    n.add("Line", "AB", bus0="A", bus1="B", x=1, s_nom_extendable=True, capital_cost=5)
    n.coopt.compare(method=method, progress=False).save(tmp_path)
    study = co.Study.load(tmp_path)
    assert study.generation_only is None
    assert study.summary()["generation_only"]["status"] == "infeasible"
    assert study.sequential.total_cost == pytest.approx(30 * 25 + 70 * 50)
    assert study.cooptimized.total_cost == pytest.approx(100 * 25)
    assert study.iterations["transmission_benefit_captured"].isna().all()
    assert "no generation-only plan" in repr(study)
    assert "no generation-only plan" in co.write_report(study, tmp_path).read_text(encoding="utf-8")
    with pytest.raises(co.SolveError, match="allows no new transmission"):
        n.coopt.optimize(mode="generation-only", method=method, progress=False)


@pytest.mark.slow
def test_the_captured_share_is_undefined_when_lines_gain_nothing():
    study = paper_network({"note": "<b>stand-in</b>"}).coopt.compare(progress=False)
    assert math.isnan(study.iterations["transmission_benefit_captured"].item())
    assert study.summary()["iterations"][0]["transmission_benefit_captured"] is None
    assert "&lt;b&gt;stand-in" in study._repr_html_()


@pytest.mark.slow
def test_pinning_in_the_solver_equals_switching_extendability():
    n = network_for(random_case(2))
    study = n.coopt.compare(iterations=2, method="decomposed", gap=1e-9, progress=False)
    assert study.stop_reason == "iteration limit reached"

    costs = []
    for _ in range(2):
        n.coopt.fix_transmission()
        assert not n.links.p_nom_extendable.any()
        costs.append(solve(n).total_cost)
        n.coopt.fix_generation()
        assert not n.generators.p_nom_extendable.any()
        costs.append(solve(n).total_cost)
    assert costs[0] > costs[1] * 1.001 and costs[1] > costs[3] * 1.0001
    pinned = [study.generation_only.total_cost, *study.iterations["total_cost"]]
    assert [costs[0], costs[1], costs[3]] == pytest.approx(pinned, rel=1e-6)

    n.coopt.release()
    assert solve(n).total_cost == pytest.approx(study.cooptimized.total_cost, rel=1e-7)


@pytest.mark.slow
def test_compare_leaves_the_users_network_as_it_was():
    n = remote_wind()
    n.optimize(
        multi_investment_periods=True, extra_functionality=co.extra_functionality, log_to_console=False
    )
    model, meta = n.model, repr(n.meta)
    before = [table.copy() for table in (n.generators, n.links, n.generators_t.p, n.global_constraints)]
    n.coopt.compare(progress=False)
    for was, now in zip(before, (n.generators, n.links, n.generators_t.p, n.global_constraints), strict=True):
        pd.testing.assert_frame_equal(was, now)
    assert n.model is model
    assert repr(n.meta) == meta
