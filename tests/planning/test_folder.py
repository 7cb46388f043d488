import random
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

import pypsa_coopt as co
from pypsa_coopt.planning.folder.own_files import RECORD
from pypsa_coopt.planning.folder.result_folder import PLAN_FILE, ResultFolder

RELEASED = Path(__file__).parents[1] / "stored" / "1" / "results"


def run(out, cost, ending=None):
    """A run whose files say which run wrote them, and which may end early."""
    with ResultFolder(out).held() as folder:
        with folder.new_run([PLAN_FILE]):
            (folder.checkpoint("plan") / "solve-1").mkdir(parents=True, exist_ok=True)
            folder.write_text(PLAN_FILE, f"network {cost}")
            if ending:
                raise ending
            folder.write_summary({"total_cost": cost})
        folder.write_text("maps/grid.png", f"map {cost}")


def put(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)


def state(out):
    return {p.relative_to(out).as_posix(): p.is_file() and p.read_bytes() for p in out.rglob("*")}


def test_a_rerun_keeps_one_earlier_run_and_every_file_of_the_users(tmp_path):
    staying = ["notes.txt", "previous/notes.txt", ".unfinished/plan/notes.txt"]
    for name in [*staying, "previous/summary.json"]:
        put(tmp_path / name, "mine")
    for cost in (1, 2, 3):
        run(tmp_path, cost)
        put(tmp_path / "maps/sketch.txt", f"sketch {cost}")
    ours = ["summary.json", PLAN_FILE, "maps/grid.png"]
    sketches = [f"{folder}maps/sketch.txt" for folder in ("kept/", "previous/", "")]
    files = {name for name, content in state(tmp_path).items() if content}
    assert files == {
        RECORD,
        *staying,
        *sketches,
        "kept/summary.json",
        *ours,
        *(f"previous/{n}" for n in ours),
    }
    assert [(tmp_path / name).read_text() for name in sketches] == ["sketch 1", "sketch 2", "sketch 3"]
    assert ResultFolder(tmp_path / "previous").summary()["total_cost"] == 2


def test_an_edited_result_is_never_destroyed(tmp_path):
    run(tmp_path, 1)
    put(tmp_path / "maps/grid.png", "with my arrows")
    with pytest.warns(co.InputWarning, match="kept"), ResultFolder(tmp_path).held() as folder:
        folder.write_text("maps/grid.png", "new")
    assert (tmp_path / "kept/maps/grid.png").read_text() == "with my arrows"


@pytest.mark.parametrize("earlier_runs", [0, 1, 2, "released"])
def test_a_refused_run_leaves_the_folder_as_it_was(tmp_path, earlier_runs):
    out = tmp_path / "new" / "out"
    if earlier_runs == "released":
        shutil.copytree(RELEASED, out)
    else:
        for cost in range(earlier_runs):
            run(out, cost)
            put(out / "maps/sketch.txt", "mine")
    before = state(tmp_path)
    with pytest.raises(co.InputError, match="no such solver"):
        run(out, 9, co.InputError("no such solver"))
    assert state(tmp_path) == before


def test_an_interrupted_run_leaves_no_old_summary_and_does_not_displace_the_run_before(tmp_path):
    run(tmp_path, 1)
    with pytest.raises(KeyboardInterrupt):
        run(tmp_path, 2, KeyboardInterrupt())
    with pytest.raises(co.InputError, match="did not finish"):
        ResultFolder(tmp_path).summary()
    run(tmp_path, 3)
    assert (tmp_path / "previous" / PLAN_FILE).read_text() == "network 1"
    assert not (tmp_path / ".unfinished").exists()


def test_a_folder_of_the_first_release_is_rerun_and_nothing_in_it_is_lost(tmp_path):
    out = shutil.copytree(RELEASED, tmp_path / "out")
    put(out / "tables/mine.csv", "my,own")
    before = set(state(out).values())
    run(out, 1)
    assert list(ResultFolder(out / "previous").summary()["scenarios"]) == ["dear carbon"]
    run(out, 2)
    assert ResultFolder(out / "previous").summary()["total_cost"] == 1
    assert before <= set(state(out).values())


@pytest.mark.parametrize("seed", range(8))
def test_no_order_of_runs_edits_and_interruptions_loses_what_the_user_wrote(tmp_path, seed):
    rng, written = random.Random(seed), {}
    names = [f"{up}{name}" for up in ("", "previous/", "kept/") for name in (PLAN_FILE, "maps/grid.png")]
    for step in range(25):
        path = tmp_path / rng.choice(names)
        if (chance := rng.random()) < 0.25:
            if path.exists():
                written.pop(path.read_bytes(), None)
            put(path, f"mine {step}")
            written[path.read_bytes()] = None
        elif chance < 0.3:
            (tmp_path / RECORD).unlink(missing_ok=True)
        else:
            ending = rng.choice([None, None, co.InputError("refused"), KeyboardInterrupt()])
            with suppress(co.InputError, KeyboardInterrupt):
                run(tmp_path, step, ending)
        assert written.keys() <= set(state(tmp_path).values())
    assert written


def test_a_second_run_is_refused_until_the_first_is_killed(tmp_path):
    script = f"""
from pypsa_coopt.planning.folder.result_folder import ResultFolder
with ResultFolder({str(tmp_path)!r}).held():
    print("held", flush=True)
    input()
"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], text=True, **pipes) as first:
        assert first.stdout.readline() == "held\n"
        before = state(tmp_path)
        with pytest.raises(co.InputError, match="in use by another run"):
            run(tmp_path, 1)
        assert state(tmp_path) == before
        first.kill()
    run(tmp_path, 2)
    assert ResultFolder(tmp_path).summary()["total_cost"] == 2
