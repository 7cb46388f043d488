"""Fixing a plan at its own values changes neither its cost nor its flows."""

from contextlib import closing

import numpy as np
import pandas as pd
import pypsa
import pytest
from linopy_models import open_solver

import pypsa_coopt as co
from pypsa_coopt.core import assets, derived, fixing, internals
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.model.build import build_model
from pypsa_coopt.model.options import ModelOptions
from pypsa_coopt.model.pins import Pins
from pypsa_coopt.studies.physics.plain_grid import plain_grid

TYPE = "160 MVA 380/110 kV"


def two_buses(demand=480.0):
    n = pypsa.Network(snapshots=range(np.size(demand)))
    n.add("Bus", ["A", "B"])
    n.add("Load", "town", bus="B", p_set=demand)
    n.add("Generator", ["cheap", "dear"], bus=["A", "B"], p_nom=500, marginal_cost=[10, 50])
    return n


def optimum(n, **options):
    build_model(n, options=ModelOptions(**options))
    assert n.optimize.solve_model(log_to_console=False)[0] == "ok"
    n.model.solver_model = None
    return n.objective


def test_derived_values_are_those_of_pypsa_and_leave_the_network_alone():
    n = two_buses()
    n.add("Bus", ["C", "D"], carrier="DC")
    n.add("Transformer", "t", bus0="A", bus1="B", type=TYPE, num_parallel=2, tap_position=3)
    n.add("Line", "ac", bus0="A", bus1="B", type="Al/St 240/40 4-bundle 380.0", length=9, num_parallel=3)
    n.add("Line", "dc", bus0="C", bus1="D", r=2.0, x=7.0)
    before = n.copy()
    tables = derived.branch_tables(n)
    assert assets.fixed_size(n, "Transformer").item() == 160
    assert n.transformers.equals(before.transformers) and n.lines.equals(before.lines)
    n.calculate_dependent_values()
    for component, table in tables.items():
        pd.testing.assert_frame_equal(
            table.drop(columns="impedance"), n.c[component].static, check_dtype=False
        )
    assert tables["Line"]["impedance"].tolist() == pytest.approx([0.246 * 9 / 3, 2.0])


@pytest.mark.slow
def test_a_typed_transformer_has_its_rating_from_the_first_solve():
    n = two_buses(200.0)
    n.add("Transformer", "t", bus0="A", bus1="B", type=TYPE)
    assert optimum(n) == pytest.approx(160 * 10 + 40 * 50)


@pytest.mark.slow
def test_a_transformer_keeps_its_impedance_at_any_size_and_gets_its_inputs_back(tmp_path):
    n = two_buses()
    inputs = {"type": [TYPE, "", ""], "x": [0, 0.1, 0.2], "b": [0, -0.01, 0], "s_nom": [0, 100, 100]}
    n.add("Transformer", list("tuv"), bus0="A", bus1="B", s_nom_extendable=True, tap_position=2, **inputs)
    n.transformers["s_nom_set"], n.transformers["s_nom_opt"] = [np.nan, 250, np.nan], [400.0, 250.0, 0.0]
    internals.set_objective(n, 0.0)
    before, per_unit = n.transformers.copy(), ["x_pu_eff", "r_pu_eff", "b_pu", "g_pu", "phase_shift"]
    planned = derived.branch_tables(n)["Transformer"][per_unit]
    fixing.hold(n, "transmission")
    n.export_to_netcdf(tmp_path / "n.nc")
    n = pypsa.Network(tmp_path / "n.nc")
    held = derived.branch_tables(n)["Transformer"]
    assert held["s_nom"].tolist() == pytest.approx([400, 250, 0], abs=1e-5)
    assert held[per_unit].to_numpy() == pytest.approx(planned.to_numpy())
    assert held["s_nom_set"].isna().all()
    fixing.release(n, "transmission")
    same = ["type", "x", "r", "b", "tap_ratio", "s_nom_set", "s_nom_extendable"]
    pd.testing.assert_frame_equal(
        n.transformers[same], before[same], check_dtype=False, check_index_type=False
    )
    assert set(n.transformers) - set(before) <= {assets.HELD_COLUMN}


@pytest.mark.slow
def test_a_grown_transformer_carries_the_same_flow_when_fixed_and_when_exported():
    n = two_buses()
    n.add("Transformer", "old", bus0="A", bus1="B", x=0.1, s_nom=100)
    n.add(
        "Transformer", "grows", bus0="A", bus1="B", x=0.02, s_nom=100, s_nom_extendable=True, capital_cost=1
    )
    grid = co.export_grid(n.coopt.optimize(progress=False))
    grid.lpf()
    assert grid.transformers_t.p0["grows"].item() == pytest.approx(400)
    n.coopt.fix_transmission()
    assert optimum(n) == pytest.approx(400 + 480 * 10)


def lossy():
    n = two_buses([100.0, 40.0])
    grows = {"s_nom_extendable": True, "s_nom_max": 300, "capital_cost": 1}
    n.add("Line", "AB", bus0="A", bus1="B", x=0.1, r=0.001, **grows)
    return n, {"transmission_losses": 3}


def committed_in_modules():
    n = two_buses([10.0, 100.0])
    unit = {"committable": True, "p_nom_mod": 20, "ramp_limit_up": 0.5, "ramp_limit_start_up": 0.5}
    n.add("Generator", "new", bus="B", p_nom_extendable=True, p_nom_max=60, capital_cost=1, **unit)
    return n, {}


def under_one_limit():
    n = two_buses()
    grows = {"carrier": "DC", "p_nom_extendable": True, "capital_cost": [1, 2], "p_nom_max": [60, 900]}
    n.add("Link", ["tie", "lead"], bus0="A", bus1="B", length=1, planning_role=["", "generation"], **grows)
    limit = {"type": "transmission_volume_expansion_limit", "carrier_attribute": "DC", "sense": "<="}
    n.add("GlobalConstraint", "volume", constant=100, **limit)
    return n, {}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "role"),
    [(lossy, "transmission"), (committed_in_modules, "generation"), (under_one_limit, "transmission")],
)
def test_rows_that_pypsa_writes_otherwise_for_fixed_assets_stay_as_planned(make, role):
    n, options = make()
    planned = optimum(n, **options)
    fixing.hold(n, role)
    held = {c: static.filter(regex="_nom_(ext|set|m)").copy() for c, _, static in assets.sized_components(n)}
    assert optimum(n, **options) == pytest.approx(planned)
    assert all(n.c[component].static[table.columns].equals(table) for component, table in held.items())


@pytest.mark.slow
def test_piecewise_costs_are_accounted_for_fixed_and_exported():
    n = two_buses(700.0)
    if not hasattr(n.c["Generator"], "piecewise"):
        pytest.skip("this release of PyPSA has no piecewise costs")
    n.remove("Generator", "dear")
    capital = pd.DataFrame({"p_nom": [0.0, 100.0, 600.0], "capital_cost": [0.0, 5.0, 7.0]})
    n.add(
        "Generator",
        "new",
        bus="B",
        p_nom_extendable=True,
        p_nom_max=600,
        marginal_cost=20,
        capital_cost=capital,
    )
    running = pd.DataFrame({"p_pu": [0.0, 0.5, 1.0], "marginal_cost": [0.0, 2.0, 4.0]})
    n.add("Generator", "old", bus="B", p_nom=400, marginal_cost=running)
    costs = {"generation_investment": 100 * 5 + 200 * 7, "variable_om": 300 * 20 + 200 * 2 + 200 * 4}
    for _ in ("as planned", "fixed"):
        plan = n.coopt.optimize(progress=False)
        assert plan.costs[plan.costs.abs() > 1e-6].to_dict() == pytest.approx(costs)
        n.coopt.fix_generation()
    assert list(derived.curves(co.export_grid(plan), "Generator", "marginal_cost")) == ["old"]


def test_no_new_capacity_is_the_nearest_size_that_an_asset_may_have():
    n = two_buses()
    limits = {"p_nom_min": [0, 25, 0, 0], "p_nom_max": [99, 99, 12, 99], "p_nom_set": [np.nan] * 3 + [40]}
    n.add("Link", list("abcd"), bus0="A", bus1="B", p_nom=15, p_nom_mod=10, p_nom_extendable=True, **limits)
    assert assets.unexpanded_size(n, "Link").tolist() == [15, 30, 10, 40]


def test_a_link_stays_at_its_size_though_it_grows_in_modules():
    n = two_buses([90.0, 90.0])
    modular = {"p_nom_mod": 20, "p_nom_extendable": True, "capital_cost": [1, 1000]}
    n.add("Link", ["tie", "new"], bus0="A", bus1="B", p_nom=[15, 0], **modular)
    build_model(n)
    pins = Pins(n)
    for method in ("direct", "decomposed"):
        with closing(open_solver(n.model, method=method, workers=1).solver) as solver:
            as_it_is = solver.solve(pins.completed(pins.sizes("transmission")), gap=1e-9)
            free = solver.solve(pins.completed(None), gap=1e-9)
        assert as_it_is.objective == pytest.approx(15 + 2 * (15 * 10 + 75 * 50)), method
        assert free.objective == pytest.approx(100 + 2 * 90 * 10), method
        assert pins.sizes("transmission", free.decisions).tolist() == [100, 0], method


@pytest.mark.slow
def test_pypsas_own_driver_is_told_what_it_cannot_keep_as_planned():
    n, _ = under_one_limit()
    n.coopt.fix_transmission()
    n.optimize.create_model(include_objective_constant=False)
    with pytest.warns(co.InputWarning, match="fixed Link.*'tie'"):
        co.extra_functionality(n, n.snapshots)


@pytest.mark.slow
def test_a_power_flow_on_the_exported_grid_gives_the_flows_of_a_plan_with_losses():
    n, options = lossy()
    n.add("Line", "old", bus0="B", bus1="A", x=0.3, r=0.002, s_nom=90)
    optimum(n, **options)
    grid = plain_grid(Timeline(n))
    grid.lpf()
    assert (n.lines_t.p0 + n.lines_t.p1).iloc[0].min() > 1
    assert grid.lines_t.p0[n.lines.index].to_numpy() == pytest.approx(Timeline(n).flows("Line").to_numpy())
    assert grid.generators_t.p["cheap"].tolist() == pytest.approx(n.generators_t.p["cheap"].tolist())
