"""Optima that were computed independently of this package."""

from pathlib import Path

import pandas as pd
import pytest

import pypsa_coopt as co

EXPECTED = pd.read_csv(Path(__file__).parents[1] / "cases" / "expected.csv", index_col=["case", "problem"])
CONTINUOUS = ["cooptimized", "generation-only"]
BOTH = ("direct", "decomposed")


def long(*names):
    return [pytest.param(name, marks=pytest.mark.long) for name in names]


def check(folder, expected, methods=BOTH):
    n = co.read_case(folder)
    for method in methods:
        study = n.coopt.compare(iterations=1, method=method, progress=False)
        for mode, cost in expected["total_cost"].filter(CONTINUOUS).items():
            plan, which = getattr(study, mode.replace("-", "_")), f"{mode}, {method}"
            assert (plan.status, plan.method) == ("optimal", method), which
            assert plan.total_cost == pytest.approx(cost, rel=1e-6), which
            terms = plan.costs.drop("other", errors="ignore")
            assert terms.sum() == pytest.approx(plan.total_cost, rel=1e-8), which
            assert plan.gap <= 1e-6, which
            assert plan.lower_bound <= cost * (1 + 2e-8), which


@pytest.mark.parametrize(
    "case",
    [
        "mixed-0",
        pytest.param("garver6-fixed", marks=pytest.mark.slow),
        *long("mixed-1", "mixed-2", "mixed-3", "garver6-redispatch"),
    ],
)
def test_small_cases(cases, case):
    check(cases / case, EXPECTED.loc[case])


@pytest.mark.slow
@pytest.mark.parametrize(
    "case", ["paper-size", *long("ieee24-redispatch", "brazil46-fixed", "brazil46-redispatch")]
)
def test_larger_cases(reference, case):
    expected = pd.read_csv(reference / "cases" / "expected.csv", index_col=["case", "problem"])
    check(reference / "cases" / case, expected.loc[case], ["decomposed"] if case == "paper-size" else BOTH)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["ac-dc-meshed", *long("storage-hvdc", "scigrid-de", "model-energy", "stochastic-network")]
)
def test_a_network_without_planning_data_has_pypsas_own_optimum(reference, name):
    n = co.read_case(reference / "data" / "pypsa_examples" / f"{name}.nc")
    stock = n.copy()
    stock.optimize(include_objective_constant=False, log_to_console=False)
    for method in BOTH:
        study = n.coopt.compare(iterations=1, method=method, progress=False)
        assert study.cooptimized.total_cost == pytest.approx(stock.objective, rel=1e-6), method
        assert "other" not in study.cooptimized.costs, method
        assert study.saving >= -1e-6 * stock.objective, method
