"""Whole real circuits under outages, against every choice of them."""

import re
from pathlib import Path

import pandas as pd
import pytest
from circuit_cases import stock_cost, worst_loading
from paper_cases import paper_network, solve
from project_cases import SECURE, choices, circuits_of, project_network, random_projects, secure_cost
from tuned import tune

import pypsa_coopt as co

CASES = Path(__file__).parents[2] / "cases" / "projects"
slow = pytest.mark.slow


def optimum(seed, contingencies="ac"):
    tables = random_projects(seed)
    return min(secure_cost(tables, built, contingencies == "all") for built in choices(tables))


@pytest.mark.parametrize("contingencies", ["ac", "all"])
@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=slow) for seed in range(1, 5))])
def test_the_proven_plan_is_the_cheapest_of_all_choices(seed, contingencies):
    plan, tables = solve(project_network(seed, contingencies=contingencies)), random_projects(seed)
    true_cost = secure_cost(tables, circuits_of(plan, tables), contingencies == "all")
    assert [plan.total_cost, true_cost] == pytest.approx([optimum(seed, contingencies)] * 2, rel=2e-6)


@slow
@pytest.mark.parametrize(("seed", "contingencies"), [(0, "ac"), (1, "all"), (2, "ac"), (3, "all")])
def test_a_search_has_a_true_cost_and_a_bound_that_knows_of_outages(seed, contingencies, monkeypatch):
    tune(monkeypatch, branched_size=0)
    plan = solve(project_network(seed, contingencies=contingencies), proven=False)
    tables = random_projects(seed)
    true_cost = secure_cost(tables, circuits_of(plan, tables), contingencies == "all")
    hybrid = solve(project_network(seed, candidate_kvl=False, security="none")).total_cost
    assert plan.total_cost == pytest.approx(true_cost, rel=2e-6)
    assert hybrid * 1.001 < plan.lower_bound <= optimum(seed, contingencies) * (1 + 1e-6)


@slow
@pytest.mark.parametrize(
    "row", pd.read_csv(CASES / "expected.csv").to_dict("records"), ids=lambda row: row["case"]
)
def test_the_reference_optima(row):
    plan = solve(co.read_case(CASES / row["case"]), "auto")
    assert plan.total_cost == pytest.approx(row["total_cost"], rel=2e-6)
    assert "; ".join(sorted(set(plan.transmission["name"]))) == row["builds"]


@slow
def test_stock_pypsa_confirms_the_cost_and_the_security_of_the_exported_grid():
    tables = random_projects(1)
    tables["lines"] = tables["lines"].drop(columns=["emergency_mw", "parallel_circuits"])
    tables["candidate_lines"] = tables["candidate_lines"].assign(
        max_circuits=1, min_circuits=[1, 1, 0, 0, 1, 1]
    )
    plan = solve(paper_network(SECURE, **tables))
    grid = co.export_grid(plan, progress=False)
    running = plan.total_cost - plan.costs["transmission_investment"]
    assert worst_loading(grid, grid.lines.index) == pytest.approx(1, abs=1e-6)
    assert stock_cost(grid) < running * 0.99
    for c in (grid.c["Generator"], grid.c["Link"]):
        c.dynamic["p_set"] = c.dynamic["p_set"].iloc[:, :0]
    grid.optimize.optimize_security_constrained(log_to_console=False)
    assert grid.objective == pytest.approx(running)


@slow
def test_a_plan_is_shown_early_and_the_gap_falls_in_view(capsys, monkeypatch):
    monkeypatch.setattr("pypsa_coopt.planning.progress._SECONDS_BETWEEN_MILESTONES", 0.0)
    co.read_case(CASES / "ring-1").coopt.optimize(progress=True)
    shown = "".join(capsys.readouterr())
    gaps = [float(gap) for gap in re.findall(r"round \d+.*gap (\d[\d.e-]+)", shown)]
    assert len(gaps) > 3 and gaps == sorted(gaps, reverse=True) and gaps[0] > 0.01


@slow
def test_a_proof_that_runs_out_of_work_says_so_and_keeps_its_bound(monkeypatch, capsys):
    tune(monkeypatch, branching_work=1)
    plan = co.read_case(CASES / "ring-1").coopt.optimize(progress=True)
    assert plan.status == "feasible" and plan.lower_bound < 164_016_701 <= plan.total_cost + 1
    assert "stopped short of the gap" in "".join(capsys.readouterr())
