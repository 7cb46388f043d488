import errno
import json
import subprocess
import sys

import pytest
from random_cases import random_case

from pypsa_coopt.cli import main
from pypsa_coopt.formats.sources import network_for
from pypsa_coopt.planning import journal

OPTIONS = {"iterations": 3, "method": "decomposed"}


@pytest.mark.slow
def test_an_interrupted_study_resumes_to_the_same_answer_unless_its_inputs_changed(
    tmp_path, monkeypatch, capsys
):
    n = network_for(random_case(2))
    whole = n.coopt.compare(**OPTIONS, workers=1)
    write_text = journal.write_text

    def disk_fills_up(path, text):
        if len(json.loads(text)["steps"]) > 3:
            raise OSError(errno.ENOSPC, "No space left on device")
        write_text(path, text)

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(journal, "write_text", disk_fills_up)
        n.coopt.compare(**OPTIONS, checkpoint=tmp_path)
    capsys.readouterr()

    assert n.coopt.compare(**OPTIONS, checkpoint=tmp_path, workers=2).summary() == whole.summary()
    progress = capsys.readouterr().err
    assert "resuming after 3 finished solves" in progress
    assert "generation-only" not in progress

    def no_wind(n, _):
        n.model.add_constraints(n.model["Generator-p"].sel(name="g2") <= 0, name="no wind")

    changed = n.coopt.compare(**OPTIONS, checkpoint=tmp_path, extra_functionality=no_wind)
    assert "starts afresh" in capsys.readouterr().err
    assert changed.generation_only.total_cost > whole.generation_only.total_cost


@pytest.mark.slow
def test_the_same_command_resumes_after_kill_9(cases, tmp_path, capsys):
    def arguments(out):
        options = ["--method", "decomposed", "--no-report", "--json", "--out", str(tmp_path / out)]
        return ["study", str(cases / "mixed-0"), *options]

    def finished(out):
        with pytest.raises(SystemExit, match=r"^0$"):
            main(arguments(out))
        return capsys.readouterr()

    command = [sys.executable, "-m", "pypsa_coopt", *arguments("killed")]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        next(line for line in process.stderr if line.startswith("iteration 2, generation"))
        process.kill()
    assert not (tmp_path / "killed" / "summary.json").exists()

    resumed = finished("killed")
    assert "resuming after" in resumed.err
    assert json.loads(resumed.out) and resumed.out == finished("whole").out
    assert not (tmp_path / "killed" / ".unfinished").exists()
