"""What outages need survives the way from pandapower, and the way back."""

import numpy as np
import pytest
from imported import quietly
from outage_cases import ring

import pypsa_coopt as co
from pypsa_coopt.formats.pandapower.read import read_pandapower
from pypsa_coopt.formats.pandapower.write import to_pandapower

pp = pytest.importorskip("pandapower")


def substation():
    """A bank of three windings, beside a double line that reaches its transformer through a switch."""
    net = pp.create_empty_network()
    high, far, bay, middle, low = (pp.create_bus(net, kv) for kv in (110, 110, 110, 20, 10))
    pp.create_ext_grid(net, high, min_p_mw=0, max_p_mw=500)
    pp.create_load(net, middle, p_mw=30)
    pp.create_line(net, high, far, 20, "149-AL1/24-ST1A 110.0", parallel=2, max_loading_percent=80)
    pp.create_switch(net, far, bay, "b", z_ohm=0.1)
    pp.create_transformer(net, bay, middle, "25 MVA 110/20 kV", parallel=2, max_loading_percent=100)
    pp.create_transformer3w(net, high, middle, low, "63/25/38 MVA 110/20/10 kV", max_loading_percent=100)
    net.trafo["shift_degree"] = 2.0
    net.line["max_loading_percent_nminus1"], net.trafo3w["max_loading_percent_nminus1"] = 100.0, 120.0
    return net


def test_screening_gives_the_loadings_of_rundcpp_without_each_element():
    n = quietly(read_pandapower, substation())
    assert (n.lines["emergency_mw"] / n.lines["s_nom"])["line 0"] == pytest.approx(100 / 80)
    found = co.screen_outages(n.coopt.optimize(progress=False), progress=False).set_index("outage")
    assert set(found.index) == {"line 0", "trafo 0", "trafo3w 0"}
    for kind, column in (("line", "parallel"), ("trafo", "parallel"), ("trafo3w", "in_service")):
        net = substation()
        net[kind][column] = 1 if column == "parallel" else False
        pp.rundcpp(net)
        loadings = [net.res_line["loading_percent"] / 100, net.res_trafo["loading_percent"] / 100]
        expected = np.nanmax([*loadings, net.res_trafo3w["loading_percent"] / 120])
        assert found.loc[f"{kind} 0", "worst_loading"] == pytest.approx(expected, rel=1e-3)


def test_an_export_keeps_circuits_and_emergency_ratings_and_names_the_groups():
    n, _ = ring(1)
    n.lines.loc["coupler", "x"] = 0.01
    n.transformers["parallel_circuits"] = [3.0, 1.5, np.nan]
    with pytest.warns(co.InputWarning) as said:
        back = quietly(read_pandapower, to_pandapower(n))
    words = " ".join(str(one.message) for one in said)
    assert "outage_group of a Transformer: high" in words and "so these become one: middle." in words
    for one in (n, back):
        one.calculate_dependent_values()
    for column in ("x_pu_eff", "s_nom", "emergency_mw"):
        assert back.lines[column].to_dict() == pytest.approx(n.lines[column].to_dict())
    assert back.transformers["s_nom"].to_dict() == pytest.approx(n.transformers["s_nom"].to_dict())
    assert back.lines["parallel_circuits"].dropna().to_dict() == {"double": 2}
    assert back.transformers["parallel_circuits"].dropna().to_dict() == {"high": 3}
