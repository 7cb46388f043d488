"""Storage over a windy weather year and a calm one, each of which is a cycle of its own."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from paper_cases import solve
from storage_cases import row, storage_case
from storage_routes import assert_costs, resolution_of, routes
from tuned import storage_streamed_from, tune

import pypsa_coopt as co
from pypsa_coopt.core.days import days_of
from pypsa_coopt.core.planning_data import PlanningData, keep
from pypsa_coopt.formats.sources import network_for

PLANTS = "generator,bus,technology,capacity_mw,vom,profile\nfarm,A,wind,200,0,wind\ngas,B,gas,500,50,"
WIND = {2013: [0] * 24 + [1] * 48, 2019: [0] * 24 + [0.625] * 24}
DAYS = {"resolution": "days", "days": 5}
# In 2013 the cavern serves the calm day, with 2,400 of 4,800 spare MWh. In 2019 only 600 MWh are spare.
GAS_2019 = (2400 - 600) * 50
MEAN = (0 * 60 / 72 + GAS_2019 * 60 / 48) / 2
"""Each weather year weighs as half a year of their mean length, 60 hours."""


def two_years(settings=None, wind=WIND, **tables):
    tables = tables or {"storage": row("cavern", capacity_mw=100, energy_mwh=1e5)}
    hours = np.concatenate(list(wind.values()))
    case = storage_case([100] * len(hours), settings, {"wind": hours}, generators=PLANTS, **tables)
    index = pd.Index(np.repeat(list(wind), [len(own) for own in wind.values()]), name="weather_year")
    return network_for(replace(case, hourly=case.hourly.set_axis(index)))


@routes(quick=["hours", "days"], long=["streamed hours"])
def test_no_energy_passes_between_weather_years(route, monkeypatch):
    assert_costs(two_years({**resolution_of(route, 5), "years": [2030, 2031]}), route, monkeypatch, 2 * MEAN)


@pytest.mark.slow
def test_each_weather_year_costs_what_it_would_alone(monkeypatch):
    """With a leaking battery and a reservoir, in random weather. So too when the hours are streamed."""
    rng = np.random.default_rng(0)
    wind = {year: (rng.random(24) ** power).round(2) for year, power in ((1, 0.5), (2, 2), (3, 1))}
    units = [
        row(capacity_mw=60, energy_mwh=300, charge_efficiency=0.8, standing_loss=0.02),
        row("dam", capacity_mw=20, energy_mwh=100, charge_mw=10, inflow_mw=15, profile="wind"),
    ]
    plan = solve(two_years({"curtailment_penalty": 3}, wind, storage=pd.concat(units).fillna("")))
    alone = [
        co.evaluate(plan, weather_years=[year], progress=False).totals["true_cost"].item() for year in wind
    ]
    assert plan.total_cost == pytest.approx(np.mean(alone))
    tune(monkeypatch, **storage_streamed_from(0))
    assert co.evaluate(plan, progress=False).weather_years["cost"].tolist() == pytest.approx(alone, rel=1e-3)


@pytest.mark.slow
def test_an_hour_fills_a_store_for_an_hour_however_little_it_weighs():
    """In both years, 50 MW and 1,200 MWh at 1 $ each serve half of the calm day, and gas the rest."""
    alike = dict.fromkeys(WIND, [0] * 24 + [1] * 24)
    plan = solve(two_years(wind=alike, candidate_storage=row(capex=1, energy_capex=1, max_mwh=1200)))
    assert plan.total_cost == pytest.approx(1200 * 50 + 50 + 1200)


@pytest.mark.parametrize("settings", [{}, DAYS])
@pytest.mark.slow
def test_each_weather_year_starts_at_the_initial_level_or_where_it_ended_the_year_before(settings):
    """No wind is spare. `cavern` has 100 MWh in both planning years, and `tank` 70 MWh for the two."""
    n = two_years({**settings, "years": [2030, 2031]}, dict.fromkeys(WIND, [0] * 24 + [0.25] * 24))
    switches = ["cyclic_state_of_charge_per_period", "state_of_charge_initial_per_period"]
    n.c["StorageUnit"].static.loc["cavern", [*switches, "state_of_charge_initial"]] = False, True, 100.0
    n.add("Store", "tank", bus="B", e_nom=70, e_initial=70)
    assert solve(n).total_cost == pytest.approx((2 * 3600 - 2 * 100 - 70) * 50)


@pytest.mark.slow
def test_a_plan_of_one_weather_year_is_evaluated_in_both():
    wind = {2013: [0] * 24 + [1] * 24, 2019: WIND[2019]}
    plan = solve(two_years({**DAYS, "weather_years": 1}, wind))
    found = co.evaluate(plan, weather_years=[2013, 2019], progress=False)
    assert plan.total_cost == pytest.approx(0, abs=1e-6)
    assert found.weather_years["cost"].tolist() == pytest.approx([0, GAS_2019], abs=1e-4)


def test_days_that_were_stored_without_their_weather_years_get_them_back():
    n = two_years(DAYS)
    stored = PlanningData(n).days
    years = {year: {**one, "weather_years": None} for year, one in stored["years"].items()}
    keep(n, days={**stored, "years": years})
    assert days_of(PlanningData(n))[2030].weather_years == [3, 2]


def test_what_else_ties_the_hours_allows_one_weather_year():
    n = two_years()
    n.c["Generator"].static.loc["gas", "ramp_limit_up"] = 0.5
    with pytest.raises(co.InputError, match=r"one weather year only, since it has ramp limits \('gas'\)"):
        solve(n)
