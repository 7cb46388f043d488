import numpy as np
import pandas as pd
import pytest
from hourly_cases import LOADS, every_hour_a_block, own_network, small_case, windy_case, with_hours
from tuned import tune

import pypsa_coopt as co
from pypsa_coopt.formats.sources import network_for
from pypsa_coopt.studies.hourly.ties import ties_of

pytestmark = pytest.mark.filterwarnings("error::pypsa_coopt.InputWarning")


def planned(n, callback=None):
    return n.coopt.optimize("direct", callback, progress=False)


def evaluated(result, callback=None, **options):
    return co.evaluate(result, callback, progress=False, **options)


def true_cost(plan, callback=None):
    return evaluated(plan, callback).totals["true_cost"].item()


def stock_cost(hourly_network, plan, callback=None):
    """The cost of stock PyPSA over all hours, with the plan's wind."""
    size = plan.network.generators.p_nom_opt["new wind"]
    hourly_network.generators.loc["new wind", ["p_nom_min", "p_nom_max"]] = size
    hourly_network.optimize(
        extra_functionality=callback, include_objective_constant=False, log_to_console=False
    )
    return hourly_network.objective


def test_a_case_worked_on_paper():
    """One block of 100 MW demand and 50 MW wind stands for three hours, so 50 MW of gas are built for 500 $.

    The second hour has 130 MW and no wind: 50 of gas, 80 shed. The third has 70 and 100: 30 curtailed.
    """
    case = small_case(
        {"blocks": 1, "curtailment_penalty": 2, "final_years": 2},
        generators="generator,bus,technology,capacity_mw,profile\nwind,A,wind,100,wind",
        candidate_generators="generator,bus,technology,capex,vom\ngas,B,gas,10,20",
        loads=LOADS,
        blocks="year,block,hours,demand,wind\n2030,all,1,1,1",
    )
    plan = planned(network_for(with_hours(case, {"demand": [1, 1.3, 0.7], "wind": [0.5, 0, 1]})))
    evaluation = evaluated(plan)

    assert evaluation.years.iloc[0].to_dict() == pytest.approx(
        {
            "scenario": "base",
            "plan": "cooptimized",
            "year": 2030,
            "estimated_cost": 500 + 2 * 3 * 50 * 20,
            "true_cost": 500 + 2 * (2 * 50 * 20 + 80 * 1000 + 30 * 2),
            "estimated_shed_mwh": 0,
            "true_shed_mwh": 80,
            "estimated_curtailed_mwh": 0,
            "true_curtailed_mwh": 30,
        }
    )
    terms = evaluation.costs.set_index("term")["true_cost"]
    assert terms[terms != 0].to_dict() == pytest.approx(
        {"load_shedding": 160_000, "curtailment": 120, "generation_investment": 500, "variable_om": 4000}
    )
    assert "true cost 164,620.0 $" in repr(evaluation)


@pytest.mark.slow
def test_when_the_blocks_are_the_hours_the_estimate_is_true():
    n = network_for(every_hour_a_block(windy_case(lead_time=10, final_years=10)))
    n.coopt.add_reserve_region("all", ["A", "B"], 0.5, reserve_shortage_penalty=10)
    n.coopt.add_path("cut", ["AB", "new"], 25, added_mw={"new": 40})
    study = n.coopt.compare(1, "direct", progress=False)
    evaluation = evaluated(study)

    years = evaluation.years
    assert study.cooptimized.costs[["reserve_shortage", "load_shedding", "transmission_investment"]].all()
    np.testing.assert_allclose(years.filter(like="true_"), years.filter(like="estimated_"), atol=1e-5)
    assert evaluation.totals["true_cost"]["sequential"] == pytest.approx(study.sequential.total_cost)
    assert evaluation.true_saving == pytest.approx(study.saving) and study.saving > 1


@pytest.mark.slow
def test_storage_is_dispatched_in_the_order_of_all_hours(monkeypatch):
    n = own_network()
    n.add("StorageUnit", "battery", bus="A", p_nom=20, max_hours=3, cyclic_state_of_charge=True)
    whole = n.copy()
    with pytest.warns(co.InputWarning):
        n.coopt.cluster_blocks(3, 1)
    plan = planned(n)
    assert true_cost(plan) == pytest.approx(stock_cost(whole, plan))

    with pytest.raises(co.InputError, match=r"cannot be added as blocks.*storage"):
        co.refine(plan)
    tune(monkeypatch, built_size=10)
    with pytest.raises(co.InputError, match="tied together by storage"):
        evaluated(plan)


@pytest.mark.slow
def test_a_cost_that_no_term_names_follows_the_hours():
    n = own_network()
    if not hasattr(n.c["Generator"], "has_piecewise"):
        pytest.skip("this PyPSA has no piecewise costs")
    n.remove("Generator", "gas")
    n.add("Generator", "steam", bus="B", p_nom=100, marginal_cost={0.0: 20.0, 0.3: 20.0, 1.0: 300.0})
    whole = n.copy()
    n.coopt.cluster_blocks(2, 1)
    plan = planned(n)
    assert true_cost(plan) == pytest.approx(stock_cost(whole, plan))


def test_weather_years_count_alike_in_the_true_cost():
    """Gas at 20 $/MWh serves 100 MW in a year of one hour, and 200 MW in one of three: 150 MW for two."""
    case = small_case(
        {"blocks": 1},
        generators="generator,bus,technology,capacity_mw,vom\ngas,B,gas,500,20",
        loads=LOADS,
        blocks="year,block,hours,demand\n2030,all,1,1",
    )
    hours = pd.DataFrame({"demand": [1, 2, 2, 2]}, index=pd.Index([1, 2, 2, 2], name="weather_year"))
    assert true_cost(planned(network_for(with_hours(case, hours)))) == pytest.approx(150 * 2 * 20)


def hourly_rule(n, snapshots):
    """Gas must run, pays a tax, and new wind pays a fee."""
    gas = n.model["Generator-p"].sel(name="gas")
    n.model.add_constraints(gas >= 45, name="must run")
    tax = (gas * n.snapshot_weightings.objective.loc[snapshots].to_numpy()).sum()
    n.model.objective = n.model.objective.expression + 3 * tax + n.model["Generator-p_nom"].sum()


def yearly_rule(n, snapshots):
    gas = n.model["Generator-p"].sel(name="gas")
    energy = (gas * n.snapshot_weightings.objective.loc[snapshots].to_numpy()).sum()
    n.model.add_constraints(energy >= 1400, name="take or pay")
    n.model.add_variables(0, 1, name="contract")


def test_what_ties_hours_together_is_found():
    n = own_network()
    n.add("Generator", "dam", bus="B", p_nom=50, e_sum_max=100)
    n.add("GlobalConstraint", "co2", carrier_attribute="co2_emissions", sense="<=", constant=5)
    assert ties_of(n, yearly_rule) == [
        "the global constraint 'co2'",
        "the energy limit of 'dam'",
        "the callback's variable 'contract'",
        "the callback's constraint 'take or pay'",
    ]


@pytest.mark.slow
def test_a_callback_holds_over_the_hours_and_is_missed_if_left_out(monkeypatch):
    n = own_network()
    n.generators.loc["old wind", "p_nom"] = 600
    whole = n.copy()
    n.coopt.cluster_blocks(3, 1)
    plan = planned(n, hourly_rule)
    with pytest.warns(co.InputWarning, match="pass that to pypsa_coopt.evaluate"):
        assert true_cost(plan) < plan.total_cost
    expected = stock_cost(whole, plan, hourly_rule)
    assert true_cost(plan, hourly_rule) == pytest.approx(expected)

    def by_the_calendar(n, snapshots):
        """Its further limit never binds, but cannot be streamed."""
        limit = 1000.0 + snapshots.hour.to_numpy()
        n.model.add_constraints(n.model["Generator-p"].sel(name="gas") <= limit, name="by the clock")
        hourly_rule(n, snapshots)

    tune(monkeypatch, built_size=100, run_size=100)
    assert true_cost(plan, by_the_calendar) == pytest.approx(expected)


@pytest.mark.slow
def test_a_policy_steers_by_its_shadow_price_which_is_no_cost():
    """Where the blocks are the hours, only ties can move the outcome, and they trade at that price."""
    caps = {"emission_cap_2030": 100, "emission_cap_2040": 1e6}
    shares = {"renewable_share_2030": 0, "renewable_share_2040": 0.9}
    case = every_hour_a_block(windy_case(final_years=5, **caps, **shares))
    plan = planned(network_for(case))
    evaluation = evaluated(plan)

    policies, years = evaluation.policies.set_index(["kind", "year"]), evaluation.years.set_index("year")
    demand = 140 * case.hourly["demand"].sum()
    for kind, year, units in (("emission_cap", 2030, 1), ("renewable_share", 2040, -demand)):
        row, costs = policies.loc[kind, year], years.loc[year]
        assert row["shadow_price"] > 1 and row["estimated"] == pytest.approx(row["limit"]), kind
        weight = plan.network.investment_period_weightings.objective[year]
        traded = (row["true"] - row["estimated"]) * units * row["shadow_price"] * weight
        assert costs["true_cost"] + traded == pytest.approx(costs["estimated_cost"]), kind


@pytest.mark.slow
def test_hours_that_cannot_be_served_are_named():
    n = own_network()
    n.coopt.cluster_blocks(1)
    n.generators.loc["gas", "p_nom"] = 60
    with pytest.raises(co.SolveError, match=r"(?s)infeasible.*value_of_lost_load"):
        evaluated(planned(n))


def test_what_cannot_be_evaluated_is_refused():
    n = network_for(small_case())
    with pytest.raises(co.InputError, match="Plan the network first"):
        evaluated(n)
    plan = co.Plan("optimal", 0.0, 0.0, "direct", n)
    with pytest.raises(co.InputError, match="keeps no hours"):
        evaluated(plan)
    with pytest.raises(co.InputError, match="no plan 'sequential' here"):
        evaluated(plan, plans=["sequential"])
