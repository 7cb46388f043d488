import os
import signal
import subprocess
import sys
import textwrap
import time
import warnings

import psutil
import pytest

from pypsa_coopt import InputWarning, SolveError
from pypsa_coopt.studies.workers import Workers


def test_results_keep_their_keys_and_jobs_are_drawn_as_needed():
    drawn = []

    def jobs():
        for number in range(20):
            drawn.append(number)
            yield number, number

    with Workers(2) as workers:
        results = workers.run(lambda number: (number**2, os.getpid()), jobs())
        first = next(results)
        assert len(drawn) == 4
        results = dict([first, *results])
    assert [results[number][0] for number in range(20)] == [number**2 for number in range(20)]
    assert not any(psutil.pid_exists(pid) for _, pid in results.values())


def test_warnings_errors_and_deaths_reach_the_parent():
    def fail(_):
        raise SolveError("infeasible", "no plan")

    with Workers(2) as workers:
        with pytest.warns(InputWarning) as caught:
            list(workers.run(lambda _: warnings.warn("odd", InputWarning, stacklevel=1), enumerate("ab")))
        assert [str(warning.message) for warning in caught] == ["odd"]
        with pytest.raises(SolveError, match="no plan"):
            list(workers.run(fail, [(0, 0)]))
        with pytest.raises(ChildProcessError, match="worker process died"):
            list(workers.run(os._exit, [(0, 1)]))


@pytest.mark.slow
def test_with_a_time_limit_jobs_run_here_only_while_the_cluster_works_for_others(monkeypatch, local_client):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr("pypsa_coopt.studies.workers._LEAST_PATIENCE_SECONDS", 0.0)

    def thread(seconds):
        import threading

        time.sleep(seconds)
        return threading.current_thread().name

    with local_client() as client:
        with Workers(1, client, time_limit=2) as workers:
            assert thread(0) not in dict(workers.run(thread, [("long", 2.5), ("queued", 0)])).values()
        started, released = distributed.Event(), distributed.Event()
        other = client.submit(lambda started, released: (started.set(), released.wait()), started, released)
        started.wait()
        with (
            Workers(1, client, time_limit=0.1) as workers,
            pytest.warns(InputWarning, match="no free worker"),
        ):
            assert dict(workers.run(thread, enumerate([0, 0, 0]))) == dict.fromkeys(range(3), thread(0))
        released.set()
        other.result()


def test_a_script_needs_no_main_guard_and_no_worker_outlives_its_killing(tmp_path):
    script = """
        from pypsa_coopt.studies.workers import Workers
        print("started", flush=True)

        def spin(_):
            print("busy\\n", end="", flush=True)
            while True:
                pass

        with Workers(2) as workers:
            list(workers.run(spin, enumerate("ab")))
        """
    (tmp_path / "script.py").write_text(textwrap.dedent(script))
    with subprocess.Popen(
        [sys.executable, "script.py"], cwd=tmp_path, stdout=subprocess.PIPE, text=True
    ) as parent:
        lines = [parent.stdout.readline().strip() for _ in range(3)]
        children = psutil.Process(parent.pid).children(recursive=True)
        parent.send_signal(signal.SIGKILL)
    assert lines == ["started", "busy", "busy"] and len(children) >= 2

    def is_alive(child):
        try:
            return child.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    for _ in range(300):
        if not (survivors := list(filter(is_alive, children))):
            break
        time.sleep(0.1)
    for survivor in survivors:
        survivor.kill()
    assert not survivors
