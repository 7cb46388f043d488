"""When a simulation stops, and that nothing but its seed changes its result."""

import numpy as np
import pandas as pd
import pytest
from failing_cases import grid, judged, planned, plant

import pypsa_coopt as co
from pypsa_coopt.planning.adequacy.counting import Counting
from pypsa_coopt.solver.simulation import batch, hours


@pytest.fixture(scope="module")
def plan():
    """A loop with a link beside it, a battery that fails and leaks, and a rating that varies."""
    rng = np.random.default_rng(0)
    n = grid(
        {bus: rng.uniform(20, 60, 72) for bus in "abc"},
        [("a", "b", 40, 1), ("b", "c", 30, 2), ("a", "c", 35, 1.5)],
    )
    n.lines_t.s_max_pu["ab"] = rng.uniform(0.6, 1, 72)
    plant(n, "large", "a", 160, 0.08, unit_mw=50)
    plant(n, "middle", "b", 60, 0.1)
    plant(n, "wind", "c", 60, 0.05, carrier="wind", p_max_pu=rng.uniform(0, 1, 72))
    failing = {"forced_outage_rate": 0.1, "repair_hours": 5}
    n.add("Link", "tie", bus0="a", bus1="c", p_nom=10, p_min_pu=-1, **failing)
    n.add(
        "StorageUnit",
        "battery",
        bus="c",
        p_nom=10,
        max_hours=2,
        standing_loss=0.01,
        cyclic_state_of_charge=True,
        **failing,
    )
    return planned(n)


@pytest.fixture(scope="module")
def usual(plan):
    return judged(plan, workers=1, tolerance=0.08)


def assert_same(one, other):
    for name in ("years", "regions", "credits", "calendar", "events"):
        pd.testing.assert_frame_equal(getattr(one, name), getattr(other, name), check_exact=True)


def test_it_stops_at_the_tolerance_and_workers_change_nothing(plan, usual):
    row = usual.years.iloc[0]
    assert 0.05 < row["eue_error"] / row["eue"] <= 0.08
    assert_same(judged(plan, workers=3, tolerance=0.08), usual)


def test_another_seed_draws_other_years_and_a_limit_is_named(plan, usual):
    found = judged(plan, seed=1, most_years=100, tolerance=0.08)
    assert found.years["simulated_years"].item() == 100
    assert found.years["eue"].item() != usual.years["eue"].item()
    assert "reached its limit before" in found.basis["text"].item()


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same(plan, usual, local_client):
    with local_client(n_workers=2) as client:
        assert_same(judged(plan, client=client, tolerance=0.08), usual)


def test_an_interrupted_run_goes_on_where_it_was(plan, usual, tmp_path, monkeypatch):
    started, count = [], Counting.__call__

    def interrupted(self, years):
        started.append(years.start)
        if started == [0, 64, 128, 192]:
            raise KeyboardInterrupt
        return count(self, years)

    monkeypatch.setattr(Counting, "__call__", interrupted)
    options = {"workers": 1, "tolerance": 0.08, "checkpoint": tmp_path}
    with pytest.raises(KeyboardInterrupt):
        judged(plan, **options)
    next(tmp_path.glob("*-64-128.npz")).write_bytes(b"damaged")
    assert_same(judged(plan, **options), usual)
    assert started[4:6] == [64, 192]
    del started[:]
    judged(plan, 64, seed=5, checkpoint=tmp_path)
    assert started == [0]


def test_the_screen_skips_only_hours_without_a_shortfall(plan, monkeypatch):
    screened = judged(plan, 128).years.iloc[0]
    monkeypatch.setattr(batch, "screen", lambda *arguments: arguments[-1].fill(False))
    solved = judged(plan, 128).years.iloc[0]
    assert screened["solved_share"] < 0.7 < solved["solved_share"] == 1
    assert screened[["lolh", "lole", "eue"]].tolist() == pytest.approx(
        solved[["lolh", "lole", "eue"]].tolist()
    )


def test_highs_gives_the_hours_that_the_kernel_leaves(plan, monkeypatch):
    by_kernel = judged(plan, 3, seed=2).years["eue"].item()
    monkeypatch.setattr(
        hours.Workspace, "solve", lambda self, bases, *_: (np.zeros(len(bases.sizes), bool), None)
    )
    assert judged(plan, 3, seed=2).years["eue"].item() == pytest.approx(by_kernel) != 0


def test_without_a_shortfall_it_gives_a_bound():
    n = grid({"a": [10, 12]})
    plant(n, "many", "a", 200, 0.01, unit_mw=20)
    found = judged(n, most_years=600)
    figures = found.summary()["scenarios"]["base"]["cooptimized"]["2030"]
    assert (figures["lole"], figures["lole_upper"], figures["eue_upper"]) == (
        0,
        3 / 600,
        pytest.approx(24 * 20 * 3 / 600),
    )
    assert figures["lole_error"] > 0
    assert "< 0.0050" in repr(found)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tolerance": 5}, "tolerance must be"),
        ({"most_years": 0}, "most_years must be"),
        ({"seed": -1}, "seed must be"),
        ({"years": [1999]}, "1999 is not a planning year"),
        ({"weather_years": [2]}, "keeps no hours|one weather year"),
        ({"plans": ["sequential"]}, "no plan 'sequential'"),
    ],
)
def test_a_bad_option_is_refused(plan, options, message):
    with pytest.raises(co.InputError, match=message):
        co.adequacy(plan, progress=False, **options)
