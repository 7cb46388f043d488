"""`convert` carries all that the planner reads, or names it."""

import warnings

import numpy as np
import pandas as pd
import pypsa
import pytest
from circuit_cases import pair
from hourly_cases import small_case
from imported import quietly

import pypsa_coopt as co
from pypsa_coopt.case.files.read import read_tables
from pypsa_coopt.case.files.write import write_case
from pypsa_coopt.case.keys import KEYS
from pypsa_coopt.case.schema import TABLES, Number
from pypsa_coopt.core import store
from pypsa_coopt.core.planning_data import keep
from pypsa_coopt.formats.netcdf import read_network, write_network
from pypsa_coopt.formats.sources import network_for
from pypsa_coopt.formats.to_case.convert import to_case

SETTINGS = {
    **{"name": "all", "note": "=note", "currency": "EUR", "years": [2030, 2040], "lead_time": 1},
    **{"final_years": 5, "discount_rate": 0.05, "annuity_years": 30, "early_retirement": True},
    **{"base_mva": 200, "value_of_lost_load": 900, "reserve_margin": 0.1, "reserve_shortage_penalty": 7},
    **{"curtailment_penalty": 2, "carbon_price": 3, "carbon_price_2040": 4, "transmission_cost_factor": 1.5},
    **{"blocks": 2, "peak_hours": 1, "rescale_profiles": True, "seed": 1, "weather_seed": 2},
    **{"weather_years": 1, "resolution": "hours", "days": 4, "whole_circuits": True, "candidate_kvl": True},
    **{"kvl_method": "search", "phase_shifter_cost": 5, "phase_shifter_degrees": 20, "security": "n-1"},
    **{"emergency_factor": 1.1, "outages": "AB; tie", "emission_cap": 1e6, "renewable_share": 0.1},
    **{"commit_until": 2040, "commit": "transmission", "criterion": "expected"},
    **{"risk_weight": 0.5, "risk_level": 0.8, "contingencies": "all"},
    **{"max_lole": 0.1, "max_eue_share": 2e-5, "simulated_years": 100},
}
FAILING = {"forced_outage_rate": 0.1, "repair_hours": 24, "unit_mw": 15, "outage_profile": "shape"}
DERATED = FAILING | {"profile_includes_outages": True}
SCENARIOS = {"calm": {"probability": 0.75}, "boom": {"probability": 0.25}}
ROWS = {
    "buses": [
        {"bus": "A", "kv": 345, "lat": 40, "lon": -105, "region": "West", "state": "CO", "peak_mw": 77},
        {"bus": "B"},
    ],
    "lines": [
        {"line": "AB", "from_bus": "A", "to_bus": "B", "kind": "preserved", "x_pu": 0.1, "max_mw": 40}
        | {"reverse_max_mw": 30, "emergency_mw": 90, "parallel_circuits": 2, "outage_group": "tower"}
        | {"r_pu": 0.01},
        {"line": "tie", "from_bus": "A", "to_bus": "B", "kind": "dc", "max_mw": 9},
    ],
    "candidate_lines": [
        {"line": "new", "from_bus": "A", "to_bus": "B", "kind": "ac", "max_mw": 60, "reverse_max_mw": 50}
        | {"cost": 300, "max_circuits": 3, "x_pu": 0.2, "emergency_mw": 70, "outage_group": "pole"}
        | {"lead_time": 2, "first_year": 2035, "lifetime": 8, "r_pu": 0.02, "avoided_cost": 40}
        | {"min_circuits": 1, "needed_by": 2040, "project": "north", "exclusive": "route"},
        {"line": "sensor", "from_bus": "A", "to_bus": "B", "kind": "uprate", "max_mw": 5, "cost": 20}
        | {"max_circuits": 1, "uprates": "AB", "profile": "shape", "exclusive": "route"},
    ],
    "paths": [{"path": "out", "max_mw": 80, "reverse_max_mw": 70}],
    "path_lines": [{"path": "out", "line": "new", "direction": -1, "added_mw": 5, "added_reverse_mw": 4}],
    "technologies": [
        {"technology": "gas", "kind": "dispatchable", "capacity_credit": 0.5, "emission_rate": 0.05}
        | {"renewable": 1, "max_build_mw": 99}
        | DERATED,
        {"technology": "hydro", "kind": "storage", "capacity_credit": 0.25, "renewable": 1},
    ],
    "fuels": [{"fuel": "gas", "price": 3, "profile": "shape"}],
    "generators": [
        {
            "generator": "old",
            "bus": "A",
            "technology": "gas",
            "capacity_mw": 50,
            "heat_rate": 9,
            "fuel": "gas",
        }
        | {"vom": 2, "fom": 6, "profile": "shape", "retirement_cost": 4}
        | DERATED
    ],
    "candidate_generators": [
        {"generator": "next", "bus": "B", "technology": "gas", "capex": 90, "max_mw": 70, "heat_rate": 7}
        | {"fuel": "gas", "vom": 1, "fom": 5, "profile": "shape", "lead_time": 3, "first_year": 2036}
        | {"lifetime": 9, "site": "yard", "site_max_mw": 60, "min_mw": 3, "needed_by": 2040}
        | DERATED
    ],
    "storage": [
        {"storage": "dam", "bus": "A", "technology": "hydro", "capacity_mw": 20, "energy_mwh": 80}
        | {"charge_mw": 10, "charge_efficiency": 0.9, "discharge_efficiency": 0.8, "standing_loss": 0.01}
        | {"vom": 1, "fom": 2, "inflow_mw": 3, "profile": "shape", "retirement_cost": 6}
        | FAILING
    ],
    "candidate_storage": [
        {"storage": name, "bus": "B", "technology": "hydro", "capex": 8, "energy_capex": 2, "max_mw": 30}
        | {"charge_efficiency": 0.9, "discharge_efficiency": 0.8, "standing_loss": 0.01, "vom": 1, "fom": 2}
        | {"lead_time": 0, "first_year": 2030, "lifetime": 15, "min_mw": 2, "needed_by": 2030, **own}
        | FAILING
        for name, own in (("pack", {"duration": 4}), ("tank", {"min_duration": 2, "max_mwh": 500}))
    ],
    "loads": [{"load": "city", "bus": "B", "mw": 100, "profile": "shape"}],
    "policies": [
        {"policy": "act", "kind": "renewable_share", "limit": 0.25, "states": "CO"}
        | {"eligible_states": "CO", "compliance_price": 30}
    ],
    "changes": [
        {"scenario": "boom", "table": "loads", "name": "city", "column": "mw", "factor": 2},
        {"scenario": "boom", "table": "fuels", "column": "price_2040", "value": 9},
    ],
}


def converted(n):
    """The case, and as one text its warnings, but for those on costs that are too small to be real."""
    with warnings.catch_warnings(record=True, action="always") as warned:
        case = to_case(n)
    return case, "\n".join(
        str(w.message) for w in warned if w.category is co.InputWarning and ", value '" not in str(w.message)
    )


def cost(source):
    n = source if isinstance(source, pypsa.Network) else quietly(network_for, source)
    return quietly(n.coopt.optimize, "direct", progress=False).total_cost


@pytest.mark.slow
def test_every_column_and_setting_comes_back_from_a_workbook_and_netcdf(tmp_path):
    """A new column or key fails this until it has a value above, and is carried.

    Each column that can change by year is doubled in 2040. The network forgets which of its columns came
    from the case, as it does not know of a user's own.
    """
    assert {key.name for key in KEYS.columns} <= SETTINGS.keys() | SCENARIOS["boom"].keys()
    tables = {name: pd.DataFrame(rows).assign(note="=1") for name, rows in ROWS.items()}
    assert tables.keys() | {"blocks"} == TABLES.keys()
    for name, table in tables.items():
        assert set(table) == set(TABLES[name].by_name), name
        for column in TABLES[name].columns:
            if isinstance(column, Number) and column.by_year:
                table[f"{column.name}_2040"] = 2 * table[column.name]
    blocks = pd.DataFrame({"year": [2030, 2040], "block": "all", "hours": 8760, "shape": 0.5})
    hourly = pd.DataFrame({"shape": [0.25, 0.75] * 4380})
    given = small_case({**SETTINGS, "scenarios": SCENARIOS}, **tables, blocks=blocks, hourly=hourly)

    write_case(given, tmp_path / "case.xlsx")
    n = quietly(network_for, quietly(read_tables, tmp_path / "case.xlsx"))
    keep(n, extra_columns={})
    write_network(n, tmp_path / "n.nc")
    found, notes = converted(read_network(tmp_path / "n.nc"))
    for name in [*TABLES, "hourly"]:
        a, b = getattr(found, name), getattr(given, name)
        pd.testing.assert_frame_equal(
            a, b, check_like=True, check_dtype=False, check_index_type=False, obj=name
        )
    assert (dict(found.settings), notes) == (dict(given.settings), "")
    assert found.scenarios == SCENARIOS


def two_buses(**settings):
    n = pypsa.Network()
    n.add("Bus", ["A", "B"], v_nom=100)
    n.add("Load", "town", bus="B", p_set=150)
    n.add("Generator", ["cheap", "dear"], bus=["A", "B"], p_nom=200, marginal_cost=[10, 50])
    quietly(n.coopt.set_horizon, [2030], final_years=1, **settings)
    return n


@pytest.mark.slow
def test_outages_and_retirement_on_a_network_of_ones_own():
    """One of two circuits fails, and the other may carry half of 200 * 0.8 MW. So 80 MW come from A.

    130 MW of the dear plant retire at 4, and 70 stay at 6 + 4: 800 + 3,500 + 520 + 700.
    """
    n = two_buses(security="n-1")
    n.add(
        "Line",
        "double",
        bus0="A",
        bus1="B",
        x=10,
        s_nom=150,
        s_max_pu=0.8,
        emergency_mw=200.0,
        parallel_circuits=2,
    )
    n.generators.loc["dear", ["fixed_om", "fom_cost", "retirement_cost"]] = 6.0, 4.0, 4.0
    n.coopt.update_settings(early_retirement=True)
    case, _ = converted(n)
    assert case.lines.loc["double", ["max_mw", "emergency_mw"]].tolist() == [120, 160]
    assert [cost(n), cost(case)] == pytest.approx([5520, 5520])


@pytest.mark.slow
def test_the_outages_listed_and_the_paths_follow_their_branches():
    """The transformer shares the line's name, so both are listed. Without it, the line carries 40 MW.

    The path holds the link with what is added to it, so that carries 25 MW. That leaves 85 MW to B's plant:
    650 + 4,250 + 15 for the MW added, and 10 for those that exist, which only the network pays.
    """
    n = two_buses()
    n.add("Line", "AB", bus0="A", bus1="B", x=10, s_nom=40)
    n.add("Line", "gone", bus0="A", bus1="B", x=10, s_nom=40, active=False)
    n.add("Transformer", "AB", bus0="A", bus1="B", x=0.1, s_nom=100)
    n.add("Link", "tie", bus0="A", bus1="B", p_nom=10, p_nom_min=10, p_nom_extendable=True, capital_cost=1)
    n.coopt.add_path("west", ["tie"], max_mw=25)
    n.coopt.update_settings(security="n-1", outages="AB; gone")
    case, notes = converted(n)
    assert (
        case.settings.outages == "AB; AB (2)" and "outages loses these, which the case lacks: gone" in notes
    )
    assert case.path_lines["line"].tolist() == ["tie", "tie new"]
    assert [cost(n), cost(case)] == pytest.approx([4925, 4915])

    n.coopt.update_settings(outages="gone")
    assert converted(n)[0].settings.security == "none"


def test_what_a_case_has_no_column_for_is_named():
    n = two_buses(emission_cap=50, emission_cap_2040=500, whole_circuits=True)
    n.add(
        "GlobalConstraint", "air", carrier_attribute="co2_emissions", sense="<=", constant=100, per_year=1.0
    )
    n.add(
        "Line",
        "typed",
        bus0="A",
        bus1="B",
        type="Al/St 240/40 2-bundle 220.0",
        num_parallel=2,
        s_nom=9,
        length=1,
    )
    n.add("Line", "half", bus0="A", bus1="B", x=1, s_nom=9, parallel_circuits=0.5)
    terms = {"bus0": "A", "bus1": "B", "p_nom_extendable": True}
    n.add("Link", "odd", **terms, planning_role="generation", forward_limit_mw=5.0, fixed_om=1.0)
    n.add("Generator", "yard", bus="A", p_nom=5, site="river", site_max_mw=9.0)
    n.add("Generator", "field", bus="A", p_nom_extendable=True, site="river", site_max_mw=9.0, in_service=0.5)
    store.put(n, {"of_a_later_release": 1})
    case, notes = converted(n)
    assert case.settings.yearly("emission_cap", [2030, 2040]).tolist() == [50, 100]
    assert case.lines["parallel_circuits"].fillna(1).tolist() == [2, 1]
    assert case.candidate_generators.loc["field", ["site", "site_max_mw"]].tolist() == ["river", 9]
    for name, causes in {
        "half": ["parallel_circuits"],
        "odd": ["as transmission", "forward_limit_mw", "fixed_om", "whole_circuits"],
        "yard": ["site_max_mw"],
        "field": ["in_service"],
        "of_a_later_release": ["planning data"],
    }.items():
        about = [note for note in notes.splitlines() if name in note.rpartition(": ")[2]]
        assert all(any(cause in note for note in about) for cause in causes), (name, about)


def test_a_technology_keeps_its_limit_when_its_plants_were_edited():
    n = pair(tables={"technologies": "technology,kind,max_build_mw\ncoal,dispatchable,7\ngas,dispatchable,"})
    n.generators.loc["cheap", "capacity_credit"] = 0.5
    case, _ = converted(n)
    assert case.technologies.loc["coal", ["capacity_credit", "max_build_mw"]].tolist() == [0.5, 7]


@pytest.mark.slow
def test_the_real_lines_of_a_checked_plan_stay():
    """The one circuit planned carries 20 MW beside the line's 40: 600 + 2,000, without its capital."""
    check = co.check_physics(pair().coopt.optimize("direct", progress=False), rounds=0, progress=False)
    case, notes = converted(check.redispatched["cooptimized"].network)
    assert "real lines become existing lines" in notes and cost(case) == pytest.approx(2600)


@pytest.mark.slow
@pytest.mark.parametrize("is_clustered", [False, True])
def test_hours_and_storage_stay_under_a_horizon(is_clustered):
    n = pypsa.Network()
    n.set_snapshots(range(8760))
    shape = np.tile([0.5, 1.0], 4380)
    n.add("Bus", "A")
    n.add("Load", "town", bus="A", p_set=100 * shape)
    n.add("Generator", "late", bus="A", p_nom=200, p_max_pu=shape[::-1], build_year=2040)
    terms = {"p_max_pu": 0.5, "fixed_om": 3.0, "retirement_cost": 1.0, "renewable": 1.0}
    n.add("StorageUnit", "dam", bus="A", p_nom=20, cyclic_state_of_charge=True, **terms)
    quietly(n.coopt.set_horizon, [2030, 2040])
    if is_clustered:
        quietly(n.coopt.cluster_blocks, 2, 0)
        assert "hours that they were made from are left out" in converted(n)[1]
        n.coopt.update_settings(resolution="hours")
    case, _ = converted(n)
    assert case.settings.resolution == "hours" and case.hourly["town demand"].tolist() == shape.tolist()
    dam = case.storage.loc["dam"]
    assert dam[["capacity_mw", "fom", "retirement_cost"]].tolist() == [10, 6, 2]
    assert case.technologies.at[dam["technology"], "renewable"] == 1
