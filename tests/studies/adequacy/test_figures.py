"""Simulated figures against exact and published ones, and whether their errors are honest."""

import numpy as np
import pandas as pd
import pytest
from failing_cases import (
    assert_within_errors,
    case_network,
    exact_on_a_grid,
    exact_on_one_bus,
    grid,
    judged,
    planned,
    plant,
)

import pypsa_coopt as co
from pypsa_coopt.planning.adequacy.counting import Questions
from pypsa_coopt.planning.adequacy.model import AdequacyModel
from pypsa_coopt.planning.adequacy.network import hours_to_simulate, sizes_in
from pypsa_coopt.planning.adequacy.sampling import Sampler, Stopping
from pypsa_coopt.planning.options import SolveOptions

# By MW, the mean hours from one failure to the next.
RTS_79_CYCLES = {12: 3000, 20: 500, 50: 2000, 76: 2000, 100: 1250, 155: 1000, 197: 1000, 350: 1250, 400: 1250}


def test_three_units_in_four_hours_have_the_figures_that_pras_publishes():
    n = grid({"a": [25, 28, 27, 24]})
    plant(n, "three", "a", 30, 0.1, unit_mw=10)
    plant(n, "wind", "a", 10, p_max_pu=[0.5, 0.6, 0.7, 0.8])
    assert_within_errors(judged(n, 6400).years.iloc[0], lolh=0.355, eue=1.59)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("peak", "lolh", "eue"), [(2850, 9.394175, 1176.3), (3135, 49.154009, 7327), (2394, 0.293049, 27)]
)
def test_rts_79_has_its_published_figures(reference, peak, lolh, eue):
    folder = reference / "data" / "rts79"
    units = [line.split(",") for line in (folder / "G1979.TXT").read_text().splitlines()[7:39]]
    shares = [line.split(",")[2] for line in (folder / "H1979RTS.TXT").read_text().splitlines()[2:8738]]
    n = grid({"a": (peak * np.array(shares, dtype=float)).round(3)})
    for number, (mw, _, rate, *_) in enumerate(units):
        plant(n, f"unit {number}", "a", float(mw), float(rate), float(rate) * RTS_79_CYCLES[int(float(mw))])
    row = judged(n).years.iloc[0]
    assert_within_errors(row, lolh=lolh, eue=eue)
    assert row["eue_error"] <= 0.05 * row["eue"]
    if peak == 2850:  # The published LOLE counts only each day's worst hour.
        assert 1.368863 < row["lole"] < 1.8


@pytest.mark.slow
def test_the_congested_loop_has_its_exact_figures(reference):
    folder = reference / "cases" / "adequacy"
    exact = pd.read_csv(folder / "expected.csv").iloc[0]
    row = judged(co.read_case(folder / exact["case"]), tolerance=0.01).years.iloc[0]
    assert_within_errors(row, lolh=exact["lolh"], eue=exact["eue"])


@pytest.mark.parametrize(
    "seed", [0, pytest.param(1, marks=pytest.mark.slow), pytest.param(2, marks=pytest.mark.slow)]
)
def test_a_new_circuit_obeys_the_physics_that_it_was_planned_with(seed):
    """A triangle, in which the plan must build a second line from A to C."""
    rng, obeys_kvl = np.random.default_rng(seed), seed != 1
    x = rng.uniform(0.05, 0.2, 4).round(3)
    mw = rng.integers(30, 50, 4)
    units = [(0, 120, 0.1), (0, 60, 0.2), (1, 50, 0.15)]
    demand = np.tile([0.5, 0.8, 1.0], 8)
    n = case_network(
        {"candidate_kvl": obeys_kvl, "whole_circuits": True, "blocks": 3, "peak_hours": 2},
        {"demand": demand},
        buses="bus\nA\nB\nC",
        lines=pd.DataFrame(
            {
                "line": ["AB", "BC", "AC"],
                "from_bus": [*"ABA"],
                "to_bus": [*"BCC"],
                "kind": "preserved",
                "x_pu": x[:3],
                "max_mw": mw[:3],
            }
        ),
        candidate_lines=f"line,from_bus,to_bus,x_pu,max_mw,cost,max_circuits,min_circuits\nnew,A,C,{x[3]},{mw[3]},1,1,1",
        generators="generator,bus,technology,capacity_mw,forced_outage_rate,repair_hours\n"
        + "\n".join(f"g{at},{'AB'[bus]},gas,{size},{rate},3" for at, (bus, size, rate) in enumerate(units)),
        loads="load,bus,mw,profile\ntown,B,30,demand\ncity,C,110,demand",
    )
    found = judged(n, 3200)
    lines = [
        (0, 1, mw[0], x[0]),
        (1, 2, mw[1], x[1]),
        (0, 2, mw[2], x[2]),
        (0, 2, mw[3], x[3] if obeys_kvl else None),
    ]
    lolh, eue = exact_on_a_grid(units, np.outer(demand, [0, 30, 110]), lines)
    assert_within_errors(row := found.years.iloc[0], lolh=lolh, eue=eue)
    copper = exact_on_one_bus([unit[1:] for unit in units], 140 * demand)[1]
    assert_within_errors(row, network_share=1 - copper / eue)
    for parts in (found.regions, found.buses, found.calendar):
        assert parts["eue"].sum() == pytest.approx(row["eue"])
    assert found.calendar["lolh"].sum() == pytest.approx(row["lolh"])


def test_the_standard_errors_are_honest_over_many_seeds():
    """With the rule for stopping, and outages that outlast a day. A steady load makes LOLE exact too."""
    n, hours = grid({"a": np.full(240, 45.0)}), 240
    plant(n, "firm", "a", 30)
    plant(n, "failing", "a", 20, 0.1, 30.0)
    solved, options = planned(n).network, SolveOptions(workers=1)
    year = AdequacyModel(solved, hours_to_simulate(solved, None), options, None).planned(
        2030, sizes_in(solved)
    )
    stays_up = 1 - 0.1 / 0.9 / 30
    exact, scores = np.array([0.1 * hours, 10 * (1 - 0.9 * stays_up**23), 1.5 * hours]), []
    for seed in range(120):
        sampler = Sampler(year, Questions(), [seed], options.resources)
        mean, error = (part[0] for part in sampler.risk(sampler.until(Stopping(0.08))).estimate)
        scores.append((mean - exact) / error)
    assert (abs(np.mean(scores, axis=0)) < 0.3).all()
    assert np.std(scores, axis=0) == pytest.approx(np.ones(3), abs=0.2)
    assert (np.mean(np.abs(scores) < 1.96, axis=0) >= 0.9).all()


def test_rates_follow_a_profile_and_all_weather_years_count():
    """The technology gives the defaults. Its units are up for more than the derated profile says."""
    hourly = pd.DataFrame({"demand": [1, 0.6, 0.9, 0.8, 0.7, 1], "cold": [4, 1, 1, 0, 2, 3], "derated": 0.9})
    n = case_network(
        {"blocks": 2, "peak_hours": 1, "weather_years": 1},
        hourly.set_axis(pd.Index([1, 1, 1, 2, 2, 2], name="weather_year")),
        technologies="technology,kind,forced_outage_rate,repair_hours,unit_mw,outage_profile,profile_includes_outages\n"
        "gas,dispatchable,0.1,5,50,cold,yes",
        generators="generator,bus,technology,capacity_mw,profile\ng,A,gas,130,derated",
        loads="load,bus,mw,profile\ncity,B,100,demand",
    )
    found = judged(n, 6400)
    each = [
        exact_on_one_bus([(mw, 0.1 * row.cold) for mw in (50, 50, 30)], [100 * row.demand])
        for row in hourly.itertuples()
    ]
    lolh, eue = np.sum(each, axis=0) / 2
    assert_within_errors(found.years.iloc[0], lolh=lolh, eue=eue)
    assert "2 weather years" in found.basis["text"].iloc[0]
