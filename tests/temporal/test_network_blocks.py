import numpy as np
import pandas as pd
import pypsa
import pytest
from hourly_cases import own_network, weather, windy_case, windy_network
from paper_cases import paper_network

import pypsa_coopt as co
from pypsa_coopt.assemble.snapshots import input_series
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.formats.sources import network_for
from pypsa_coopt.temporal.network_hours import unplanned_weather_years, with_samples, years_of

SERIES = [("Load", "p_set"), ("Generator", "p_max_pu"), ("Generator", "marginal_cost"), ("Line", "s_max_pu")]


def over_all_hours(n):
    years = years_of(n)
    return with_samples(n, years, [year.hours for year in years])


def assert_same_inputs(n, expected):
    assert list(n.snapshots) == list(expected.snapshots)
    np.testing.assert_allclose(n.snapshot_weightings, expected.snapshot_weightings)
    for key in SERIES:
        np.testing.assert_allclose(Timeline(n).series(*key), Timeline(expected).series(*key))


def test_blocks_are_hours_that_weigh_the_whole_year():
    hourly, n = own_network(), own_network()
    error = n.coopt.cluster_blocks(5, peak_hours=2)

    assert len(n.snapshots) == 5 and n.snapshots.is_monotonic_increasing
    assert n.snapshot_weightings.sum().tolist() == [24, 24, 24]
    for key, values in input_series(hourly).items():
        np.testing.assert_array_equal(input_series(n)[key], values.loc[n.snapshots])
    netload = hourly.loads_t.p_set["city"] - 30 * hourly.generators_t.p_max_pu["old wind"]
    (peak,) = n.snapshots.intersection(netload.nlargest(2).index)
    assert n.snapshot_weightings.objective[peak] == 2
    assert n.buses.peak_mw["B"] == hourly.loads_t.p_set["city"].max()
    load = error.set_index("profile").loc["Load city: p_set"]
    assert load["hourly_mean"] == pytest.approx(hourly.loads_t.p_set["city"].mean())
    assert load["block_mean"] == pytest.approx(n.loads_t.p_set["city"] @ n.snapshot_weightings.objective / 24)


@pytest.mark.slow
def test_the_hours_survive_a_copy_and_netcdf(tmp_path):
    n = own_network()
    n.coopt.cluster_blocks(4, 1, rescale_profiles=True)
    n.copy().export_to_netcdf(tmp_path / "n.nc")
    assert_same_inputs(over_all_hours(pypsa.Network(tmp_path / "n.nc")), own_network())


@pytest.mark.slow
def test_every_input_that_pypsa_lets_vary_comes_back_from_the_blocks():
    n, rng = own_network(), np.random.default_rng(0)
    ends = {"bus0": "A", "bus1": "B"}
    n.add("Link", "link", **ends)
    n.add("Transformer", "transformer", x=0.1, **ends)
    for component in ("StorageUnit", "Store", "ShuntImpedance"):
        n.add(component, component, bus="A")
    if "Process" in n.all_components:
        n.add("Process", "process", **ends)
    given = {}
    for c in (n.c[component] for component in sorted(n.all_components)):
        inputs = c.defaults[c.defaults["varying"] & c.defaults["status"].str.startswith("Input")]
        for attr in inputs.index if len(c.static) else ():
            values = pd.DataFrame(rng.random((24, 1)), n.snapshots, c.static.index[:1])
            c.dynamic[attr], given[c.name, attr] = values, values.copy()
    with pytest.warns(co.InputWarning, match="order of the hours"):
        n.coopt.cluster_blocks(3, 1)
    back = input_series(over_all_hours(n))
    assert len(given) > 40
    for key, values in given.items():
        np.testing.assert_array_equal(back[key][values.columns], values, err_msg=str(key))


@pytest.mark.slow
def test_the_horizon_may_be_set_before_or_after():
    before, after, hourly = own_network(), own_network(), own_network()
    for n in (before, hourly):
        n.coopt.set_horizon([2030, 2035])
    for n in (before, after):
        n.coopt.cluster_blocks(4, 1)
    after.coopt.set_horizon([2030, 2035])
    assert_same_inputs(after, before)
    assert_same_inputs(over_all_hours(after), hourly)


def test_each_period_keeps_its_own_hours_and_peak():
    n = own_network()
    n.coopt.set_horizon([2030, 2035])
    n.loads_t.p_set.loc[2035, "city"] = 200 * weather(24, seed=5)["demand"].to_numpy()
    hourly = n.copy()
    n.coopt.cluster_blocks(4, 1)
    peaks = hourly.loads_t.p_set["city"].groupby(level="period").max()
    assert n.buses.loc["B", ["peak_mw", "peak_mw_2035"]].tolist() == peaks.tolist()
    assert_same_inputs(over_all_hours(n), hourly)


@pytest.mark.slow
def test_a_candidate_keeps_its_hours_under_a_new_horizon():
    n, sun = own_network(), weather(24)["sun"].to_numpy()
    n.coopt.set_horizon([2030])
    profiles = pd.DataFrame({"pv": sun}, index=n.timesteps)
    n.coopt.add_candidate_generators("pv", bus="B", technology="pv", capex=100, profiles=profiles)
    n.coopt.cluster_blocks(4, 1)
    n.coopt.set_horizon([2030, 2035])
    np.testing.assert_allclose(over_all_hours(n).generators_t.p_max_pu.loc[2035, "pv@2035"], sun)


@pytest.mark.slow
def test_clustering_again_starts_from_the_hours():
    once, twice = own_network(), own_network()
    twice.coopt.cluster_blocks(2, 1)
    for n in (once, twice):
        n.coopt.cluster_blocks(6, 2)
    assert_same_inputs(twice, once)


@pytest.mark.slow
def test_a_case_is_clustered_again_as_its_reader_would():
    n = windy_network()
    error = n.coopt.cluster_blocks(6, 3, rescale_profiles=True)
    assert_same_inputs(n, windy_network(blocks=6, peak_hours=3, rescale_profiles=True))
    assert error["error"].abs().max() < 1e-9
    assert n.coopt.settings["blocks"] == 6


def test_peak_hours_count_hours_not_snapshots():
    n = own_network()
    n.snapshot_weightings["generators"] = n.snapshot_weightings["objective"] = 3.0
    n.coopt.cluster_blocks(2, peak_hours=6)
    assert sorted(n.snapshot_weightings.objective) == [6, 66]


def test_without_a_varying_netload_the_profiles_tell_hours_apart():
    n = own_network()
    n.remove("Generator", "old wind")
    n.loads_t.p_set["city"] = 50.0
    n.coopt.cluster_blocks(5, 0)
    assert len(n.snapshots) == 5


@pytest.mark.parametrize(
    "from_case, scale, shift", [(True, 1.2, 0), (False, 1, 5), (False, 0.5, 7), (False, 0, 60)]
)
@pytest.mark.slow
def test_a_scaling_or_shift_carries_over_to_the_hours(from_case, scale, shift):
    n = windy_network() if from_case else own_network()
    if not from_case:
        n.coopt.cluster_blocks(3, 2)
    hours = over_all_hours(n).loads_t.p_set
    n.loads_t.p_set = n.loads_t.p_set * scale + shift
    np.testing.assert_allclose(over_all_hours(n).loads_t.p_set, hours * scale + shift)


def test_other_edits_are_refused_by_name():
    n = windy_network()
    n.loads_t.p_set.iloc[1, 0] += 1
    n.add("Generator", "extra", bus="A", p_nom=1, p_max_pu=np.linspace(0, 1, len(n.snapshots)))
    with pytest.raises(co.InputError) as refusal:
        years_of(n)
    places = {(problem.file, problem.column) for problem in refusal.value.problems}
    assert places == {("Load 'city'", "p_set"), ("Generator 'extra'", "p_max_pu")}


def test_an_edit_to_a_single_block_could_be_a_scaling_or_a_shift():
    n = windy_network(blocks=1)
    n.loads_t.p_set *= 2
    with pytest.raises(co.InputError, match="Load 'city'"):
        years_of(n)


def test_other_snapshots_are_refused():
    n = windy_network()
    n.set_snapshots(n.snapshots[1:])
    with pytest.raises(co.InputError, match="snapshots of 2030 are no longer the blocks"):
        years_of(n)


def test_chronology_is_warned_of():
    n = own_network()
    n.add("StorageUnit", "battery", bus="B", p_nom=5)
    n.generators.loc["gas", ["ramp_limit_up", "committable"]] = 0.5, True
    with pytest.warns(
        co.InputWarning, match=r"storage \('battery'\), unit commitment.*ramp limits \('gas'\)"
    ):
        n.coopt.cluster_blocks(4, 1)


def test_bad_input_leaves_the_network_as_it_was():
    n = own_network()
    for options in ({"blocks": 0}, {"blocks": 2.5}, {"peak_hours": 24}, {"seed": -1, "peak_hours": 1}):
        with pytest.raises(co.InputError):
            n.coopt.cluster_blocks(**options)
    assert n.equals(own_network())


def test_blocks_without_hours_cannot_be_clustered():
    n = paper_network(blocks="year,block,hours\n2030,day,5000\n2030,night,3760")
    with pytest.raises(co.InputError, match="differ in weight"):
        n.coopt.cluster_blocks(1, 0)


def test_any_hours_give_their_series_and_can_be_the_snapshots():
    n, hourly = windy_network(), weather(24)
    years, blocks = years_of(n), n.snapshots.copy()
    demand = years[1].series(n, [5, 2])["Load", "p_set"]["city"]
    assert demand.tolist() == pytest.approx(140 * hourly["demand"][[5, 2]])

    sampled = with_samples(n, years, [year.hours.sample([5, 2], np.array([20, 4])) for year in years])
    assert sampled.snapshot_weightings.objective[2040].to_dict() == {"hour 6": 20, "hour 3": 4}
    assert sampled.loads_t.p_set["city"][2040].tolist() == demand.tolist()
    assert n.snapshots.equals(blocks)


@pytest.mark.slow
def test_a_network_keeps_the_weather_years_that_it_is_not_planned_on(tmp_path):
    hourly = weather(36).set_axis(pd.Index([2011] * 12 + [2012] * 16 + [2013] * 8, name="weather_year"))
    network_for(windy_case(hourly), None, {"weather_years": 2}).export_to_netcdf(tmp_path / "n.nc")
    n = pypsa.Network(tmp_path / "n.nc")
    year = years_of(n)[0]
    assert year.hours.weather_years == [2011, 2012] and year.weightings.tolist() == pytest.approx([1, 1, 1])
    assert unplanned_weather_years(n, 5) == [2013]
    other = years_of(n, [2013])[0]
    assert other.hours.profiles["wind"].tolist() == hourly["wind"][2013].tolist()
    assert other.hours.weights.sum() * other.weightings["objective"] == pytest.approx(14)
    with pytest.raises(co.InputError, match=r"not \[2014\]"):
        years_of(n, [2014])
