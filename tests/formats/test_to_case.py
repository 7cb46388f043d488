import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pypsa
import pytest
from imported import quietly, stock_optimum
from matpower_cases import branch, dc_opf, gen, piecewise, polynomial, saved, triangle
from pypsa_files import HAS_CURVES
from windy_case import windy_case

import pypsa_coopt as co
from pypsa_coopt.case.files.read import read_tables
from pypsa_coopt.case.schema import TABLES
from pypsa_coopt.formats.sources import network_for
from pypsa_coopt.formats.to_case.convert import to_case


def optimum(n):
    options = {"multi_investment_periods": n.has_periods, "extra_functionality": co.extra_functionality}
    assert n.optimize(**options, include_objective_constant=False, log_to_console=False) == ("ok", "optimal")
    return n.objective


def converted(n, **options):
    """The case, and its warnings as one text."""
    with warnings.catch_warnings(record=True, action="always") as warned:
        case = to_case(n, **options)
    return case, "\n".join(str(w.message) for w in warned if w.category is co.InputWarning)


def assert_same_tables(found, given):
    """Blank and 0 are the same cost, and a candidate line of no kind is AC."""
    for name in TABLES:
        a, b = (
            getattr(case, name).replace({"vom": {0: np.nan}, "kind": {"": "ac"}}) for case in (found, given)
        )
        pd.testing.assert_frame_equal(
            a, b, check_like=True, check_dtype=False, check_index_type=False, obj=name
        )
    assert (found.settings, found.scenarios) == (given.settings, given.scenarios)


@pytest.mark.slow
def test_a_case_comes_back_from_netcdf_as_it_was(cases, tmp_path):
    case = read_tables(cases / "mixed-0")
    lines = case.lines.assign(length=np.arange(len(case.lines)) + 0.5, note="as built")
    case = replace(case, lines=lines, scenarios={"dear": {"carbon_price": 99.0}})
    quietly(network_for, case).export_to_netcdf(tmp_path / "n.nc")
    found, notes = converted(pypsa.Network(tmp_path / "n.nc"))
    assert_same_tables(found, case)
    assert notes == ""


@pytest.mark.slow
def test_edits_to_the_network_are_in_the_case(cases):
    n = co.read_case(cases / "mixed-0")
    plants, is_offer = n.generators, n.generators["candidate"].fillna("") != ""
    thermal = plants.index[(plants["kind"] == "dispatchable") & ~is_offer]
    n.loads_t.p_set.iloc[:, 0] *= 1.2
    n.loads_t.p_set.iloc[1, 1] += 40
    n.lines.loc[n.lines.index[:3], ["x", "s_nom"]] *= 0.7
    plants.loc[thermal[0], ["p_nom", "capacity_credit"]] = [123.0, 0.4]
    plants.loc[is_offer & (plants["decision_year"] == 2020), "capital_cost"] *= 0.5
    costs = n.generators_t.marginal_cost
    costs.loc[n.snapshots[2], costs.columns[plants["kind"][costs.columns] == "dispatchable"]] += 9
    n.links["capital_cost"] *= 0.3
    n.add("Generator", "own", bus=n.buses.index[0], p_nom=80, marginal_cost=3, build_year=2020, lifetime=10)
    case, notes = converted(n)
    assert notes == ""
    assert optimum(quietly(network_for, case)) == pytest.approx(optimum(n), rel=1e-8)
    assert case.generators.loc["own"].filter(like="capacity_mw").dropna().tolist() == [0, 80, 0]


@pytest.mark.slow
def test_hours_stay_until_an_edit_leaves_them_behind():
    given = windy_case()
    n = network_for(given)
    n.loads_t.p_set["pump"] *= 2
    case, _ = converted(n)
    pd.testing.assert_frame_equal(case.hourly, given.hourly)
    assert case.loads["mw"].tolist() == [100, 20]
    assert case.buses["owner"].tolist() == ["=A"] * 3
    assert np.isnan(case.buses.loc["town", "peak_mw"])

    n.generators.loc["gas", ["p_max_pu", "ramp_limit_up"]] = 0.9
    n.generators.loc["pv@2035", "p_nom_min"] = 5
    case, notes = converted(n)
    assert case.hourly is None
    assert (case.blocks["gas output"] == 0.9).all()
    assert case.buses.loc["town", "peak_mw"] == pytest.approx(100 * given.hourly["demand"].max())
    for phrase in ("these series: gas output.", "ramp_limit_up of a Generator: gas.", "first vintage: pv."):
        assert phrase in notes


@pytest.mark.slow
def test_a_plain_network_keeps_its_optimum_and_lists_the_rest():
    n = pypsa.Network(snapshots=range(3))
    n.snapshot_weightings["objective"] = n.snapshot_weightings["generators"] = [4000.0, 4000, 760]
    n.add("Carrier", "gas", co2_emissions=0.2)
    n.add("Bus", list("abc"), v_nom=[380, 380, 220], region="north")
    n.add(
        "Line",
        "1",
        bus0="a",
        bus1="b",
        type="Al/St 240/40 4-bundle 380.0",
        length=90,
        s_nom=100,
        s_max_pu=0.7,
    )
    n.add("Transformer", ["1", "2"], bus0=["a", "b"], bus1="c", x=0.1, s_nom=[60, 200], tap_ratio=1.1)
    n.add("Link", "hvdc", bus0="a", bus1="c", p_nom_extendable=True, p_nom_max=30, capital_cost=2000)
    n.add("Generator", "wind", bus="a", p_nom_extendable=True, capital_cost=9e4, p_max_pu=[0.6, 0.2, 0.1])
    n.add("Generator", "gas", bus="c", carrier="gas", p_nom=300, efficiency=0.5, marginal_cost=[40, 50, 90])
    n.add("Load", "town", bus="c", p_set=[150, 180, 250])
    n.add("GlobalConstraint", "cap", carrier_attribute="co2_emissions", sense="<=", constant=3e5)
    expected = stock_optimum(n)
    n.add("StorageUnit", "battery", bus="a", p_nom=1)
    before = n.generators.copy()

    case, notes = converted(n)
    assert optimum(network_for(case)) == pytest.approx(expected, rel=1e-8)
    assert case.lines.index.tolist() == ["1", "1 (2)", "2"]
    assert case.buses[["region", "pypsa_region"]].iloc[0].tolist() == ["", "north"]
    assert "StorageUnit without the hours of a year, so these are left out: battery." in notes
    pd.testing.assert_frame_equal(n.generators, before)


def one_town(**load):
    n = pypsa.Network(snapshots=range(2))
    n.add("Bus", ["high", "low"], v_nom=[380.0, 110.0])
    n.add("Load", "town", bus="low", **load)
    return n


def test_a_transformer_has_the_rating_and_the_shift_of_its_type():
    n = one_town(p_set=100)
    n.add(
        "Transformer",
        ["t", "delta"],
        bus0="high",
        bus1="low",
        type=["160 MVA 380/110 kV", "63 MVA 110/20 kV"],
    )
    case, notes = converted(n)
    assert case.lines["max_mw"].tolist() == [160, 63]
    assert case.lines.loc["t", "x_pu"] == pytest.approx(np.sqrt(0.122**2 - 0.0025**2) * 100 / 160)
    assert "phase_shift of a Transformer: delta." in notes
    assert n.transformers["s_nom"].tolist() == [0, 0]


def test_a_transformer_of_no_size_still_converts():
    n = one_town(p_set=100)
    sizes = {"s_nom_extendable": [True, False], "s_nom_min": [250, 0]}
    n.add("Transformer", ["new", "none"], bus0="high", bus1="low", x=0.1, **sizes)
    case, notes = converted(n)
    assert case.lines[["x_pu", "max_mw"]].T.to_dict("list") == {"new": [0.04, 250]}
    assert "s_nom is 0 are left out: none." in notes


def test_inputs_are_named_whichever_component_has_them():
    n = one_town(p_set=100)
    n.buses["nom_max_wind"] = [5.0, np.nan]
    n.add("Carrier", "wind", max_growth=10)
    n.add("Link", "dc", bus0="high", bus1="low", p_nom_extendable=True, p_nom_mod=50, capital_cost=1)
    n.add("ShuntImpedance", "reactor", bus="low", g=1e-4)
    _, notes = converted(n)
    for phrase in (
        "nom_max_wind of a Bus: high.",
        "max_growth of a Carrier: wind.",
        "p_nom_mod of a Link: dc.",
    ):
        assert phrase in notes
    assert "ShuntImpedance, so these are left out: reactor." in notes


@pytest.mark.slow
@pytest.mark.skipif(not HAS_CURVES, reason="this PyPSA has no piecewise inputs")
def test_piecewise_inputs_are_carried_or_named():
    n = one_town(p_set=100)
    n.add("Generator", "flat", bus="low", p_nom=200, marginal_cost={0.0: 60.0, 1.0: 60.0})
    n.add("Generator", "falling", bus="low", p_nom=200, marginal_cost={0.0: 0.0, 0.25: 80.0, 1.0: 40.0})
    rising = {
        "marginal_cost": {0.0: 0.0, 0.25: 10.0, 1.0: 30.0},
        "p_max_pu": [1, 0.625],
        "p_set": [np.nan, 5],
    }
    n.add("Generator", "rising", bus="low", p_nom=200, **rising)
    n.add("Generator", "new", bus="low", p_nom_extendable=True, capital_cost={0.0: 0.0, 10.0: 5.0, 40.0: 9.0})
    case, notes = converted(n)
    plants = case.generators[["capacity_mw", "vom"]].T.to_dict("list")
    assert plants == {
        "flat": [200, 60],
        "falling": [200, 50],
        "rising": [50, 10],
        "rising segment 2": [150, 30],
    }
    assert case.blocks[case.generators.loc["rising segment 2", "profile"]].tolist() == [1, 0.5]
    assert case.candidate_generators.loc["new", ["capex", "max_mw"]].tolist() == [8, 40]
    assert "flat" not in notes
    assert "p_set of a Generator: rising." in notes
    for attr, name in (("marginal_cost", "falling"), ("capital_cost", "new")):
        assert f"piecewise {attr} of a Generator, so it is the average over the whole curve: {name}." in notes
    assert converted(n, whole_units=True)[0].generators.loc["rising", "vom"] == 25


@pytest.mark.slow
def test_an_imported_case_gets_its_branches_and_units_back(tmp_path):
    costs = [piecewise((0, 100), (50, 600), (200, 3600)), polynomial(30, 0)]
    given = triangle(gencost=costs, branch=[branch(1, 2), branch(1, 3, angles=(-1, 4)), branch(2, 3)])
    case, _ = converted(quietly(co.read_case, saved(given, tmp_path)))
    assert case.buses.index.tolist() == ["1", "2", "3"]
    limits = case.lines.loc["1-3", ["x_pu", "max_mw", "reverse_max_mw"]]
    assert limits.tolist() == pytest.approx([0.1, *np.radians([4000, 1000])])
    assert optimum(network_for(case)) == pytest.approx(dc_opf(given)[0], rel=1e-8)

    given = triangle(
        gencost=costs, gen=[gen(1, 200, 20), gen(2, 200)], branch=[*given["branch"], branch(1, 2, shift=3)]
    )
    case, notes = converted(quietly(co.read_case, saved(given, tmp_path)), whole_units=True)
    assert case.generators[["capacity_mw", "vom"]].to_numpy().tolist() == [[200, 18], [200, 30]]
    assert "plain lines: 1-2 (2)." in notes
    assert "anything from 0: gen 1." in notes
