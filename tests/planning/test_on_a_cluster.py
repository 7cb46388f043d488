"""Plans, evaluations and sweeps in other processes, one of which is killed in the middle of a job."""

import os
import signal

import pandas as pd
import pytest
from hourly_cases import remote_wind, weather, windy_network
from storage_cases import units_only
from tuned import storage_streamed_from, tune

import pypsa_coopt as co

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def client(local_client):
    with local_client(n_workers=2, processes=True, set_as_default=False) as client:
        yield client


def killing_its_worker_once(mark):
    parent = os.getpid()

    def callback(n, snapshots):
        if os.getpid() != parent:
            try:
                mark.touch(exist_ok=False)
            except FileExistsError:
                return
            os.kill(os.getpid(), signal.SIGKILL)

    return callback


def test_a_plan_on_every_hour_and_an_evaluation_are_the_same_on_a_cluster(client):
    n = windy_network(weather(30))
    plan = n.copy().coopt.optimize(progress=False)
    n.coopt.update_settings(resolution="hours")
    plans = [n.copy().coopt.optimize(progress=False, **where) for where in ({}, {"client": client})]
    assert plans[0].resolution == "hours" and plans[0].total_cost == plans[1].total_cost
    here, there = (
        co.evaluate(plan, progress=False, **where) for where in ({"workers": 1}, {"client": client})
    )
    pd.testing.assert_frame_equal(here.years, there.years, rtol=1e-12)


def test_streamed_storage_is_the_same_on_a_cluster(client, monkeypatch):
    tune(monkeypatch, **storage_streamed_from(0))
    tune(monkeypatch, clusters=2)
    n = units_only(dates=1, value_of_lost_load=300)
    here, there = (
        n.copy().coopt.optimize(gap=2e-2, progress=False, **where) for where in ({}, {"client": client})
    )
    assert "streamed" in there.method_reason and here.total_cost == there.total_cost


def test_a_sweep_shares_cuts_between_workers(client, tmp_path):
    options = {
        "method": "decomposed",
        "client": client,
        "extra_functionality": killing_its_worker_once(tmp_path / "killed"),
    }
    result = co.sweep(remote_wind(), {"transmission_cost_factor": [1, 3]}, iterations=1, **options)
    assert (tmp_path / "killed").exists()
    assert result.table["saving"].tolist() == pytest.approx([2500, 1500])
