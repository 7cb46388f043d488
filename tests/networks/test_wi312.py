"""Facts of the shipped case."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from networks.wi312.builder import use_series
from networks.wi312.builder.dispatch import dispatch_year
from networks.wi312.builder.measured import WEEKDAY, measured_series
from networks.wi312.builder.weather_fit import calibration
from pypsa_coopt.case.files.read import read_tables
from pypsa_coopt.grid.dc_flow import islands
from pypsa_coopt.temporal.hours import clustering_key, hourly_peaks, netload
from pypsa_coopt.temporal.weather.generate import generate_hours, regional_series

FOLDER = Path(__file__).parents[2] / "networks" / "wi312"
WIND_OPTIONS = [f"WC{turbine}B{rank}" for turbine in (1, 2, 3) for rank in (1, 2, 3)]


@pytest.fixture(scope="module")
def case():
    with warnings.catch_warnings(action="error"):
        return read_tables(FOLDER)


@pytest.fixture(scope="module")
def hourly(case):
    return generate_hours(case.weather)


def test_it_has_the_papers_size_and_scenarios(case):
    assert case.buses["region"].value_counts().to_dict() == {"non-BPA": 216, "BPA": 96}
    assert (case.lines["kind"] == "dc").sum() == 2
    assert (case.lines["kind"] != "dc").sum() == len(case.candidate_lines) == 650
    assert len(case.candidate_generators) >= 1000
    assert len(set(islands(case.buses.index, case.lines))) == 1
    settings = [case.settings.changed(**case.scenarios[f"case{number}"]) for number in (1, 2, 3)]
    assert [(s["carbon_price"], s["transmission_cost_factor"]) for s in settings] == [
        (58, 1),
        (58, 2),
        (18, 1),
    ]


def test_it_ships_in_under_5_mb():
    files = [path for path in FOLDER.rglob("*") if path.is_file() and "__pycache__" not in path.parts]
    assert sum(path.stat().st_size for path in files) < 5e6


def test_every_technology_is_used(case):
    existing, new = set(case.generators["technology"]), set(case.candidate_generators["technology"])
    assert new == {"Biomass", "Gas CCGT", "Gas CT", "Geothermal", "Utility PV (fixed tilt)", *WIND_OPTIONS}
    assert existing == set(case.technologies.index) - set(WIND_OPTIONS)
    assert len(existing) == 15


@pytest.mark.slow
def test_a_wind_bus_has_nine_options_on_three_pieces_of_land(case, hourly):
    wind = case.candidate_generators[case.candidate_generators["technology"].isin(WIND_OPTIONS)]
    assert (wind.groupby("site")["site_max_mw"].agg(["size", "nunique"]) == [3, 1]).all(axis=None)
    wind = wind.assign(output=wind["profile"].map(hourly.mean()))
    output, capex = (
        wind.pivot(index="bus", columns="technology", values=name)[WIND_OPTIONS].to_numpy().reshape(-1, 3, 3)
        for name in ("output", "capex")
    )
    assert (np.diff(capex, axis=1) > 0).all()
    assert (np.diff(output, axis=1) > 0).all()
    assert (np.diff(output, axis=2) <= 0).all()


def test_each_path_is_every_ac_line_between_its_two_sides(case):
    assert len(case.paths) >= 15
    for name, path in case.paths.iterrows():
        side = dict.fromkeys(path["from_areas"].split("+"), 1) | dict.fromkeys(path["to_areas"].split("+"), 0)
        start, end = (case.lines[bus].map(case.buses["area"]).map(side) for bus in ("from_bus", "to_bus"))
        direction = (start - end)[case.lines["kind"] != "dc"].dropna()
        members = case.path_lines[case.path_lines["path"] == name].set_index("line")["direction"]
        assert len(members)
        assert members.to_dict() == direction[direction != 0].to_dict()


@pytest.mark.slow
def test_the_blocks_are_hours_of_the_regenerated_weather(case, hourly):
    assert case.weather["clustered_with"] == clustering_key(case)
    assert (case.blocks.groupby("year")["hours"].agg(["size", "first", "sum"]) == [20, 44, 8760]).all(
        axis=None
    )
    hours = hourly.to_numpy()
    for block in case.blocks[hourly.columns].to_numpy():
        assert np.abs(hours[np.square(hours - block).sum(axis=1).argmin()] - block).max() < 2e-4


@pytest.mark.slow
def test_the_peaks_hold_under_another_seed(case, hourly):
    peaks = hourly_peaks(case, generate_hours(case.weather, 5))
    assert hourly_peaks(case, hourly).to_numpy() == pytest.approx(peaks.to_numpy())


@pytest.mark.slow
def test_2014_sheds_nothing_in_its_blocks_or_its_hardest_hours(case, hourly):
    hardest = hourly.loc[netload(case, hourly, 2014).sum(axis=1).nlargest(60).index]
    states = pd.concat([case.blocks.loc[case.blocks["year"] == 2014, hourly.columns], hardest])
    assert dispatch_year(case, states).shed.max() < 1e-6
    hardest[hardest.filter(regex="^load ").columns] *= 1.5
    assert dispatch_year(case, hardest[:1]).shed.max() > 1000


@pytest.mark.slow
def test_the_measured_series_share_one_clock_and_calendar(reference):
    series = measured_series(reference / "data")
    assert series.groupby(np.arange(8760) % 24)["solar SCE"].mean().idxmax() in (11, 12)
    for load in ("load SoCal", "load BC", "load AB"):
        assert set(series[load].groupby(WEEKDAY).mean().nsmallest(2).index) == {0, 6}
        assert series[load].groupby(np.arange(8760) % 24).mean().idxmin() in (1, 2, 3)


@pytest.mark.slow
def test_an_unseen_seed_is_close_to_the_measured_series(case, reference):
    fit = calibration(measured_series(reference / "data"), regional_series(case.weather, 7))
    assert fit["model_mean"].to_numpy() == pytest.approx(fit["mean"].to_numpy(), rel=0.01)
    assert (fit[["months", "hours", "correlation"]].max() < [0.15, 0.08, 0.03]).all()


def test_a_misnamed_series_writes_nothing(tmp_path, capsys):
    pd.DataFrame({"wind Wy.": np.full(8760, 0.3)}).to_csv(tmp_path / "mine.csv", index=False)
    with pytest.raises(SystemExit, match="2"):
        use_series.main([str(tmp_path / "mine.csv"), str(tmp_path / "case")])
    assert "did you mean 'wind WY'" in capsys.readouterr().err
    assert not (tmp_path / "case").exists()


@pytest.mark.slow
def test_a_users_series_reaches_the_blocks_of_a_new_case(tmp_path):
    stamps = pd.date_range("2012", periods=8784, freq="h", name="time")
    pd.DataFrame({"wind WY": 0.5}, index=stamps).to_csv(tmp_path / "mine.csv", sep=";", decimal=",")
    use_series.main([str(tmp_path / "mine.csv"), str(tmp_path / "case")])
    mine = read_tables(tmp_path / "case")
    assert (mine.blocks["wind WY"] == 0.5).all()
    assert mine.weather["clustered_with"] == clustering_key(mine)


@pytest.fixture(scope="module")
def candidates(case):
    """Each candidate under its line's name, with that line's rating, and whether it needs a transformer."""
    new = case.candidate_lines.rename(index=lambda name: name.removesuffix(" new"))
    new = new.astype({"kv": float, "miles": float})
    kv = pd.to_numeric(case.buses["source_kv"], errors="coerce").fillna(case.buses["kv"])
    steps = new["from_bus"].map(kv) != new["to_bus"].map(kv)
    return new.assign(line_mw=case.lines["max_mw"], has_transformer=steps | (new["miles"] <= 0.1))


def test_a_single_circuit_abroad_is_copied_and_a_corridor_of_several_is_not(candidates):
    assert candidates.loc["Selkirk 500 - Metaline Falls 500", ["max_mw", "x_pu"]].tolist() == [400, 0.15]
    assert candidates.loc["Kelly Lake 500 - Vancouver 500", ["line_mw", "max_mw"]].tolist() == [6500, 1738]


def test_every_candidate_has_the_rating_of_one_circuit_and_no_more_than_its_line(candidates):
    amperes = 1e3 * candidates["max_mw"] / (np.sqrt(3) * candidates["kv"])
    assert candidates.index[~amperes.between(400, 4000)].tolist() == []
    assert candidates.index[candidates["max_mw"] > candidates["line_mw"]].tolist() == []


def test_every_candidate_has_a_plausible_reactance(candidates):
    on_own_rating = candidates["x_pu"] * candidates["max_mw"] / 100
    assert candidates.index[~np.degrees(on_own_rating).between(2, 75)].tolist() == []
    assert on_own_rating[candidates["has_transformer"]].min() > 0.119
    lines = candidates[~candidates["has_transformer"]]
    ohms_per_mile = lines["x_pu"] * lines["kv"] ** 2 / 100 / lines["miles"]
    # The lowest is a line with series capacitors.
    assert lines.index[~ohms_per_mile.between(0.29, 1.7)].tolist() == []


def test_every_candidate_has_a_plausible_cost_per_mw_mile(candidates):
    per_mw, miles = candidates["cost"] / candidates["max_mw"], candidates["miles"]
    has_transformer = candidates["has_transformer"]
    assert has_transformer.sum() > 50
    least, most = 600 * miles + 10_350 * has_transformer, 5200 * miles + 14_500 * has_transformer
    assert candidates.index[~per_mw.between(least, most)].tolist() == []
