"""Reports of networks as others build them: plants as links, an atmosphere, distribution buses."""

import pandas as pd
import pypsa
import pytest
from pytest import approx
from report_cases import by

import pypsa_coopt as co
from pypsa_coopt.report.maps.scenes import atlas_of
from pypsa_coopt.report.results import Scenario

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def plan():
    """For 10 hours, homes take 90 MW through a 10% loss, and an electrolyser 20 MW.

    A turbine makes those 120 MW from 240 MW of gas, at 0.2 t per MWh of gas.
    """
    n = pypsa.Network()
    n.snapshot_weightings.loc[:, :] = 10.0
    n.add("Bus", "A", x=4.4, y=50.8, country="BE")
    n.add("Bus", ["homes", "H2"], carrier=["low voltage", "H2"], x=4.4, y=50.8, location="A")
    n.add("Bus", ["gas", "air"], carrier=["gas", "co2"], x=-5.5, y=46.0)
    n.add("Carrier", "co2", co2_emissions=-1.0)
    n.add("Store", "air", bus="air", carrier="co2", e_nom_extendable=True, capital_cost=1e-3)
    n.add("Bus", "B", x=4.4, y=50.8, country="BE")
    n.add("Transformer", "typed", bus0="A", bus1="B", type="160 MVA 380/110 kV")
    n.add("Load", ["homes", "H2"], bus=["homes", "H2"], p_set=[90, 10])
    new = {"p_nom_extendable": True, "capital_cost": 1}
    n.add("Generator", "well", bus="gas", carrier="gas", marginal_cost=5, **new)
    n.add(
        "Link",
        "turbine",
        bus0="gas",
        bus1="A",
        bus2="air",
        carrier="OCGT",
        efficiency=0.5,
        efficiency2=0.2,
        **new,
    )
    n.add("Link", "stack", bus0="A", bus1="H2", carrier="electrolysis", efficiency=0.5, **new)
    n.add("Link", "feeder", bus0="A", bus1="homes", carrier="feeder", efficiency=0.9, p_nom=500)
    return n.coopt.optimize(progress=False)


@pytest.fixture(scope="module")
def found(plan):
    return co.tables(plan)


def test_only_power_plants_count_as_generation_and_in_mw_of_electricity(found):
    gw = by(found["cumulative_builds"], "category")["cooptimized_gw"]
    assert gw.to_dict() == approx({"OCGT": 0.12, "Generation total": 0.12, "Transmission total": 0})
    others = by(found["other_builds"], "technology")["cooptimized_mw"]
    assert others.to_dict() == approx({"electrolysis": 20, "gas": 240})
    assert "storage_builds" not in found
    turbine = by(found["generation_builds"], "name").loc["turbine"]
    assert turbine[["built_mw", "electric_mw"]].tolist() == approx([240, 120])


def test_demand_is_electricity_and_emissions_are_what_reaches_the_air(found):
    assert found["operation_by_year"].loc[0, ["demand_mwh", "emissions_t"]].tolist() == approx([900, 480])
    assert by(found["emissions"], "technology")["cooptimized_t"].to_dict() == approx({"OCGT": 480})
    mix = by(found["generation_mix"], "technology")["cooptimized_mwh"]
    assert mix.to_dict() == approx({"OCGT": 1200, "electrolysis": -200, "feeder": -100})


def test_a_map_shows_the_power_grid_alone_and_a_bus_lies_where_its_location_does(plan):
    scenario = Scenario.of(plan)
    (sheet,) = atlas_of([scenario]).sheets
    assert sheet.base.buses.index.tolist() == ["A", "homes", "B"]
    assert len(sheet.base.lines) == 1  # The transformer, whose rating is its type's.
    assert [name for name, _, _ in sheet.base.labels] == ["A"]
    assert sheet.panels[0][0].plants.to_dict() == approx({("A", "OCGT"): 120})
    assert scenario.lead.places["state"].tolist() == ["BE", "BE", "BE", "(no state)", "(no state)", "BE"]


def test_the_notes_say_that_it_is_no_year_and_in_no_known_currency(found):
    notes = found["notes"].set_index("topic")["text"]
    assert "stand for 10 hours" in notes["Hours"] and "names no currency" in notes["Currency"]


def test_a_report_of_pypsa_eur_agrees_with_pypsas_statistics(reference, tmp_path):
    n = pypsa.Network(reference / "data/pypsa_eur/france-80-week.nc")
    n.set_snapshots(n.snapshots[::43])
    n.snapshot_weightings.loc[:, :] = 42.0
    n.coopt.update_settings(currency="€")
    study = n.coopt.compare(iterations=1, progress=False)
    page = co.write_report(study, tmp_path).read_text(encoding="utf-8")
    assert "stand for 168 hours" in page and "80 buses" in page and "M€" in page and "M$" not in page

    def column(table, label, name):
        return pd.read_csv(tmp_path / "tables" / f"{table}.csv", index_col=label)[name]

    solved, statistics = study.cooptimized.network, study.cooptimized.network.statistics
    balance = statistics.energy_balance(bus_carrier="AC", groupby="carrier", nice_names=False)
    supplied = balance.drop(["Line", "Load"], level=0, errors="ignore").groupby("carrier").sum()
    mix = column("generation_mix", "technology", "cooptimized_mwh")
    assert mix.sub(supplied, fill_value=0).abs().max() < 1
    yearly = pd.read_csv(tmp_path / "tables/operation_by_year.csv").iloc[0]
    assert yearly["demand_mwh"] == approx(-balance["Load"].sum())
    plants = solved.generators
    fuel = 42 * solved.generators_t.p.sum() / plants["efficiency"]
    assert yearly["emissions_t"] == approx(fuel @ plants["carrier"].map(solved.carriers["co2_emissions"]))
    gw = column("cumulative_builds", "category", "cooptimized_gw")
    added = statistics.expanded_capacity(groupby="carrier", nice_names=False)
    assert 1e3 * gw["Transmission total"] == approx(added["Line"].sum(), abs=0.01)
    assert 1e3 * gw["onwind"] == approx(added["Generator", "onwind"], abs=0.01) and gw["onwind"] > 0
    assert column("system_costs", "term", "cooptimized_eur")["variable_om"] == approx(statistics.opex().sum())
