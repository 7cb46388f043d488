import numpy as np
import pandas as pd
import pytest
from paper_cases import paper_network, solve
from pytest import approx
from report_cases import by, remote_wind, remote_wind_tables, stopped_early

from pypsa_coopt import InputError
from pypsa_coopt.core.planning_data import keep
from pypsa_coopt.report.tables.catalogue import ABOUT, tables
from pypsa_coopt.report.tables.technologies import is_wind


@pytest.fixture(scope="module")
def found():
    return remote_wind_tables()


def test_iterations_and_summary(found):
    (last,) = found["iterations"].to_dict("records")
    assert last["total_cost_usd"] == approx(4200)
    assert last["cooptimization_benefit_usd"] == approx(300)
    assert last["transmission_benefit_captured_share"] == approx(0)
    assert found["summary"].loc[0, ["cooptimized_usd", "saving_usd"]].tolist() == approx([3900, 300])


def test_cumulative_builds_list_everything_on_offer_and_total_the_wind_options(found):
    builds = by(found["cumulative_builds"], "category")
    expected = {"gas": 0, "WC1B1": 30, "WC2B3": 0, "Wind total": 30, "Generation total": 30}
    assert (1e3 * builds["cooptimized_gw"]).to_dict() == approx({**expected, "Transmission total": 30})
    assert builds["difference_gw"].tolist() == builds["cooptimized_gw"].tolist()
    assert builds["is_total"].tolist() == [False] * 3 + [True] * 3


def test_wind_by_state(found):
    assert by(found["wind_by_state"], "state")["difference_gw"].to_dict() == approx(
        {"CO": 0, "WY": 0.03, "Total": 0.03}
    )


def test_a_corridor_has_its_ends_in_order_and_its_circuits(found):
    (corridor,) = found["builds_by_corridor"].to_dict("records")
    assert [corridor[key] for key in ("from_bus", "to_bus", "from_state")] == ["A", "B", "WY"]
    assert [corridor[f"cooptimized_{unit}"] for unit in ("mw", "circuits")] == approx([30, 2])
    assert by(found["builds_by_year"], "role")["difference_mw"].to_dict() == approx(
        {"generation": 30, "transmission": 30}
    )


def test_region_costs_split_the_line_between_its_ends(found):
    costs = by(found["region_costs"], "region", "term")["cooptimized_usd"]
    assert costs["West"][lambda c: c != 0].to_dict() == approx(
        {"variable_om": 1200, "generation_investment": 900, "transmission_investment": 150, "total": 2250}
    )
    assert costs["East", "total"] == approx(1650)


def test_mix_and_emissions(found):
    mix, tons = by(found["generation_mix"], "technology"), by(found["emissions"], "technology")
    assert mix["cooptimized_mwh"].to_dict() == approx({"coal": 60, "gas": 30, "WC1B1": 30})
    assert tons["sequential_t"].to_dict() == approx({"coal": 60 * 10 * 0.1, "gas": 60 * 8 * 0.05})
    assert by(found["operation_by_year"], "plan")["emissions_t"].tolist() == approx([72, 84])


def test_every_table_is_described_and_those_without_a_subject_are_left_out(found):
    assert set(found) <= set(ABOUT)
    assert all(table.columns[0] == "scenario" for table in found.values())
    assert not {"congested_paths", "emission_caps", "storage_builds", "block_error", "hourly"} & set(found)
    assert found["shedding"].empty and found["notes"].empty


@pytest.mark.slow
def test_an_unproven_plan_is_a_critical_note_of_its_own_scenario():
    notes = tables({"slow": stopped_early(remote_wind()), "fine": remote_wind()})["notes"]
    ((scenario, level, _, text),) = notes.itertuples(index=False)
    assert (scenario, level) == ("slow", "critical")
    assert "up to $100 cheaper" in text


@pytest.fixture(scope="module")
def strained():
    """10 hours in each of two years. 150 MW of wind and a 30 MW path at A; B has 50 MW of gas for 100 MW.

    In the second year a new 10 MW line joins the path and adds 5 MW to its rating, and gas is capped.
    """
    n = paper_network(
        {"years": [2030, 2031], "lead_time": 1, "discount_rate": 0.25, "reserve_shortage_penalty": 7},
        blocks="year,block,hours,breeze\n2030,all,10,1\n2031,all,10,1",
        buses="bus,region\nA,\nB,East",
        generators="""
            generator,bus,technology,capacity_mw,vom,heat_rate,profile
            farm,A,wind,150,0,,breeze
            dear,B,gas,50,50,10,
            """,
        candidate_lines="line,from_bus,to_bus,max_mw,cost,max_circuits\nnew,A,B,10,1,1",
        paths="path,max_mw,reverse_max_mw\ncut,1,30",
        path_lines="path,line,direction,added_mw\ncut,AB,-1,\ncut,new,-1,5",
        policies="policy,kind,limit,limit_2031\ncap,emission_cap,,200\nshare,renewable_share,0.1,",
    )
    errors = {"year": [2030, 2031], "profile": "breeze", "error": [0.1, -0.3]}
    keep(n, block_error=pd.DataFrame(errors))
    n.meta["import_notes"] = ["Shunts were dropped."]
    return tables(solve(n))


def test_a_congested_path_has_its_raised_rating_and_an_undiscounted_price(strained):
    paths = strained["congested_paths"]
    assert paths["direction"].tolist() == ["reverse", "reverse"]
    assert paths["rating_mw"].tolist() == approx([30, 35])
    assert paths["hours_at_limit"].tolist() == [10, 10]
    assert paths["mean_price_usd_per_mwh"].tolist() == approx([1000, 1000])
    assert paths["yearly_value_usd_per_mw"].tolist() == approx([10_000, 10_000])


def test_curtailment_shedding_and_reserves(strained):
    assert strained["curtailment"]["curtailed_mwh"].tolist() == approx([1200, 1150])
    assert strained["curtailment"]["curtailed_share"].iloc[0] == approx(0.8)
    assert by(strained["shedding"], "year", "bus")["cooptimized_mwh"].to_dict() == approx(
        {(2030, "B"): 200, (2031, "B"): 250}
    )
    reserves = strained["reserves"][["required_mw", "shortage_mw", "shadow_price_usd_per_mw_year"]]
    assert reserves.to_numpy() == approx(np.array([[100, 50, 7]] * 2))


def test_policies_have_outcomes_and_shadow_prices(strained):
    (cap,) = strained["emission_caps"].to_dict("records")
    assert [cap["year"], cap["emitted_t"]] == approx([2031, 200])
    assert cap["shadow_price_usd_per_t"] == approx((1000 - 50) / 0.5)
    assert strained["renewable_shares"]["delivered_share"].tolist() == approx([0.3, 0.35])


def test_warnings(strained):
    notes = strained["notes"].set_index("topic")["text"].str.replace("\N{NO-BREAK SPACE}", " ")
    assert "200 MWh in 2030 (20% of demand) and 250 MWh in 2031" in notes["Load shedding"]
    assert "50 MW in East (2030)" in notes["Reserve shortage"]
    assert "20% on average, and by up to 30% (breeze, 2031)" in notes["Block error"]
    assert notes["Import"] == "Shunts were dropped."


def test_buses_without_a_region_still_count(strained):
    gains = by(strained["who_gains"], "region")["cooptimized_usd"]
    assert set(gains.index) == {"East", "(no region)"}
    assert gains.sum() == approx(strained["plans"]["total_cost_usd"].iloc[0])
    # East imports 30 MW and then 35 MW, at the value of lost load; the second year counts 0.8.
    assert by(strained["trade"], "region").at["East", "net_purchases_usd"] == approx((30 + 0.8 * 35) * 10_000)


@pytest.mark.parametrize(
    ("name", "wind"),
    [("onwind", True), ("Wind offshore", True), ("WC3B2", True), ("WC4B1", False), ("pv", False)],
)
def test_what_counts_as_wind(name, wind):
    assert is_wind(name) == wind


@pytest.mark.parametrize("wrong", [None, {}, {"a": 1}, [1]])
def test_other_things_are_refused(wrong):
    with pytest.raises(InputError, match="A report needs"):
        tables(wrong)
