import json
import logging
import os
import time
from unittest import mock

import pytest
from hourly_cases import weather, windy_case
from paper_cases import paper_case
from tuned import tune

from pypsa_coopt.case.files.write import write_case
from pypsa_coopt.cli import main
from pypsa_coopt.formats.sources import network_for
from pypsa_coopt.planning.options import SolveOptions
from pypsa_coopt.planning.progress import Progress
from pypsa_coopt.studies import checks, scenarios


@pytest.fixture
def roomy(monkeypatch):
    """Two cores, memory for four processes, and no case too small."""
    tune(monkeypatch, parallel_size=0, process_bytes=1.0, built_bytes=0.0)
    monkeypatch.setattr(scenarios, "cores", lambda: 2)
    monkeypatch.setattr(scenarios, "available_memory", lambda: 4.5)
    monkeypatch.setattr(scenarios, "compile_for", lambda *_: None)


@pytest.mark.parametrize(
    ("options", "settings", "count"),
    [
        ({}, {}, 3),
        ({"time_limit": 60}, {}, 2),
        ({"workers": 1}, {}, 1),
        ({"workers": 9}, {}, 4),
        ({"method": "direct"}, {}, 1),
        ({}, {"resolution": "hours"}, 1),
    ],
)
def test_the_number_of_processes(roomy, options, settings, count):
    n = network_for(windy_case(), None, settings)
    assert scenarios.process_count([n] * 5, SolveOptions(**options)) == count


def test_small_cases_stay_in_this_process():
    assert scenarios.process_count([network_for(windy_case())] * 3, SolveOptions(workers=3)) == 1


@pytest.mark.slow
def test_results_come_in_order_and_the_parent_writes_all_lines(roomy, tmp_path, capsys):
    def job(name, options):
        """The first ends only after the second."""
        while name == "first" and not (tmp_path / "second").exists():
            time.sleep(0.01)
        time.sleep(0.2 * (name == "first"))
        Progress(True, name).say(f"{options.workers} thread")
        logging.getLogger("pypsa_coopt").debug("a round")
        (tmp_path / name).touch()
        return os.getpid()

    jobs = {name: name for name in ("first", "second")}
    found = dict(scenarios.for_each_scenario(job, jobs, 2, SolveOptions(), "trying"))
    assert list(found) == list(jobs) and len({os.getpid(), *found.values()}) == 3
    assert capsys.readouterr().err.splitlines() == ["second: 1 thread", "first: 1 thread"]


@pytest.mark.slow
def test_a_study_gives_the_same_in_one_process_and_in_several(roomy, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(scenarios, "Workers", pools := mock.Mock(wraps=scenarios.Workers))
    changes = {"dear": {"carbon_price": 90}, "no way": {"renewable_share": 1, "lead_time": 5}, "as is": {}}
    write_case(windy_case(weather(8760), years=[2030], scenarios=changes), tmp_path / "case")
    found = {}
    for workers in ("1", "2"):
        out, flags = tmp_path / workers, ["--iterations", "1", "--no-report", "--workers", workers]
        with pytest.raises(SystemExit) as ended:
            main(["study", str(tmp_path / "case"), "--out", str(out), *flags])
        printed, tables = capsys.readouterr(), sorted((out / "evaluation").glob("*.csv"))
        assert "dear: cooptimized optimal" in printed.err and "error: no way" in printed.err
        assert json.loads((out / "summary.json").read_text())["scenarios"]["as is"]["true_saving"] is not None
        found[workers] = ended.value.code, printed.out, {file.name: file.read_text() for file in tables}
    assert found["1"] == found["2"] and found["1"][2]
    assert pools.call_args_list == [mock.call(2)] * 2


def test_a_study_stands_if_a_process_dies_in_its_checks(tmp_path, capsys, monkeypatch):
    def die(*_, **__):
        raise ChildProcessError("A worker process died.")

    monkeypatch.setattr(checks, "check_study", die)
    write_case(paper_case(), tmp_path / "case")
    with pytest.raises(SystemExit) as ended:
        main(["study", str(tmp_path / "case"), "--out", str(tmp_path / "out"), "--no-report"])
    assert ended.value.code == 0 and "could not be checked over every hour" in capsys.readouterr().err
