"""Hours that storage ties together, streamed, against the model that has them all as snapshots."""

import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hourly_cases import direct_optimum
from storage_cases import rich_case, row, storage_network, units_only
from tuned import storage_streamed_from, tune

import pypsa_coopt as co
from pypsa_coopt.formats.sources import network_for
from pypsa_coopt.planning.hours.streamed import StreamedHours
from pypsa_coopt.planning.options import SolveOptions
from pypsa_coopt.planning.planner import Planner
from pypsa_coopt.solver.deadline import OutOfTimeError
from pypsa_coopt.solver.storage import alternation
from pypsa_coopt.solver.stream.layout import NotStreamableError
from pypsa_coopt.studies.hourly import dispatch
from pypsa_coopt.temporal.network_hours import years_of

STREAMED, GAP = "streamed over", 1e-3
DAYS = {"resolution": "days", "days": 3}
ONE_SHORT_YEAR = {"dates": 3, "years": [2030], "final_years": 6, **DAYS}
STUDY = {"iterations": 2, "gap": 5e-3, "progress": False}


@pytest.fixture(autouse=True)
def any_model_is_large(monkeypatch):
    tune(monkeypatch, **storage_streamed_from(0))
    tune(monkeypatch, clusters=4)


def plan_of(n, callback=None, **options):
    return n.coopt.optimize(extra_functionality=callback, progress=False, **{"gap": GAP, **options})


def test_a_battery_worked_on_paper():
    """It takes 40 MWh at 10 $ and gives 32 back at 50 $, of the 4,000 $ that the two hours would cost."""
    plan = plan_of(
        storage_network(storage=row(capacity_mw=40, energy_mwh=100, charge_efficiency=0.8)), gap=None
    )
    assert STREAMED in plan.method_reason and plan.solver["gap"] == 1e-3
    assert plan.lower_bound <= 2800 + 1e-4 and plan.total_cost == pytest.approx(2800, rel=1e-3)


def varied(seed):
    """The seed's bits say: days, an initial level and a set point, an emission cap, and lost load."""
    days, stated, capped, sheds = (bool(seed >> bit & 1) for bit in range(4))
    n = units_only(5, seed, **(DAYS if days else {}), **({"value_of_lost_load": 300} if sheds else {}))
    if stated:
        static = n.c["StorageUnit"].static
        columns = [
            "cyclic_state_of_charge_per_period",
            "state_of_charge_initial_per_period",
            "state_of_charge_initial",
        ]
        static.loc[static.index.str.startswith("lake"), columns] = [False, True, 120.0]
        n.add(
            "StorageUnit",
            "feed",
            bus="C",
            p_nom=4,
            inflow=3,
            p_dispatch_set=2,
            cyclic_state_of_charge_per_period=True,
        )
    if capped:
        n.c["Generator"].static["source_heat_rate"] = 10.0
        n.coopt.add_policy("cap", kind="emission_cap", limit=2500)
    return n


ON_HOURS, ON_DAYS = 14, 3


@cache
def varied_plan(seed):
    return plan_of(varied(seed))


def long(*values):
    return pytest.param(*values, marks=pytest.mark.long)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [ON_HOURS, ON_DAYS, *map(long, (0, 1, 4, 9))])
def test_random_cases_bracket_the_optimum(seed):
    plan, optimum = varied_plan(seed), direct_optimum(varied(seed), 1e-8)
    assert STREAMED in plan.method_reason
    assert plan.lower_bound <= optimum * (1 + 1e-8) <= plan.total_cost * (1 + 2e-8)
    assert plan.status == "optimal" and plan.gap <= GAP
    assert plan.costs.sum() == pytest.approx(plan.total_cost) and "other" not in plan.costs


@pytest.mark.long
def test_a_share_that_only_new_storage_can_meet():
    """The first plan has no storage at work, so it prices the share fifty times too high."""
    settings = {"renewable_share": 0.75, "curtailment_penalty": 5}
    plan, optimum = plan_of(units_only(**settings), gap=1e-2), direct_optimum(units_only(**settings), 1e-8)
    assert STREAMED in plan.method_reason and plan.status == "optimal"
    assert plan.lower_bound <= optimum * (1 + 1e-8) <= plan.total_cost * (1 + 2e-8)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [ON_HOURS, ON_DAYS, long(0), long(1)])
def test_the_dispatch_keeps_every_limit_of_the_whole_model(seed, monkeypatch):
    monkeypatch.setattr(dispatch, "TIED_GAP", 1e-2)
    plan = varied_plan(seed)
    solved = co.dispatch(plan, progress=False) if plan.resolution == "hours" else plan.network
    units, series = solved.c["StorageUnit"].static, solved.c["StorageUnit"].dynamic
    given, taken, level = (
        series[attr][["pack@2030"]].tail(24) for attr in ("p_dispatch", "p_store", "state_of_charge")
    )
    size = plan.network.c["StorageUnit"].static.loc["pack@2030", "p_nom_opt"]
    assert size > 1 and given.sum().item() > 1 and level.max().item() <= 4 * size + 1e-6
    change = (level - 0.999 * level.shift() - 0.9 * taken + given).iloc[1:]
    assert change.abs().max().item() < 1e-5
    supply = solved.c["Generator"].dynamic["p"].sum(axis=1) + series["p"][units.index].sum(axis=1)
    demand = solved.get_switchable_as_dense("Load", "p_set").sum(axis=1)
    assert supply.to_numpy() == pytest.approx(demand.to_numpy(), abs=1e-4)


@pytest.mark.slow
def test_an_evaluation_that_stops_short_says_how_far_it_may_be_from_the_whole_model(monkeypatch):
    plan = plan_of(units_only(**ONE_SHORT_YEAR), method="direct")
    assert "pack" in plan.generation["name"].tolist()
    monkeypatch.setattr(dispatch, "TIED_GAP", 1e-12)
    monkeypatch.setattr(alternation, "_IDLE_PROOFS", 1)
    with pytest.warns(co.InputWarning, match="stopped short of the gap") as caught:
        streamed = co.evaluate(plan, progress=False).totals["true_cost"].item()
    gap = float(re.search(r"\(gap (\S+)\)", str(caught.pop(co.InputWarning).message))[1])
    tune(monkeypatch, **storage_streamed_from(np.inf))
    whole = co.evaluate(plan, progress=False).totals["true_cost"].item()
    assert -1e-8 <= streamed / whole - 1 <= min(1.1 * gap, GAP)


def inflow_of_a_candidate(n):
    n.c["StorageUnit"].static.loc["pack@2030", "state_of_charge_initial"] = 5.0


def across_years(n):
    n.c["StorageUnit"].static.loc["lake", "cyclic_state_of_charge_per_period"] = False


def limit_on_levels(n, snapshots):
    n.model.add_constraints(n.model["StorageUnit-state_of_charge"].sum("name") <= 320, name="reserve level")


@pytest.mark.slow
def test_storage_that_cannot_be_streamed_is_named():
    unedited = units_only(dates=1)
    for edit, cause in [
        (inflow_of_a_candidate, "'pack@2030' is extendable, and has"),
        (across_years, "carries energy between planning years"),
    ]:
        edit(n := unedited.copy())
        with pytest.raises(NotStreamableError, match=cause):
            StreamedHours(n, years_of(n), SolveOptions(), None, on_days=False, has_storage=True)


@pytest.mark.slow
def test_what_cannot_be_streamed_is_solved_whole_and_named():
    n = storage_network(storage=row(capacity_mw=40, energy_mwh=100))
    assert "'reserve level' holds more of a storage unit" in plan_of(n, limit_on_levels).method_reason


@pytest.mark.slow
def test_days_that_cannot_be_streamed_say_so():
    reason = plan_of(network_for(rich_case(**ONE_SHORT_YEAR))).method_reason
    assert reason.startswith("The days are not streamed, since its hours are tied together by storage")


@pytest.mark.slow
def test_a_time_limit_gives_a_plan_that_can_be_dispatched(monkeypatch):
    def out_of_time(*_):
        raise OutOfTimeError

    monkeypatch.setattr(alternation.Alternation, "_prove", out_of_time)
    plan = plan_of(units_only(dates=1, value_of_lost_load=300), time_limit=600)
    assert (plan.status, plan.lower_bound) == ("time_limit", -np.inf)
    assert plan.costs.sum() == pytest.approx(plan.total_cost) and "other" not in plan.costs


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"security": "n-1", **ONE_SHORT_YEAR},
        long({"security": "n-1"}),
        long({"candidate_kvl": True, **DAYS}),
    ],
)
def test_outages_and_real_lines(settings):
    plan, optimum = plan_of(units_only(**settings)), direct_optimum(units_only(**settings), 1e-8)
    assert STREAMED in plan.method_reason
    assert plan.lower_bound <= optimum * (1 + 1e-8)
    assert plan.total_cost == pytest.approx(optimum, rel=1e-3)


@pytest.mark.slow
def test_a_study_is_the_same_for_any_workers_and_when_resumed(tmp_path, monkeypatch):
    n = units_only(**ONE_SHORT_YEAR)

    def interrupted(self, step, *arguments, **options):
        if step.startswith("iteration 2"):
            raise KeyboardInterrupt
        return solve(self, step, *arguments, **options)

    first, solve = n.coopt.compare(workers=1, **STUDY), Planner.solve
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Planner, "solve", interrupted)
        n.coopt.compare(workers=2, checkpoint=tmp_path / "saved", **STUDY)
    second = n.coopt.compare(workers=2, checkpoint=tmp_path / "saved", **STUDY)
    assert first.cooptimized.total_cost == second.cooptimized.total_cost
    assert first.sequential.total_cost == second.sequential.total_cost <= first.generation_only.total_cost
    co.write_report(first, tmp_path)
    assert (pd.read_csv(tmp_path / "tables" / "generation_builds.csv")["technology"] == "battery").any()
