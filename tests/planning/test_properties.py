import numpy as np
import pandas as pd
import pytest
from paper_cases import paper_case, solve
from random_cases import random_case, random_tables

from pypsa_coopt.formats.sources import network_for

GAP = 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, *(pytest.param(s, marks=pytest.mark.long) for s in (0, 1, 3))])
def test_methods_agree_costs_never_rise_terms_add_up_and_more_choice_never_hurts(seed):
    n = network_for(random_case(seed))
    study = n.coopt.compare(iterations=4, method="decomposed", progress=False)
    best = study.cooptimized.total_cost
    assert solve(n, "direct").total_cost == pytest.approx(best, rel=GAP)

    costs = np.array([study.generation_only.total_cost, *study.iterations["total_cost"], best])
    assert (np.diff(costs) <= 1e-9 * best).all()
    for plan in (study.generation_only, study.sequential, study.cooptimized):
        assert plan.costs_by_bus.to_numpy().sum() == pytest.approx(plan.total_cost, rel=1e-8)

    n.coopt.add_candidate_lines("another", from_bus="b1", to_bus=n.buses.index[-1], max_mw=200, cost=2e7)
    n.coopt.add_candidate_generators("one more", bus="b2", technology="wind", capex=9e5, profile="far")
    assert solve(n, "decomposed").total_cost <= best * (1 + GAP)


@pytest.mark.slow
def test_prices_agree_between_the_methods_where_they_are_unique():
    """A price is unique if a little more and a little less demand leave it unchanged."""
    settings, tables = random_tables(4)

    def prices(method, scale=1.0):
        loads = tables["loads"].assign(mw=tables["loads"]["mw"] * scale)
        n = network_for(paper_case(settings, **{**tables, "loads": loads}))
        solve(n, method, gap=1e-10)
        return n.buses_t.marginal_price[loads["bus"].unique()].stack()

    lower, higher = prices("direct", 0.9999), prices("direct", 1.0001)
    unique = (higher - lower).abs() < 1e-6
    assert unique.mean() > 0.5
    assert lower[unique].round(3).nunique() > 3
    pd.testing.assert_series_equal(prices("decomposed")[unique], lower[unique], atol=1e-3)
