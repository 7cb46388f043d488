"""The routes by which a model with storage is solved, for a small one."""

import numpy as np
import pytest
from paper_cases import solve
from tuned import storage_streamed_from, tune

_ROUTES = ("hours", "days", "interior", "interior days", "streamed hours", "streamed days")


def routes(quick=(), long=()):
    """Parametrizes a test by `route`. Those that are not named are slow."""
    tiers = {**dict.fromkeys(quick, ()), **dict.fromkeys(long, pytest.mark.long)}
    cases = [pytest.param(name, marks=tiers.get(name, pytest.mark.slow)) for name in _ROUTES]
    return pytest.mark.parametrize("route", cases)


def resolution_of(route, days):
    return {"resolution": "days", "days": days} if "days" in route else {}


def assert_costs(n, route, monkeypatch, cost):
    """Solves the network by that route, and returns the plan."""
    is_streamed, method = "streamed" in route, "interior" if "interior" in route else "direct"
    tune(monkeypatch, **storage_streamed_from(0 if is_streamed else np.inf))
    tune(monkeypatch, clusters=4, segment_variables=50)
    plan = solve(n, "auto" if is_streamed else method)
    assert ("streamed over" in plan.method_reason) == is_streamed
    assert plan.method == ("decomposed" if is_streamed else method)
    assert plan.total_cost == pytest.approx(cost, rel=1e-3 if is_streamed else 1e-6)
    assert plan.lower_bound <= cost + 1e-7 * abs(cost)
    return plan
