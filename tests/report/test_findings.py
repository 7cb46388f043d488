from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from report_cases import remote_wind, remote_wind_tables, stopped_early

from pypsa_coopt import InputError
from pypsa_coopt.core.money import Currency
from pypsa_coopt.planning.folder.result_folder import ResultFolder
from pypsa_coopt.planning.study import iteration_table
from pypsa_coopt.report import wording
from pypsa_coopt.report.results import Scenario, gather
from pypsa_coopt.report.text.findings import answer
from pypsa_coopt.report.text.verdicts import verdicts

HOURLY = (
    "scenario,plan,year,estimated_cost,true_cost,estimated_shed_mwh,true_shed_mwh,"
    "estimated_curtailed_mwh,true_curtailed_mwh\n"
    "base,cooptimized,2030,{planned},{true},0,0,0,0\nbase,sequential,2030,4200,4300,0,0,0,0\n"
)


@pytest.fixture(scope="module")
def found():
    return remote_wind_tables()


def dollars(value):
    return wording.money(value, Currency("$"))


def plain(text):
    return text.replace(wording.NBSP, " ")


def test_the_answer_says_what_why_and_where(found):
    said = answer(Scenario.of(remote_wind()), found)
    assert said.headline == "Planning generation and transmission together saves $300."
    assert [tile.value for tile in said.tiles] == ["$300", "0%", "0%"]
    why, what, who = (plain(text) for _, text in said.reasons)
    assert "generation investment ($900) and transmission investment ($300)" in why
    assert "less on variable O&M ($1,500)" in why
    assert "30 MW more transmission and 30 MW more wind. New wind rises in WY" in what
    assert "East gains $1,350 and West loses $1,050" in who


def test_an_unproven_saving_is_not_stated_as_a_fact(found):
    said = answer(Scenario.of(stopped_early(remote_wind())), found)
    assert "not proven" in said.headline
    assert said.tiles[2].detail == (
        "This plan stopped at the time limit. No plan is more than $100 cheaper on blocks, with new lines "
        "free of KVL"
    )


def test_no_saving_and_an_undefined_share(found):
    study = remote_wind()
    same = replace(study.sequential, mode="cooptimized")
    rows = iteration_table([4200.0], same, study.generation_only)
    said = answer(Scenario.of(replace(study, cooptimized=same, iterations=rows)), found)
    assert "saves nothing measurable" in said.headline
    assert [tile.value for tile in said.tiles[:2]] == ["$0", "undefined"]


def evaluated(folder, text):
    (folder / "evaluation").mkdir()
    (folder / "evaluation" / "hourly.csv").write_text(text)
    return gather(remote_wind(), ResultFolder(folder))


@pytest.mark.parametrize(
    ("true", "holds", "words"),
    [
        (4150, True, "survives over every hour: $150, or 50% of the $300 planned"),
        (4300, False, "does not survive over every hour: the plans cost the same"),
        (4350, False, "does not survive over every hour: the co-optimized plan costs $50 more"),
        ("", False, "cannot be confirmed"),
    ],
)
def test_whether_the_saving_survives_every_hour(tmp_path, true, holds, words):
    results = evaluated(tmp_path, HOURLY.format(planned=3900, true=true))
    (verdict,) = verdicts(results.scenarios[0], results.evaluations)
    assert words in verdict.headline
    assert verdict.holds == holds


@pytest.mark.parametrize(("true", "outcome"), [(4150, "saves $150"), (4350, "costs $50 more")])
def test_the_headline_is_the_saving_over_every_hour(tmp_path, found, true, outcome):
    results = evaluated(tmp_path, HOURLY.format(planned=3900, true=true))
    said = answer(results.scenarios[0], {**found, **results.evaluations})
    assert said.headline == (
        f"Over every hour, the co-optimized plan {outcome}. The blocks estimated a saving of $300."
    )
    assert [tile.value for tile in said.tiles[:2]] == [dollars(4300 - true), "$300"]


def test_a_refined_plan_is_said_to_be_compared_with_an_unrefined_one(tmp_path):
    results = evaluated(
        tmp_path, HOURLY.format(planned=3900, true=4150) + "base,refined,2030,4090,4100,0,0,0,0\n"
    )
    (verdict,) = verdicts(results.scenarios[0], results.evaluations)
    assert "it saves $200 against the sequential plan, which is not refined" in verdict.detail


def test_how_much_of_the_saving_survives_physics():
    costs = {"hybrid_cost_usd": [3900, 4200], "hybrid_bound_usd": 3900, "redispatched_cost_usd": [4260, 4200]}
    physics = pd.DataFrame({"scenario": "base", "plan": ["cooptimized", "sequential"], **costs})
    scenario = Scenario.of(remote_wind())
    (repaired,) = verdicts(scenario, {"physics": physics.assign(repaired_cost_usd=[3960, 4200])})
    assert "$240, or 80% of the $300 planned" in repaired.headline
    assert "not repaired, co-optimizing costs $60 more" in repaired.detail
    assert "does not prove" not in repaired.detail
    (loose,) = verdicts(scenario, {"physics": physics.assign(repaired_cost_usd=[4150, 4200])})
    assert "up to $250 from the best real plan, so this does not prove" in loose.detail
    (unrepaired,) = verdicts(scenario, {"physics": physics.assign(repaired_cost_usd=np.nan)})
    assert not unrepaired.holds
    (infeasible,) = verdicts(scenario, {"physics": physics.assign(repaired_cost_usd=[np.inf, 4200])})
    assert "cannot be confirmed" in infeasible.headline and not infeasible.holds


def test_an_evaluation_of_other_plans_is_left_out(tmp_path):
    results = evaluated(tmp_path, HOURLY.format(planned=3800, true=4000))
    assert (results.evaluations, results.evaluated_otherwise) == ({}, ["base"])


def test_a_damaged_evaluation_names_its_row(tmp_path):
    with pytest.raises(InputError, match="row 2, column true_cost, value 'lots': is not a number"):
        evaluated(tmp_path, HOURLY.format(planned=3900, true="lots"))


@pytest.mark.parametrize(
    ("write", "value", "text"),
    [
        (dollars, 6.055e9 + 1, "$6.06 billion"),
        (dollars, 999.9e6, "$1 billion"),
        (dollars, 999_999, "$1 million"),
        (dollars, -1234.4, "\N{MINUS SIGN}$1,234"),
        (wording.power, 21_800, "21.8 GW"),
        (wording.percent, 0.9996, "99.96%"),
        (wording.gap, 9.4e-7, "0.000094%"),
        (wording.gap, np.inf, "none proven"),
    ],
)
def test_figures_in_words(write, value, text):
    assert plain(write(value)) == text
