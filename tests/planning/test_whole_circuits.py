"""Integer optima that were computed independently of this package."""

import pandas as pd
import pytest
from circuit_cases import KVL, WHOLE, pair
from paper_cases import solve

import pypsa_coopt as co

SETTINGS = {"whole-circuits": WHOLE, "whole-circuits-kvl": KVL}
METHODS = pytest.mark.parametrize("method", ["direct", "decomposed"])
PROBLEMS = pytest.mark.parametrize("problem", SETTINGS)


def check(cases, case, problem, method):
    expected = pd.read_csv(cases / "expected.csv", index_col=["case", "problem"])["total_cost"]
    plan = solve(co.read_case(cases / case, overrides=SETTINGS[problem]), method)
    assert plan.total_cost == pytest.approx(expected[case, problem], rel=1e-6)
    assert plan.gap <= 1e-6
    assert plan.transmission["circuits"].to_numpy() == pytest.approx(plan.transmission["circuits"].round())


@METHODS
@PROBLEMS
@pytest.mark.parametrize(
    "case", ["garver6-fixed", pytest.param("garver6-redispatch", marks=pytest.mark.slow)]
)
def test_garver(cases, case, problem, method):
    check(cases, case, problem, method)


@pytest.mark.slow
@METHODS
@PROBLEMS
def test_ieee24(reference, problem, method):
    check(reference / "cases", "ieee24-redispatch", problem, method)


@METHODS
@pytest.mark.slow
def test_sequential_planning_builds_whole_circuits(method):
    """60 MW are missing, so 1.2 circuits of 50 MW; the second saves 10 MW * 40 and costs 300."""
    study = pair(WHOLE, max_mw=50).coopt.compare(iterations=3, method=method, progress=False)
    assert study.generation_only.total_cost == pytest.approx(400 + 3000)
    assert study.sequential.total_cost == pytest.approx(1000 + 600)
    assert study.sequential.transmission["circuits"].tolist() == pytest.approx([2])
