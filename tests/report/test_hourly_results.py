"""The tables of a plan on every hour, against those of the model that has every hour as a snapshot."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hourly_cases import every_hour_a_block, own_network, small_case, weather, windy_case, with_hours
from tuned import tune

import pypsa_coopt as co
from pypsa_coopt.formats.sources import network_for
from pypsa_coopt.planning.hours import streamed
from pypsa_coopt.planning.record import PlanRecord
from pypsa_coopt.report import style
from pypsa_coopt.report.page.hourly import _colours
from pypsa_coopt.report.tables.catalogue import tables

SUMMED = ["operation_by_year", "generation_mix", "emissions", "curtailment", "shedding", "trade"]


@pytest.fixture(autouse=True)
def several_stretches(monkeypatch):
    tune(monkeypatch, clusters=3)
    monkeypatch.setattr(streamed, "_STRETCH_SIZE", 1)


def assert_same_tables(plan, whole, names):
    ours, theirs = tables(plan), tables(whole)
    for name in names:
        pd.testing.assert_frame_equal(ours[name], theirs[name], rtol=1e-5, atol=1e-2, check_dtype=False)
    return ours


@pytest.mark.slow
def test_every_sum_is_that_of_the_whole_model_and_survives_a_file(tmp_path):
    """With fixed plants, so that no hour has two sets of prices."""
    case = windy_case(weather(30), value_of_lost_load=500, emission_cap=1e6, renewable_share=0.01)
    path = small_case(paths="path,max_mw\nout,20", path_lines="path,line,direction\nout,AB,1")
    case = replace(
        case,
        candidate_generators=case.candidate_generators.iloc[:0],
        candidate_lines=case.candidate_lines.iloc[:0],
        paths=path.paths,
        path_lines=path.path_lines,
    )
    network_for(case, overrides={"resolution": "hours"}).coopt.optimize(progress=False).save(
        tmp_path / "a.nc"
    )
    whole = network_for(every_hour_a_block(case)).coopt.optimize("direct", progress=False)
    names = [*SUMMED, "who_gains_by_bus", "congested_paths", "emission_caps", "renewable_shares"]
    found = assert_same_tables(co.Plan.load(tmp_path / "a.nc"), whole, names)
    assert all(len(found[name]) for name in names) and "block_error" not in found
    windy = (40 * case.hourly["wind"] > 20).sum()
    assert (
        found["congestion_hours"][["name", "hours"]].to_numpy().tolist()
        == [["out", pytest.approx(windy)]] * 2
    )


@pytest.mark.slow
def test_the_sums_of_a_network_of_ones_own():
    n = own_network(30)
    n.c["Generator"].static["carrier"] = ["gas", "wind", "wind"]
    whole = n.copy().coopt.optimize("direct", progress=False)
    n.coopt.cluster_blocks(2, 1)
    n.coopt.update_settings(resolution="hours")
    assert_same_tables(n.coopt.optimize(progress=False, gap=1e-9), whole, SUMMED[:4])


@pytest.mark.slow
def test_prices_congestion_and_the_hardest_week_on_paper():
    """Coal at 10 comes over a line of 60 MW, 30 MW of gas cost 50, and the rest is shed at 1,000."""
    case = small_case(
        {"blocks": 1, "peak_hours": 0, "value_of_lost_load": 1000},
        lines="line,from_bus,to_bus,kind,x_pu,max_mw\nAB,A,B,preserved,0.1,60",
        generators="generator,bus,technology,capacity_mw,vom\ncoal,A,coal,200,10\ngas,B,gas,30,50",
        loads="load,bus,mw,profile\ncity,B,100,demand",
        blocks="year,block,hours,demand\n2030,all,1,1",
    )
    demand = np.full(400, 0.5)
    demand[:96], demand[250:254] = 0.8, 1.0
    plan = network_for(
        with_hours(case, {"demand": demand}), overrides={"resolution": "hours"}
    ).coopt.optimize(progress=False)
    views = PlanRecord.read(plan.network).hours.views
    curve = views.prices["price"][2030]
    assert curve[[0.0, 0.01, 0.02, 0.25, 0.26, 1.0]].tolist() == pytest.approx([1000, 1000, 50, 50, 10, 10])
    assert views.congestion["hours"].to_dict() == {("line", "AB", 2030): pytest.approx(100)}
    week = views.week.reset_index()
    assert len(week) == 168 and week["hour"][week["shed_mw"] > 0].tolist() == [250, 251, 252, 253]
    assert views.week_output["output_mw"][250].to_dict() == pytest.approx({"coal": 60, "gas": 30})


def test_the_hardest_week_has_the_colours_of_the_maps_and_none_twice():
    colours = _colours(["wind east", "gas", "geothermal", "wind west", "solar", "coal"])
    assert [colours[name] for name in ("wind east", "gas", "solar")] == [
        style.BLUE,
        style.GREEN,
        style.ORANGE,
    ]
    assert len({*colours.values(), style.VERMILION, style.GRID}) == 8
