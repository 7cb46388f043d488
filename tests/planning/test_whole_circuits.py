"""Integer optima that were computed independently of this package."""

import pandas as pd
import pytest
from circuit_cases import KVL, WHOLE, pair
from paper_cases import solve

import pypsa_coopt as co

SETTINGS = {"whole-circuits": WHOLE, "whole-circuits-kvl": KVL}
METHODS = ("direct", "decomposed")


def check(cases, case, problem):
    expected = pd.read_csv(cases / "expected.csv", index_col=["case", "problem"])["total_cost"]
    n = co.read_case(cases / case, overrides=SETTINGS[problem])
    for method in METHODS:
        plan = solve(n, method)
        assert plan.total_cost == pytest.approx(expected[case, problem], rel=1e-6), method
        assert plan.gap <= 1e-6, method
        circuits = plan.transmission["circuits"]
        assert circuits.to_numpy() == pytest.approx(circuits.round()), method


@pytest.mark.slow
@pytest.mark.parametrize("problem", SETTINGS)
@pytest.mark.parametrize(
    "case", ["garver6-fixed", pytest.param("garver6-redispatch", marks=pytest.mark.long)]
)
def test_garver(cases, case, problem):
    check(cases, case, problem)


@pytest.mark.slow
@pytest.mark.parametrize(
    "problem", ["whole-circuits", pytest.param("whole-circuits-kvl", marks=pytest.mark.long)]
)
def test_ieee24(reference, problem):
    check(reference / "cases", "ieee24-redispatch", problem)


@pytest.mark.slow
def test_sequential_planning_builds_whole_circuits():
    """60 MW are missing, so 1.2 circuits of 50 MW; the second saves 10 MW * 40 and costs 300."""
    n = pair(WHOLE, max_mw=50)
    for method in METHODS:
        study = n.coopt.compare(iterations=3, method=method, progress=False)
        assert study.generation_only.total_cost == pytest.approx(400 + 3000), method
        assert study.sequential.total_cost == pytest.approx(1000 + 600), method
        assert study.sequential.transmission["circuits"].tolist() == pytest.approx([2]), method
