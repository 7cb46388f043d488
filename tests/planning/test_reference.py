"""Optima that were computed independently of this package."""

from pathlib import Path

import pandas as pd
import pytest

import pypsa_coopt as co

EXPECTED = pd.read_csv(Path(__file__).parents[1] / "cases" / "expected.csv", index_col=["case", "problem"])
CONTINUOUS = ["cooptimized", "generation-only"]
METHODS = pytest.mark.parametrize("method", ["direct", "decomposed"])


def check(folder, expected, method):
    study = co.read_case(folder).coopt.compare(iterations=1, method=method, progress=False)
    for mode, cost in expected["total_cost"].filter(CONTINUOUS).items():
        plan = getattr(study, mode.replace("-", "_"))
        assert (plan.status, plan.method) == ("optimal", method)
        assert plan.total_cost == pytest.approx(cost, rel=1e-6)
        assert plan.costs.drop("other", errors="ignore").sum() == pytest.approx(plan.total_cost, rel=1e-8)
        assert plan.gap <= 1e-6
        assert plan.lower_bound <= cost * (1 + 2e-8)


@METHODS
@pytest.mark.parametrize("case", EXPECTED.index.unique("case"))
def test_small_cases(cases, case, method):
    check(cases / case, EXPECTED.loc[case], method)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "method"),
    [
        *[
            (case, method)
            for case in ("ieee24-redispatch", "brazil46-fixed", "brazil46-redispatch")
            for method in ("direct", "decomposed")
        ],
        ("paper-size", "decomposed"),
    ],
)
def test_larger_cases(reference, case, method):
    expected = pd.read_csv(reference / "cases" / "expected.csv", index_col=["case", "problem"])
    check(reference / "cases" / case, expected.loc[case], method)


@pytest.mark.slow
@METHODS
@pytest.mark.parametrize(
    "name", ["ac-dc-meshed", "storage-hvdc", "scigrid-de", "model-energy", "stochastic-network"]
)
def test_a_network_without_planning_data_has_pypsas_own_optimum(reference, name, method):
    n = co.read_case(reference / "data" / "pypsa_examples" / f"{name}.nc")
    stock = n.copy()
    stock.optimize(include_objective_constant=False, log_to_console=False)
    study = n.coopt.compare(iterations=1, method=method, progress=False)
    assert study.cooptimized.total_cost == pytest.approx(stock.objective, rel=1e-6)
    assert "other" not in study.cooptimized.costs
    assert study.saving >= -1e-6 * stock.objective
