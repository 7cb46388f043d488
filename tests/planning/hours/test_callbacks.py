"""A callback's rule that touches only some hours is honoured, whichever hours those are."""

from dataclasses import replace

import linopy
import numpy as np
import pandas as pd
import pypsa
import pytest
import xarray as xr
from hourly_cases import every_hour_a_block, windy_case
from tuned import tune

import pypsa_coopt as co
from pypsa_coopt.formats.sources import network_for
from pypsa_coopt.model.build import build_model
from pypsa_coopt.planning.hours import callback as checks
from pypsa_coopt.planning.hours.outline import Outlined
from pypsa_coopt.planning.hours.parameters import HourlyParameters
from pypsa_coopt.planning.options import SolveOptions
from pypsa_coopt.solver.stream.layout import NotStreamableError
from pypsa_coopt.solver.tuning import Tuning
from pypsa_coopt.studies.hourly.ties import cause_of_one_model
from pypsa_coopt.temporal.network_hours import years_of

HOUR, STAMP = 40, pd.Timestamp("2030-01-02 16:00")


def town():
    """It takes 10 MW in the first of 48 hours, and 1 MW more in each. Coal costs 10, and gas 50."""
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2030-01-01", periods=48, freq="h"))
    n.add("Bus", "A")
    n.add("Load", "town", bus="A", p_set=10.0 + np.arange(48))
    n.add("Generator", ["coal", "gas"], bus="A", p_nom=100, marginal_cost=[10, 50])
    n.add("Generator", "spare", bus="A", p_nom_extendable=True, capital_cost=1e4)
    n.coopt.cluster_blocks(2)
    n.coopt.update_settings(resolution="hours")
    return n


def coal(n):
    return n.model["Generator-p"].sel(name="coal", drop=True)


def hourly(n, values):
    return xr.DataArray(np.asarray(values), coords=coal(n).coords)


def at_the_hour(n):
    return hourly(n, n.snapshots == STAMP)


def by_stamp(n, snapshots):
    n.model.add_constraints(coal(n).sel(snapshot=STAMP) <= 0, name="outage")


def if_the_stamp_is_there(n, snapshots):
    if STAMP in snapshots:
        by_stamp(n, snapshots)


def by_position(n, snapshots):
    n.model.add_constraints(coal(n) <= hourly(n, 100.0 * (np.arange(len(snapshots)) != HOUR)), name="outage")


def by_threshold(n, snapshots):
    demand = n.loads_t.p_set["town"]
    n.model.add_constraints(coal(n) <= 0, name="outage", mask=hourly(n, demand == 50))


def by_bound(n, snapshots):
    output = n.model["Generator-p"]
    output.update(upper=output.upper.where(~(at_the_hour(n) & (output.coords["name"] == "coal")), 0.0))


def by_cost(n, snapshots):
    n.model.objective = n.model.objective.expression + (100.0 * at_the_hour(n) * coal(n)).sum()


def by_coefficient(n, snapshots):
    n.model.add_constraints((1 + 1e9 * at_the_hour(n)) * coal(n) <= 100, name="outage")


def by_a_row_of_pypsa(n, snapshots):
    rows = n.model.constraints["Generator-fix-p-upper"]
    rows.update(rhs=rows.rhs.where(~(at_the_hour(n) & (rows.coords["name"] == "coal")), 0.0))


def by_a_sum(n, snapshots):
    output = coal(n) * at_the_hour(n)
    n.model.add_constraints(output.sum() + n.model["Generator-p_nom"].sum() <= 0, name="outage")


def by_a_tie(n, snapshots):
    output = coal(n) + coal(n).roll(snapshot=-1) * at_the_hour(n)
    n.model.add_constraints(output <= 100, name="two hours")


def by_removal(n, snapshots):
    if STAMP in snapshots:
        n.model.remove_constraints("Generator-fix-p-lower")


def in_all_hours(n, snapshots):
    n.model.add_constraints(coal(n) <= 0.5 * hourly(n, n.loads_t.p_set["town"]), name="share of coal")


@pytest.fixture(scope="module")
def check_on_outlines():
    """The small models are the same for any callback, up to the point at which it runs."""
    n, years = town(), years_of(town())
    parameters = HourlyParameters(n, years)
    watched = checks.WatchedCallback(lambda *_: None, years, parameters)
    for network in (n, parameters.probe):
        build_model(network, watched)

    def check(rule):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(watched, "_callback", rule)
            watched.check(n, SolveOptions(tuning=Tuning(callback_size=0)), ())

    return check


@pytest.mark.parametrize(
    ("rule", "named"),
    [
        (if_the_stamp_is_there, "outage"),
        (by_position, "outage"),
        (by_threshold, "outage"),
        (by_bound, "Generator-p"),
        (by_cost, "objective"),
        (by_coefficient, "outage"),
        (by_a_row_of_pypsa, "Generator-fix-p-upper"),
        (by_a_sum, "outage"),
        (by_a_tie, "two hours"),
        (by_removal, "Generator-fix-p-lower"),
    ],
)
def test_a_rule_for_one_hour_is_seen_without_the_whole_model(rule, named, check_on_outlines):
    with pytest.raises(NotStreamableError, match=f"{named}'? is not in every hour what it is in a sample"):
        check_on_outlines(rule)


def is_coal_at_the_hour(n, terms):
    return terms.vars.isin(coal(n).labels[at_the_hour(n)].to_numpy())


def by_a_label_in_the_objective(n, snapshots):
    costs = n.model.objective.expression
    n.model.objective = costs.assign(coeffs=costs.coeffs.where(~is_coal_at_the_hour(n, costs), 110.0))


def by_a_label_in_a_row(n, snapshots):
    rows = n.model.constraints["Generator-fix-p-upper"]
    rows.update(coeffs=rows.coeffs.where(~is_coal_at_the_hour(n, rows), 1e9))


def by_a_label_in_place(n, snapshots):
    n.model.objective.coeffs.data[is_coal_at_the_hour(n, n.model.objective)] = 110.0


@pytest.mark.parametrize(
    ("rule", "cause"),
    [
        (by_a_label_in_the_objective, "picks out terms of the objective"),
        (by_a_label_in_a_row, "picks out terms of 'Generator-fix-p-upper'"),
        (by_a_label_in_place, "read-only"),
    ],
)
def test_an_edit_of_the_terms_that_an_outline_lacks_is_seen(rule, cause, check_on_outlines):
    with pytest.raises(NotStreamableError, match=cause):
        check_on_outlines(rule)


def by_a_factor(n, snapshots):
    rows = n.model.constraints["Generator-fix-p-upper"]
    rows.update(rhs=0.9 * rows.rhs)
    n.model.objective = 2 * n.model.objective.expression


@pytest.mark.parametrize("rule", [in_all_hours, by_a_factor])
def test_a_rule_for_all_hours_passes(rule, check_on_outlines):
    assert check_on_outlines(rule) is None


def test_the_rows_of_streamed_storage_are_not_the_callbacks_to_change():
    model = linopy.Model()
    level = model.add_variables(
        coords=[pd.RangeIndex(2, name="snapshot")], name="StorageUnit-state_of_charge"
    )
    untied = {"StorageUnit-energy_balance"}
    checks._check_units(Outlined(model, frozenset()), untied)
    with pytest.raises(NotStreamableError, match="'StorageUnit-energy_balance', which belongs to storage"):
        checks._check_units(Outlined(model, frozenset(untied)), untied)
    level.update(lower=5.0)
    with pytest.raises(NotStreamableError, match="'StorageUnit-state_of_charge', which belongs to storage"):
        checks._check_units(Outlined(model, frozenset()), untied)


@pytest.mark.slow
def test_a_large_dispatch_is_built_in_runs_only_if_the_callback_cannot_tell():
    n, runs = town(), [[np.arange(24)], [np.arange(24, 48)]]
    causes = [
        cause_of_one_model(n, years_of(n), rule, runs, "it can", Tuning(built_size=100))
        for rule in (by_threshold, by_position, by_stamp, by_a_tie)
    ]
    assert causes == ["", "it can", "it can", "it can"]


@pytest.mark.slow
def test_a_rule_for_one_hour_is_honoured_in_the_plan_and_in_its_dispatch():
    """All 1,608 MWh cost 10, and the 50 MWh of the hour without coal 40 more."""
    plan = town().coopt.optimize(extra_functionality=by_stamp, progress=False)
    assert plan.total_cost == pytest.approx(16_080 + 50 * 40)
    output = co.dispatch(plan, hours=[HOUR - 1, HOUR], extra_functionality=by_position, progress=False)
    assert output.c["Generator"].dynamic["p"]["coal"].tolist() == pytest.approx([49, 0])


def in_every_fourth(n, snapshots):
    n.model.add_constraints(coal(n) <= np.where(np.arange(len(snapshots)) % 4, 40, 5), name="every fourth")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rule", "cause"),
    [
        (if_the_stamp_is_there, "'outage' is not in every hour"),
        pytest.param(in_every_fourth, "'every fourth' changes", marks=pytest.mark.long),
    ],
)
def test_a_rule_for_some_hours_is_refused_if_the_whole_model_does_not_fit(rule, cause, monkeypatch):
    tune(monkeypatch, built_size=100)
    with pytest.raises(co.InputError, match=f"{cause} .* the limit is 100"):
        town().coopt.optimize(extra_functionality=rule, progress=False)


def alike_in_all_hours(n, snapshots):
    """Rows, variables, bounds and costs of its own, and changes to those of PyPSA."""
    co.extra_functionality(n, snapshots)
    model, wind = n.model, n.c["Generator"].da.p_max_pu.sel(name="old wind", drop=True)
    demand = n.loads_t.p_set["city"].to_numpy()
    model.add_constraints(coal(n) <= 0.2 * demand, name="share of coal")
    model.add_constraints(coal(n).sel(period=2040) <= 25, name="later")
    model.add_constraints(model["Generator-p_nom"].sum() <= 150, name="all that is built")
    weights = hourly(n, n.snapshot_weightings["objective"])
    model.add_constraints((coal(n) * weights).sum() <= 900, name="all coal")
    bought = model.add_variables(0, 5 * wind, name="bought")
    balance = model.constraints["Bus-nodal_balance"]
    balance.update(lhs=balance.lhs + bought * (balance.coords["name"] == "B"), rhs=1.05 * balance.rhs)
    model.remove_constraints("Line-fix-s-lower")
    model.objective = model.objective.expression + (30 * bought * weights).sum()


@pytest.mark.slow
def test_a_callback_that_treats_all_hours_alike_is_streamed(monkeypatch):
    check = checks.WatchedCallback.check

    def on_the_whole_model_and_on_outlines(watched, n, options, untied):
        check(watched, n, options, untied)
        check(watched, n, replace(options, tuning=Tuning(callback_size=0)), untied)

    monkeypatch.setattr(checks.WatchedCallback, "check", on_the_whole_model_and_on_outlines)
    n = network_for(windy_case(), overrides={"resolution": "hours"})
    blocks = network_for(every_hour_a_block(windy_case()))
    direct = blocks.coopt.optimize("direct", alike_in_all_hours, progress=False)
    plan = n.coopt.optimize(extra_functionality=alike_in_all_hours, progress=False, gap=1e-8)
    assert "streamed over" in plan.method_reason, plan.method_reason
    assert plan.total_cost == pytest.approx(direct.total_cost, rel=1e-7)
    assert plan.status == "optimal" and plan.resolution == "hours"
    assert plan.lower_bound <= direct.total_cost * (1 + 1e-9)
    assert ("other" in plan.costs) == ("other" in direct.costs)
