"""Benefits that add up, and plans that are nearly as cheap."""

import pandas as pd
import pytest
from circuit_cases import OLD_LINE, WHOLE
from future_cases import town
from hourly_cases import windy_network
from paper_cases import paper_network, solve
from project_cases import choices, project_network, random_projects, secure_cost

import pypsa_coopt as co
from pypsa_coopt.studies.projects.benefits import PORTFOLIO, charges

pytestmark = pytest.mark.slow
HEAD = "line,from_bus,to_bus,x_pu,max_mw,cost,max_circuits"
TWINS = f"{HEAD}\nlarge,A,B,0.2,40,300,1\nsmall,A,B,0.2,30,400,1"


def weighed(candidates, settings=WHOLE, **tables):
    plan = solve(paper_network(settings, **{"lines": OLD_LINE, "candidate_lines": candidates, **tables}))
    return co.project_benefits(plan, progress=False)


def kinds(found, project=PORTFOLIO):
    own = found.kinds[found.kinds["project"] == project].set_index("kind")["benefit"]
    return own[own.abs() > 1e-6].to_dict()


def assert_adds_up(found):
    for _, projects in found.projects.groupby("scenario"):
        assert projects["benefit"].iloc[1:].sum() == pytest.approx(projects["benefit"].iloc[0])
    whole = found.projects.set_index(["scenario", "project"])
    for table in (found.kinds, found.regions):
        sums = table.groupby(["scenario", "project"]).sum(numeric_only=True).loc[whole.index]
        assert sums["benefit"].tolist() == pytest.approx(whole["benefit"].tolist(), abs=1e-4)
    assert sums["pays_by_load"].tolist() == pytest.approx(whole["cost"].tolist())


def test_shares_add_up_where_taking_one_out_does_not():
    """Together they carry 60 MW more, at 40 each. Alone they would carry 40 and 30."""
    found = weighed(TWINS)
    table = found.projects.set_index("project").loc[[PORTFOLIO, "large", "small"]]
    assert table["benefit"].tolist() == pytest.approx([2400, (1600 + 1200) / 2, (1200 + 800) / 2])
    assert table["out_held"].tolist()[1:] == pytest.approx([1200, 800])
    assert table["ratio"].tolist() == pytest.approx([2400 / 700, 1400 / 300, 1000 / 400])
    assert_adds_up(found)


def test_generation_planned_again_lowers_the_benefit_and_is_a_kind_of_its_own():
    """Without the line, 60 MW of a plant that runs as cheaply as A's are built at 25."""
    plant = "generator,bus,technology,capex,vom\nlocal,B,gas,25,10"
    found = weighed(f"{HEAD},avoided_cost\nnew,A,B,0.2,60,300,1,70", candidate_generators=plant)
    assert found.projects[["out_held", "out_replanned"]].iloc[1].tolist() == pytest.approx([2400, 1500])
    assert kinds(found) == pytest.approx({"generation_capital": 1500, "avoided_projects": 70})


def test_the_hardest_week_is_taken_out_of_the_other_kinds():
    """In 168 hours the line saves 10 MW of lost load and 50 of gas, and in 1,000 it saves 10 of gas."""
    tables = {
        "blocks": "year,block,hours,demand\n2030,peak,168,1\n2030,rest,1000,0.5",
        "loads": "load,bus,mw,profile\ncity,B,100,demand",
        "generators": "generator,bus,technology,capacity_mw,vom\ncheap,A,coal,500,10\ndear,B,gas,50,50",
    }
    found = weighed(f"{HEAD}\nnew,A,B,0.2,60,300,1", **tables)
    assert kinds(found) == pytest.approx({"hardest_week": 168 * (9900 + 2000), "production_cost": 400_000})


def test_losses_are_estimated_from_the_resistances():
    """100 MW on one circuit lose 2 MW, and on two half of that. A MWh costs 10."""
    lines = "line,from_bus,to_bus,kind,x_pu,r_pu,max_mw\nAB,A,B,preserved,0.1,0.02,200"
    new = f"{HEAD},r_pu,min_circuits\nnew,A,B,0.1,200,300,1,0.02,1"
    assert kinds(weighed(new, {"candidate_kvl": True}, lines=lines)) == pytest.approx({"energy_losses": 10})


def test_congestion_during_outages_is_what_security_adds():
    """The two lines could carry it all, but only 60 MW once one is lost."""
    lines = OLD_LINE.replace("40", "60") + "\nother,A,B,preserved,0.1,60"
    found = weighed(
        f"{HEAD}\nnew,A,B,0.1,60,300,1", {**WHOLE, "candidate_kvl": True, "security": "n-1"}, lines=lines
    )
    assert kinds(found) == pytest.approx({"outage_congestion": 1600})
    assert set(found.outages["outage"]) & {"AB", "other"}


def test_a_region_that_loses_pays_nothing_by_benefit():
    benefits = pd.DataFrame([[30.0, 10.0, -5.0]], ["new"], ["east", "north", "west"])
    table = charges(benefits, pd.Series({"new": 20.0}), pd.Series([0.25, 0.25, 0.5], benefits.columns))
    assert table["pays_by_benefit"].tolist() == [15, 5, 0]
    assert table["pays_by_load"].tolist() == [5, 5, 10]
    assert table["ratio_by_load"].tolist() == [6, 2, -0.5]


def test_many_lines_grow_together():
    """Each of 13 lines saves 40 for each of its own MW."""
    found = weighed(HEAD + "".join(f"\nnew{mw},A,B,0.2,{mw / 2},1,1" for mw in range(1, 14)), {})
    assert "Aumann-Shapley" in found.basis["text"].item()
    table = found.projects
    assert table["benefit"].tolist() == pytest.approx((40 * table["mw"]).tolist())
    assert_adds_up(found)


def test_streamed_hours_give_the_benefit_of_the_built_model(as_if_large):
    n = windy_network()
    n.coopt.update_settings(resolution="hours")
    n.coopt.add_candidate_lines("second", from_bus="A", to_bus="B", max_mw=10, cost=2000, max_circuits=1)
    plan, without = solve(n, "decomposed"), solve(n, mode="generation-only")
    found = co.project_benefits(plan, progress=False)
    saving = without.total_cost - plan.total_cost + plan.costs["transmission_investment"]
    assert "Aumann-Shapley" in found.basis["text"].item()
    assert found.projects["benefit"].iloc[0] == pytest.approx(saving, abs=2e-4 * plan.total_cost)
    assert_adds_up(found)


def test_each_future_is_weighed_by_itself():
    plants = "generator,bus,technology,capacity_mw,vom\nold,B,coal,500,100\nfar,A,gas,500,0"
    case = town(
        lines=OLD_LINE, candidate_lines=f"{HEAD},min_circuits\nnew,A,B,0.2,30,10,1,1", generators=plants
    )
    found = co.project_benefits(co.hedge(case, compare=False, progress=False), progress=False)
    assert found.projects.groupby("scenario")["benefit"].first().to_dict() == pytest.approx(
        {"boom": 30 * 40, "slump": 0}
    )
    assert_adds_up(found)


def test_a_line_without_which_there_is_no_dispatch_is_weighed_at_the_value_of_lost_load():
    tables = {"generators": "generator,bus,technology,capacity_mw,vom\ncheap,A,coal,500,10"}
    found = weighed(f"{HEAD}\nnew,A,B,0.2,70,300,1", loads="load,bus,mw\ncity,B,200\nmill,A,-100", **tables)
    assert "no dispatch" in found.basis["text"].item()
    assert_adds_up(found)


def test_the_range_of_a_line_on_paper():
    """A MW costs 5 and saves 40, up to 60 MW. The plan costs 1,300, so 130 may be spent."""
    n = paper_network(lines=OLD_LINE, candidate_lines=f"{HEAD}\nnew,A,B,0.2,60,300,3")
    found = co.alternatives(solve(n), 0.1, progress=False)
    row = found.ranges.iloc[0]
    assert [row.floor_mw, row.least_mw] == pytest.approx([60 - 130 / 35] * 2, rel=1e-4)
    assert [row.ceiling_mw, row.most_mw] == pytest.approx([60 + 130 / 5] * 2, rel=1e-4)
    assert row.always_built
    for end in ("least", "most"):
        assert solve(n, builds=found.builds["new", end]).total_cost == pytest.approx(row[f"{end}_cost"])


def test_the_ranges_of_whole_projects_are_those_of_all_choices():
    tables, within = random_projects(2), 0.1
    every = pd.DataFrame(choices(tables))
    costs = every.apply(lambda built: secure_cost(tables, built), axis=1)
    near = every[costs <= (1 + within) * costs.min()] * tables["candidate_lines"].set_index("line")["max_mw"]
    names = ["one", "three", "bipole", "sensor"]
    found = co.alternatives(solve(project_network(2)), within, projects=names, progress=False).ranges
    assert len(near) > 1
    assert found["least_mw"].tolist() == pytest.approx(near[names].min().tolist())
    assert found["most_mw"].tolist() == pytest.approx(near[names].max().tolist())


@pytest.mark.parametrize(
    ("arguments", "message"), [({"within": 2}, "such as 0.001"), ({"projects": ["lrage"]}, "large")]
)
def test_a_bad_question_is_refused(arguments, message):
    with pytest.raises(co.InputError, match=message):
        co.alternatives(solve(paper_network(lines=OLD_LINE, candidate_lines=TWINS)), **arguments)
