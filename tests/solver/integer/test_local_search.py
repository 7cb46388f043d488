"""The plans that a model too large for the integer master gets."""

import pytest
from circuit_cases import KVL, enumerated, random_grid
from linopy_models import solved
from paper_cases import paper_network
from tuned import tune

from pypsa_coopt import read_case
from pypsa_coopt.model.build import build_model
from pypsa_coopt.solver.integer import branching as integers

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def every_model_is_large(monkeypatch):
    tune(monkeypatch, small_variables=0, integer_master_entries=0)


@pytest.mark.parametrize(
    ("case", "stages"),
    [
        pytest.param("mixed-3", ["anneal_by_parts"], marks=pytest.mark.long),
        ("mixed-1", ["improve", "anneal_by_parts"]),
    ],
)
def test_the_later_stages_reach_the_optimum_and_leave_the_bound(cases, monkeypatch, case, stages):
    model = build_model(read_case(cases / case, overrides={"whole_circuits": True}))
    optimum, found = solved(model, "direct"), solved(model, "decomposed")
    for stage in stages:
        monkeypatch.setattr(integers, stage, lambda *_: None)
    without = solved(model, "decomposed")
    assert found.objective == pytest.approx(optimum.objective, rel=1e-6)
    assert without.objective > 1.001 * optimum.objective
    assert found.lower_bound == without.lower_bound < 0.99 * optimum.objective


def test_switches_that_cost_nothing_are_settled_too():
    """Annealing would build nothing here, and cost a quarter more."""
    tables = random_grid(0)
    found = solved(build_model(paper_network(KVL, **tables)), "decomposed")
    assert found.objective == pytest.approx(min(enumerated(tables)), rel=1e-6)
