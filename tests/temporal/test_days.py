"""Representative days, and storage that is carried through them."""

import numpy as np
import pandas as pd
import pytest
from hourly_cases import own_network
from paper_cases import solve
from storage_cases import rich_case, row, storage_network
from tuned import tune

from pypsa_coopt import InputError, evaluate
from pypsa_coopt.core.days import days_of
from pypsa_coopt.core.planning_data import PlanningData
from pypsa_coopt.formats.sources import network_for
from pypsa_coopt.temporal.days import longest_lull

pytestmark = pytest.mark.filterwarnings("ignore::pypsa_coopt.InputWarning")
DAYS = {"resolution": "days", "days": 3}


def seasons(daily, settings=DAYS, **tables):
    return storage_network(np.repeat(daily, 24), settings, **tables)


def cost_at(plan, *buses):
    return plan.costs_by_bus.groupby("bus").sum().loc[list(buses)].sum().sum()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("daily", "mwh"), [([90] * 4 + [110] * 4 + [100], 960), ([90, 110] * 4 + [100], 240)]
)
def test_the_order_of_the_dates_sizes_a_cavern(daily, mwh):
    """Either way 960 MWh move from spare days to short ones, but in turn they need a quarter of the room.

    The buses are alike and apart. The cavern at A has a fixed duration, and that at B a free one.
    """
    cavern = {"capex": 0, "energy_capex": 3}
    n = seasons(
        daily,
        {**DAYS, "days": 4},
        lines="line,from_bus,to_bus,kind,x_pu,max_mw\nAB,A,B,preserved,0.1,0",
        loads="load,bus,mw,profile\ntown,A,100,demand\ncity,B,100,demand",
        generators="""
            generator,bus,technology,capacity_mw,vom
            cheap A,A,coal,100,10
            dear A,A,gas,500,50
            cheap B,B,coal,100,10
            dear B,B,gas,500,50
            """,
        candidate_storage=pd.concat(
            [row("fixed", bus="A", duration=24, **cavern), row("free", duration="", **cavern)],
            ignore_index=True,
        ),
    )
    assert len(n.snapshots) == 96
    plan, each = solve(n), 9 * 24 * 100 * 10 + 3 * mwh
    costs = {"fixed": cost_at(plan, "A"), "free": cost_at(plan, "B", "free energy"), "all": plan.total_cost}
    assert costs == pytest.approx({"fixed": each, "free": each, "all": 2 * each})


@pytest.mark.slow
def test_a_standing_loss_runs_through_dates_that_are_not_modelled():
    daily = [50, 100, 100, 100, 100, 100, 120]
    store = row(capacity_mw=50, energy_mwh=400, standing_loss=0.002)
    on_days, on_hours = (solve(seasons(daily, one, storage=store)).total_cost for one in (DAYS, {}))
    assert on_days == pytest.approx(on_hours)
    without_storage = 24 * (650 * 10 + 20 * 50)
    assert on_days < without_storage - 10_000


@pytest.fixture(scope="module")
def best():
    """The least cost over every hour of four dates."""
    return solve(network_for(rich_case(4))).total_cost


@pytest.mark.slow
@pytest.mark.parametrize("method", ["direct", "decomposed"])
def test_with_every_day_the_cost_is_that_of_every_hour(method, best):
    on_days = solve(network_for(rich_case(4, resolution="days", days=4)), method)
    assert on_days.resolution == "days"
    assert on_days.total_cost == pytest.approx(best, rel=2e-6)


def test_the_peak_stands_for_itself_and_the_lull_has_a_day():
    demand, wind = np.full(30, 80.0), np.linspace(0.5, 0.9, 30)
    demand[7], wind[20:23] = 140, 0.01
    n = storage_network(
        np.repeat(demand, 24),
        {**DAYS, "days": 4},
        {"wind": np.repeat(wind, 24)},
        candidate_generators="generator,bus,technology,capex,profile\nfarm,A,wind,1,wind",
    )
    days = days_of(PlanningData(n))[2030]
    stands_for = days.dates[days.of_date]
    assert np.flatnonzero(stands_for == 7).tolist() == [7]
    assert np.flatnonzero(stands_for == stands_for[21]).tolist() == [20, 21, 22]
    assert n.snapshot_weightings["objective"].sum() == 720
    assert (n.snapshot_weightings["stores"] == 1).all()


def test_of_equal_lulls_the_poorest_counts():
    plenty = np.r_[0.2, 0.2, np.ones(36), 0.1, 0.1]
    assert longest_lull(plenty).tolist() == [38, 39]
    assert not len(longest_lull(np.ones(5)))


@pytest.mark.slow
@pytest.mark.parametrize("periods", [False, True])
def test_a_users_own_storage_means_on_days_what_it_does_in_pypsa(periods):
    """Storage is cyclic at B, and not at D. C and D are a copy of A and B."""
    n = own_network(72)
    n.add("Bus", ["C", "D"])
    for c in (n.c[component] for component in ("Line", "Load", "Generator")):
        static = c.static.replace({"A": "C", "B": "D"})
        series = {attr: n.get_switchable_as_dense(c.name, attr) for attr, t in c.dynamic.items() if t.size}
        n.add(c.name, static.index, suffix=" copy", **dict(static.items()) | series)
    full, cyclic = {"bus": ["B", "D"], "standing_loss": 0.01}, [True, False]
    lake = {"p_nom": 10, "max_hours": 30, "state_of_charge_initial": 200, "inflow": 1}
    n.add("StorageUnit", ["lake", "other lake"], cyclic_state_of_charge=cyclic, **lake, **full)
    tank = {"e_nom_extendable": True, "capital_cost": 20, "e_min_pu": 0.1}
    n.add("Store", ["tank", "other tank"], e_cyclic=cyclic, **tank, **full)
    if periods:
        n.coopt.set_horizon([2030, 2035], discount_rate=0.05, final_years=5)

    def costs(plan):
        return {"all": plan.total_cost, "AB": cost_at(plan, "A", "B"), "CD": cost_at(plan, "C", "D")}

    whole = costs(solve(n.copy()))
    assert whole["AB"] > whole["CD"] > 0
    n.coopt.update_settings(**DAYS)
    assert costs(solve(n)) == pytest.approx(whole, rel=1e-7)


@pytest.mark.slow
def test_leaving_days_gives_the_hours_back():
    n = own_network(120)
    before = n.c["Generator"].dynamic["p_max_pu"].copy()
    n.coopt.update_settings(**DAYS)
    assert len(n.snapshots) == 72
    n.coopt.update_settings(days=4)
    assert len(n.snapshots) == 96
    n.coopt.update_settings(resolution="blocks")
    pd.testing.assert_frame_equal(
        n.c["Generator"].dynamic["p_max_pu"], before, check_freq=False, check_column_type=False
    )


def test_broken_days_are_refused_and_change_nothing():
    n = own_network(30)
    with pytest.raises(InputError, match="whole days"):
        n.coopt.update_settings(**DAYS)
    assert len(n.snapshots) == 30
    assert PlanningData(n).settings.resolution == "blocks"


@pytest.mark.slow
def test_a_level_at_a_certain_hour_is_refused():
    n = own_network(96)
    level = pd.Series(np.nan, n.snapshots).mask(n.snapshots.hour == 5, 3.0)
    n.add("StorageUnit", "lake", bus="B", p_nom=10, state_of_charge_set=level)
    n.coopt.update_settings(**DAYS)
    with pytest.raises(InputError, match="state_of_charge_set"):
        solve(n)


@pytest.mark.slow
def test_a_plan_on_days_is_evaluated_over_every_hour(best):
    plan = solve(network_for(rich_case(4, **DAYS)))
    totals = evaluate(plan, progress=False).totals.iloc[0]
    assert totals["estimated_cost"] == pytest.approx(plan.total_cost)
    assert best * (1 - 1e-7) <= totals["true_cost"] < 1.2 * best
    assert totals["true_cost"] != pytest.approx(plan.total_cost)


@pytest.mark.slow
def test_linked_days_are_solved_whole_at_any_size(monkeypatch):
    tune(monkeypatch, direct_variables=0)
    daily, store = [90, 110, 100, 80], row(capacity_mw=5, energy_mwh=50)
    assert "linked days" in solve(seasons(daily, storage=store), "auto").method_reason
    assert solve(seasons(daily), "auto").method == "decomposed"
