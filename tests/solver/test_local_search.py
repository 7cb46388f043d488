"""The plans that a model too large for the integer master gets."""

from pypsa_coopt import read_case
from pypsa_coopt.planning.build import build_model
from pypsa_coopt.solver import decomposed, integers, local_search
from pypsa_coopt.solver.choose import open_solver


def test_each_stage_of_the_search_improves_the_plan_and_leaves_the_bound(cases, monkeypatch):
    monkeypatch.setattr(decomposed, "_SMALL_COLUMNS", 0)
    monkeypatch.setattr(integers, "_MOST_ENTRIES", 0)
    n = read_case(cases / "mixed-3")
    n.coopt.update_settings(whole_circuits=True)
    model = build_model(n)

    def solve(sweeps, dives):
        monkeypatch.setattr(local_search, "_SWEEPS", sweeps)
        monkeypatch.setattr(local_search, "_MOST_DIVES", dives)
        return open_solver(model, method="decomposed").solver.solve(gap=1e-6)

    rounded, swept, redone = solve(0, 0), solve(3, 0), solve(3, 12)
    assert rounded.objective > swept.objective > redone.objective > redone.lower_bound
    assert redone.lower_bound == rounded.lower_bound
