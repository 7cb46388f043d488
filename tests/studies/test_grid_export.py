import numpy as np
import pypsa
import pytest
from circuit_cases import pair
from paper_cases import paper_network, solve
from random_cases import random_tables

import pypsa_coopt as co

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def real_plan():
    """A random case with every kind of generator, an island, and its circuits as real lines."""
    settings, tables = random_tables(1)
    tables["candidate_lines"]["x_pu"] = np.linspace(0.1, 0.4, len(tables["candidate_lines"]))
    plan = solve(paper_network(settings, **tables))
    assert len(plan.transmission)
    return co.check_physics(plan, rounds=0, progress=False).redispatched["cooptimized"]


def test_the_grid_has_the_values_of_its_year():
    tables = {
        "lines": "line,from_bus,to_bus,kind,x_pu,max_mw,max_mw_2031\nAB,A,B,preserved,0.1,30,40",
        "fuels": "fuel,price,price_2031\ncoal,0.5,0.8",
        "generators": "generator,bus,technology,capacity_mw,capacity_mw_2031,vom,heat_rate,fuel\n"
        "cheap,A,coal,500,250,1,10,coal\ndear,B,gas,500,,50,,",
    }
    plan = solve(pair({"years": [2030, 2031], "carbon_price": 1}, tables, lead_time=1))
    before, after = (co.export_grid(plan, year, progress=False) for year in (2030, 2031))
    assert before.lines["s_nom"].to_dict() == {"AB": 30}
    assert after.lines["s_nom"].to_dict() == pytest.approx({"AB": 40, "new@2030": 60})
    assert after.generators["p_nom"].to_dict() == {"cheap": 250, "dear": 500}
    assert after.generators["marginal_cost"].tolist() == pytest.approx([1 + 8 + 1, 50])
    assert (after.has_periods, after.meta, len(after.links)) == (False, {}, 0)
    assert set(after.generators) == set(pypsa.Network().generators)
    after.lpf()
    assert after.lines_t.p0.iloc[0].tolist() == pytest.approx([40, 20])


def test_lpf_gives_the_flows_of_the_dispatch_in_every_year(real_plan, tmp_path):
    for year in real_plan.network.periods:
        co.export_grid(real_plan, year, tmp_path / f"{year}.nc")
        grid = pypsa.Network(tmp_path / f"{year}.nc")
        grid.lpf()
        planned = real_plan.network.lines_t.p0.loc[year, grid.lines.index]
        assert grid.lines_t.p0[grid.lines.index].to_numpy() == pytest.approx(planned.to_numpy(), abs=1e-4)


def test_rundcpp_gives_the_flows_of_the_dispatch(real_plan, tmp_path):
    pandapower = pytest.importorskip("pandapower")
    year, block = real_plan.network.snapshots[-1]
    co.export_grid(real_plan, year, tmp_path / "grid.json", snapshot=block)
    net = pandapower.from_json(str(tmp_path / "grid.json"))
    pandapower.rundcpp(net, numba=False)
    planned = real_plan.network.lines_t.p0.loc[(year, block), net.line["name"]]
    assert net.line["name"].str.contains("@").any()
    assert net.res_line["p_from_mw"].to_numpy() == pytest.approx(planned.to_numpy(), abs=1e-4)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [({"year": 1999}, "must be one of"), ({}, "must be one of"), ({"path": "grid.csv"}, "must end in")],
)
def test_bad_requests_are_refused(real_plan, arguments, cause):
    with pytest.raises(co.InputError, match=cause):
        co.export_grid(real_plan, **arguments)


def test_a_network_of_ones_own_keeps_its_transformer_and_storage():
    n = pypsa.Network(snapshots=range(2))
    n.add("Bus", ["A", "B"], v_nom=[345.0, 230.0])
    n.add("Transformer", "AB", bus0="A", bus1="B", s_nom=80, x=0.1)
    n.add("Generator", "plant", bus="A", p_nom_extendable=True, capital_cost=5, marginal_cost=10)
    n.add("StorageUnit", "battery", bus="B", p_nom=30)
    n.add("Load", "city", bus="B", p_set=[50, 110])
    grid = co.export_grid(solve(n))
    grid.lpf()
    assert grid.generators.loc["plant", ["p_nom", "p_nom_extendable"]].tolist() == [pytest.approx(80), False]
    assert grid.transformers_t.p0["AB"].tolist() == pytest.approx([80, 80])
