"""The second process is a mock here, since compiling takes 20 seconds."""

from unittest import mock

import pytest

from pypsa_coopt.planning.progress import Progress
from pypsa_coopt.planning.routing import compile_for
from pypsa_coopt.solver import precompile


@pytest.fixture
def launch(monkeypatch, tmp_path):
    monkeypatch.setattr(precompile, "_marker", lambda code: tmp_path / code)
    monkeypatch.setattr(precompile, "_children", {})
    monkeypatch.setattr(precompile, "subprocess", mock.Mock())
    return precompile.subprocess.Popen


def test_only_the_first_run_compiles_and_says_so(launch, capsys):
    for _ in range(2):
        precompile.start(precompile.KERNEL)
        compile_for(precompile.KERNEL, Progress(True))
        precompile._children.clear()
    assert (launch.call_count, launch.return_value.wait.call_count) == (1, 1)
    assert launch.call_args.args[0][-2:] == ["pypsa_coopt.solver.precompile", "kernel"]
    assert "compiling the kernel, which only the first run needs" in capsys.readouterr().err


def test_where_no_process_can_start_this_one_compiles(launch):
    launch.side_effect = OSError
    precompile.start(precompile.KERNEL)
    assert not precompile.is_compiled(precompile.KERNEL)
    precompile.finish(precompile.KERNEL)
    assert precompile.is_compiled(precompile.KERNEL)
