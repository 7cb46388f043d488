from unittest import mock

import netCDF4
import pandas as pd
import pypsa
import pytest
from paper_cases import paper_network, solve
from pypsa_files import unpacked

import pypsa_coopt as co
from pypsa_coopt.formats.netcdf import write_network


def test_a_file_that_declares_too_much_is_refused_unread(tmp_path):
    with netCDF4.Dataset(tmp_path / "huge.nc", "w") as dataset:
        dataset.createDimension("many", 100_000)
        dataset.createVariable("loads_t_p_set", "f8", ("many", "many"), zlib=True)
    with pytest.raises(co.InputError, match="10,000,000,000 values"):
        co.read_case(tmp_path / "huge.nc")


def test_a_column_that_netcdf_cannot_name_is_refused(tmp_path):
    n = pypsa.Network()
    n.add("Bus", "a", **{"t/MWh": 1.0})
    with pytest.raises(co.InputError, match="Bus, column t/MWh: netCDF allows no /"):
        write_network(n, tmp_path / "n.nc")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("form", ["netcdf", "csv_folder"])
@pytest.mark.slow
def test_own_columns_and_added_assets_survive_and_change_nothing(tmp_path, form):
    n = paper_network(
        generators="""
            generator,bus,technology,capacity_mw,vom,owner,efficiency,i,t_max,a/b
            cheap,A,coal,500,10,NA,0.3,x,40,1
            """,
        paths="path,max_mw\nnarrow,70",
        path_lines="path,line,direction\nnarrow,AB,1",
    )
    n.add("Generator", "mine", bus="B", p_nom=100, marginal_cost=20)
    path = tmp_path / ("n.nc" if form == "netcdf" else "n")
    getattr(n, f"export_to_{form}")(path)
    again = co.read_case(path)
    kept = again.generators.loc[
        "cheap", ["efficiency", "case_efficiency", "case_i", "case_t_max", "case_a_b"]
    ]
    assert kept.tolist() == [1, 0.3, "x", 40, 1]
    assert solve(again).total_cost == pytest.approx(70 * 10 + 30 * 20)


@pytest.mark.slow
def test_a_stock_solve_does_not_pass_for_our_earlier_plan(tmp_path):
    n = paper_network(paths="path,max_mw\nnarrow,70", path_lines="path,line,direction\nnarrow,AB,1")
    plan = solve(n)
    n.export_to_netcdf(tmp_path / "ours.nc")
    pd.testing.assert_series_equal(pypsa.Network(tmp_path / "ours.nc").coopt.plan().costs, plan.costs)

    n.optimize(multi_investment_periods=True, log_to_console=False)
    n.export_to_netcdf(tmp_path / "stock.nc")
    with pytest.raises(co.InputError, match="has not solved"):
        co.Plan.load(tmp_path / "stock.nc")


@pytest.mark.slow
def test_no_reader_makes_a_request_and_pypsas_option_stays_as_it_was(tmp_path):
    n = pypsa.Network()
    n.add("Bus", "A")
    n.export_to_netcdf(tmp_path / "n.nc")
    n.export_to_csv_folder(tmp_path / "n")
    n.export_to_excel(tmp_path / "n.xlsx")
    allowed = pypsa.option_context("general.allow_network_requests", True)
    with mock.patch("urllib.request.urlopen", side_effect=OSError) as asked, allowed:
        # PyPSA asks only once in a process.
        forget = getattr(pypsa.common._check_for_update, "cache_clear", lambda: None)
        for path in (*tmp_path.iterdir(), unpacked("pandas-2.h5", tmp_path)):
            forget()
            co.read_case(path)
        with pytest.raises(co.InputError, match="has not solved"):
            co.Plan.load(tmp_path / "n.nc")
        assert not asked.called
        forget()
        pypsa.Network(tmp_path / "n.nc")
        assert asked.called
