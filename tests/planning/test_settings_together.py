"""Seeded cases with several settings at once, on the paths of large models, against the direct method."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hourly_cases import direct_optimum, small_case, with_hours
from random_cases import random_tables

from pypsa_coopt.formats.sources import network_for

HOURS = 96
pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("as_if_large")]


def network(seed, cap=None, share=None, **settings):
    """Four days stand for the year. The `cap`, in tons an hour, and the `share` hold in the last year."""
    (given, tables), rng = random_tables(seed), np.random.default_rng(seed)
    lines, part = tables["candidate_lines"], HOURS / 8760
    lines["x_pu"], lines["max_circuits"] = rng.uniform(0.05, 0.4, len(lines)), 3
    lines["cost"] *= part
    tables["generators"]["fom"] *= part
    tables["candidate_generators"][["capex", "fom"]] *= part
    given |= {"blocks": 4, "peak_hours": 2, "reserve_shortage_penalty": 1e5 * part, "kvl_method": "search"}
    limits = {"emission_cap": cap and cap * HOURS, "renewable_share": share}
    settings |= {f"{kind}_{given['years'][-1]}": limit for kind, limit in limits.items() if limit}
    daily = np.sin(np.arange(HOURS) * 2 * np.pi / 24)
    hourly = {
        "demand": 0.75 + 0.2 * daily + rng.uniform(-0.05, 0.05, HOURS),
        "near": np.clip(np.repeat(rng.random(4), 24) / 2 - 0.2 * daily, 0, 1),
        "far": rng.uniform(0.1, 1, HOURS),
        "pump": 0.8 * daily,
    }
    case = with_hours(small_case(given, **tables), pd.DataFrame(hourly).round(3))
    return network_for(replace(case, settings=case.settings.changed(**settings)))


def assert_sound(study):
    plans = [one for one in (study.generation_only, study.sequential, study.cooptimized) if one is not None]
    costs = np.array([plan.total_cost for plan in plans])
    assert (np.diff(costs) <= 1e-7 * costs[0]).all()
    assert not any("other" in plan.costs for plan in plans)


@pytest.mark.parametrize(
    ("seed", "settings"),
    [
        (24, {"cap": 48, "early_retirement": True}),
        (3, {"cap": 10, "resolution": "hours"}),
        (102, {"cap": 15, "share": 0.5, "resolution": "hours"}),
        (325, {"cap": 30, "share": 0.2, "whole_circuits": True}),
        (10, {"cap": 60, "resolution": "hours", "security": "n-1"}),
    ],
    ids=str,
)
def test_a_study_ends_at_the_optimum_of_the_direct_method(seed, settings):
    n = network(seed, **settings)
    study = n.coopt.compare(1, "decomposed", progress=False)
    assert_sound(study)
    expected = direct_optimum(n)
    assert study.cooptimized.status == "optimal"
    assert study.cooptimized.lower_bound <= expected * (1 + 1e-8)
    assert study.cooptimized.total_cost == pytest.approx(expected, rel=1e-5)


def test_real_lines_are_searched_on_every_hour_under_a_cap():
    study = network(319, cap=38, resolution="hours", candidate_kvl=True).coopt.compare(1, progress=False)
    assert_sound(study)
    assert study.cooptimized.total_cost < 0.9 * study.generation_only.total_cost
