"""The plans that a model too large for the integer master gets."""

import pytest

from pypsa_coopt import read_case
from pypsa_coopt.planning.build import build_model
from pypsa_coopt.solver import decomposed, integers
from pypsa_coopt.solver.choose import open_solver


@pytest.mark.parametrize(("case", "stage"), [("mixed-1", "improve"), ("mixed-3", "anneal_by_parts")])
def test_the_search_reaches_the_optimum_only_with_each_stage_and_leaves_the_bound(
    cases, monkeypatch, case, stage
):
    monkeypatch.setattr(decomposed, "_SMALL_COLUMNS", 0)
    monkeypatch.setattr(integers, "_MOST_ENTRIES", 0)
    n = read_case(cases / case)
    n.coopt.update_settings(whole_circuits=True)
    model = build_model(n)

    def solve(method):
        return open_solver(model, method=method).solver.solve(gap=1e-6)

    optimum, found = solve("direct"), solve("decomposed")
    for skipped in {stage, "anneal_by_parts"}:
        monkeypatch.setattr(integers, skipped, lambda *_: None)
    without = solve("decomposed")
    assert found.objective == pytest.approx(optimum.objective, rel=1e-6)
    assert without.objective > 1.001 * optimum.objective
    assert found.lower_bound == without.lower_bound < 0.99 * optimum.objective
