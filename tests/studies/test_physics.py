"""On `pair`, the hybrid plan is one circuit for 1300. As a real line it carries 20 MW, or 40 at x = 0.1."""

import math

import numpy as np
import pandas as pd
import pytest
from circuit_cases import WHOLE, costing, enumerated, pair, random_grid
from paper_cases import paper_network, solve

import pypsa_coopt as co


def check(result, **options):
    return co.check_physics(result, progress=False, **options)


@pytest.mark.parametrize("method", ["direct", pytest.param("decomposed", marks=pytest.mark.slow)])
def test_the_check_finds_the_added_cost_and_the_repair_the_true_optimum(method):
    plan = solve(pair(x_pu=0.1))
    result = check(plan, method=method, rounds=1)
    row = result.table.iloc[0]
    assert row.filter(like="_cost").tolist() == pytest.approx(
        [1300, 800 + 20 * 50 + 300, 1000 + 450], rel=1e-4
    )
    assert row["gap_to_bound"] == pytest.approx(150 / 1450, rel=1e-3)
    assert row.filter(like="congested").tolist() == [2, 1, 1]
    repaired = result.repaired["cooptimized"]
    assert (repaired.status, repaired.lower_bound) == ("feasible", pytest.approx(1300))
    assert repaired.transmission[["name", "component"]].to_numpy().tolist() == [["new", "Line"]]
    assert repaired.costs["transmission_investment"] == pytest.approx(450, rel=1e-3)
    assert plan.network.links.index.tolist() == ["new@2030"]


@pytest.mark.slow
def test_lines_enter_in_their_year_and_keep_their_paths_and_ratings():
    # The path allows 40 + 2 * 15 MW from 2031, whereas the two lines could share 100 MW equally.
    tables = {
        "paths": "path,max_mw\ncut,40",
        "path_lines": "path,line,direction,added_mw\ncut,AB,1,\ncut,new,1,15",
    }
    n = pair({"years": [2030, 2031]}, tables, lead_time=1, max_circuits=2, reverse_max_mw=90)
    real = check(solve(n), rounds=0).redispatched["cooptimized"]
    assert real.total_cost == pytest.approx(3400 + (700 + 30 * 50) + 600)
    assert real.network.lines_t.p0.fillna(0).to_numpy() == pytest.approx(np.array([[40, 0], [35, 35]]))


def pairs(**candidates):
    """A `pair` for each name, as islands of one network."""

    def each(*rows):
        return pd.DataFrame(
            [{key: value.format(name) for key, value in row.items()} for name in candidates for row in rows]
        )

    ends = {"from_bus": "{} A", "to_bus": "{} B"}
    usual = each({"line": "{}", **ends, "kind": "ac"}).assign(x_pu=0.2, max_mw=60, cost=300)
    plant = {"technology": "gas", "capacity_mw": "500"}
    return paper_network(
        buses=each({"bus": "{} A"}, {"bus": "{} B"}),
        lines=each({"line": "{} old", **ends}).assign(kind="preserved", x_pu=0.1, max_mw=40),
        candidate_lines=pd.DataFrame([row | candidates[row["line"]] for row in usual.to_dict("records")]),
        generators=each(
            {"generator": "{} cheap", "bus": "{} A", "vom": "10", **plant},
            {"generator": "{} dear", "bus": "{} B", "vom": "50", **plant},
        ),
        loads=each({"load": "{}", "bus": "{} B"}).assign(mw=100),
    )


def cost_of(plan, island):
    return plan.costs_by_bus.loc[2030].loc[[f"{island} A", f"{island} B"]].to_numpy().sum()


@pytest.fixture(scope="module")
def stages():
    """The plan of three pairs, dispatched again and repaired."""
    n = pairs(
        lopsided={"x_pu": 0.03, "max_mw": 40, "reverse_max_mw": 500},
        hvdc={"kind": "dc"},
        sliver={"x_pu": 0.01, "max_circuits": 0.01},
    )
    result = check(solve(n), rounds=1)
    return result.redispatched["cooptimized"], result.repaired["cooptimized"]


@pytest.mark.slow
def test_a_circuit_keeps_its_lower_rating_and_hvdc_stays_a_link(stages):
    redispatched, repaired = stages
    # 1.5 circuits of x = 0.03 take five sixths of the flow, up to 60 MW.
    assert cost_of(redispatched, "lopsided") == pytest.approx(720 + 28 * 50 + 450)
    assert cost_of(repaired, "hvdc") == pytest.approx(1300)
    assert repaired.transmission.query("name == 'hvdc'")["component"].tolist() == ["Link"]


@pytest.mark.slow
def test_a_sliver_that_throttles_the_grid_is_taken_out(stages):
    # A hundredth of a circuit lets the old line carry 6 MW. Removing it beats that, whatever follows.
    assert [cost_of(plan, "sliver") for plan in stages] == pytest.approx([6.6 * 10 + 93.4 * 50 + 3, 3400])


@pytest.mark.slow
def test_repair_does_not_co_optimize_the_sequential_plan():
    # Alone, generation builds 60 MW at B. One steered circuit then saves 60 * 8 for 300; a real one 20 * 8.
    plant = {"candidate_generators": "generator,bus,technology,capex,vom\nlocal,B,gas,20,18"}
    study = pair(None, plant).coopt.compare(iterations=1, progress=False)
    result = check(study, rounds=2)
    in_turn = result.table.set_index("plan").loc["sequential"]
    assert in_turn["hybrid_bound"] == pytest.approx(1300)
    assert in_turn["redispatched_cost"] == pytest.approx(600 + 40 * 18 + 1200 + 300)
    # Its generation step drops 20 MW. Its transmission steps cannot see that more circuits would drop more.
    assert in_turn["repaired_cost"] == pytest.approx(600 + 40 * 38 + 300)
    assert result.savings["repaired"] > 100
    assert "Planning together saves" in repr(result)
    assert math.isnan(check(study.sequential, rounds=0).table.at[0, "gap_to_bound"])


@pytest.mark.slow
def test_a_plan_without_a_dispatch_is_reported_and_repaired():
    n = pair(WHOLE)
    n.remove("Generator", ["dear", "B shedding"])
    result = check(solve(n))
    assert result.table.at[0, "redispatched_cost"] == math.inf
    assert result.table.at[0, "repaired_cost"] == pytest.approx(1900)
    assert not result.redispatched
    assert "infeasible" in repr(result)


@pytest.mark.slow
def test_verified_costs_are_those_of_an_independent_power_flow():
    tables = random_grid(0)
    result = check(solve(paper_network(WHOLE, **tables)))
    for plan in (result.redispatched["cooptimized"], result.repaired["cooptimized"]):
        built = plan.transmission.set_index("name")["circuits"]
        circuits = built.reindex(tables["candidate_lines"]["line"], fill_value=0.0).to_numpy()
        assert plan.total_cost == pytest.approx(costing(tables)(circuits), rel=1e-6)
        assert plan.lower_bound <= min(enumerated(tables)) * (1 + 1e-6)


@pytest.mark.slow
def test_a_built_circuit_without_reactance_is_refused():
    with pytest.raises(co.InputError, match=r"'new'.*reactance"):
        check(solve(pair(x_pu=None)))
