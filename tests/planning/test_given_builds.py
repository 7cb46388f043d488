"""A user's own builds. Each year costs 3,400 without a new line, and 800 less for each circuit."""

import pandas as pd
import pytest
from circuit_cases import KVL, pair
from paper_cases import solve

import pypsa_coopt as co

YEARS = {"years": [2030, 2031]}


def offered(settings=None, **candidate):
    return pair({**YEARS, **(settings or {})}, **{"max_mw": 20, "max_circuits": 2, **candidate})


def rows(**columns):
    return pd.DataFrame([{"name": "new", **columns}])


@pytest.mark.parametrize(
    ("build", "cost"),
    [
        ({"mw": 0}, 6800),
        ({"circuits": 1, "in_service_year": 2031}, 6800 - 800 + 300),
        ({"built_mw": 40, "decision_year": 2030}, 6800 - 3200 + 600),
    ],
)
def test_a_line_is_cancelled_late_or_as_given(build, cost):
    assert solve(offered(), builds=rows(**build)).total_cost == pytest.approx(cost)


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["cooptimized", "sequential", "generation-only"])
def test_the_rest_is_planned_and_the_network_is_left_as_it_was(mode):
    """Without the line, a plant that saves 40 a year for 70 is worth building."""
    n = offered(KVL, tables={"candidate_generators": "generator,bus,technology,capex,vom\nlocal,B,gas,70,10"})
    plan = solve(n, mode=mode, proven=False, builds=rows(circuits=1, in_service_year=2030))
    assert (plan.transmission["mw"].sum(), plan.generation["mw"].sum()) == pytest.approx((20, 40))
    assert solve(n).transmission["mw"].sum() == pytest.approx(40)


def test_an_empty_file_is_said_to_hold_nothing(tmp_path):
    (file := tmp_path / "builds.csv").touch()
    with pytest.warns(co.InputWarning, match="has no builds to hold"):
        assert solve(offered(), builds=file).transmission["mw"].sum() == pytest.approx(40)


def test_cancelling_a_promised_line_is_said_aloud():
    with pytest.warns(co.InputWarning, match="'new'.*required"):
        assert solve(offered(min_circuits=1), builds=rows(mw=0)).total_cost == pytest.approx(6800)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        ({"name": "nwe", "mw": 0}, "row 2.*no candidate or project on offer"),
        ({"mw": 30, "in_service_year": 2030}, "row 2.*whole number of circuits"),
        ({"mw": 60, "in_service_year": 2030}, "row 2.*at most 40"),
        ({"mw": 20}, "row 2.*in_service_year.*is blank"),
        ({"mw": 20, "circuits": 2, "in_service_year": 2030}, "row 2.*change both"),
    ],
)
def test_a_build_that_is_not_on_offer_is_refused_with_its_row(build, message):
    with pytest.raises(co.InputError, match=message):
        solve(offered(KVL), builds=rows(**build))
