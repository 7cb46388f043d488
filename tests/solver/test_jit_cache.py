"""The cache of compiled code, on a function that compiles in a moment."""

import os
import shutil
import tempfile
from pathlib import Path

import numba
import pytest

from pypsa_coopt.solver import jit_cache as cache
from pypsa_coopt.solver.jit_cache import keep_compiled, source_digest
from pypsa_coopt.solver.kernel import sweep

pytestmark = pytest.mark.skipif(os.name != "posix", reason="The folders and permissions are those of POSIX")


@pytest.fixture
def chosen(tmp_path, monkeypatch):
    """The first of the three folders, all of which are under `tmp_path`."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "chosen"))
    monkeypatch.setattr(cache, "user_cache_dir", lambda name, **_: str(tmp_path / "home" / name))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    return tmp_path / "chosen" / "pypsa-coopt"


def run(constant, source="one"):
    """As a new process would. Numba compiles the constant in, so an older one shows that code was loaded."""
    return keep_compiled(numba.njit(lambda: constant), source)()


def test_code_is_loaded_for_the_same_source_and_never_for_another(chosen):
    assert [run(1), run(2), run(3, "updated"), run(4)] == [1, 1, 3, 1]
    assert [run(5, None), run(6, None)] == [5, 6]
    assert len(list(chosen.iterdir())) == 2


def test_the_digest_follows_the_content_of_every_module_and_not_its_place_or_time(tmp_path):
    copy = shutil.copytree(Path(sweep.__file__).parent, tmp_path / "kernel", copy_function=shutil.copyfile)
    digests = [source_digest(copy)]
    assert sweep.sweep._cache._source.startswith(digests[0])
    for module in copy.glob("*.py"):
        module.write_text(module.read_text() + "\n")
        digests.append(source_digest(copy))
    assert len(set(digests)) == len(digests) > 8
    assert source_digest(tmp_path) is None


@pytest.mark.parametrize("blocked", [1, 2, 3])
def test_the_next_folder_serves_where_one_cannot_be_made_and_none_is_needed(chosen, tmp_path, blocked):
    """Files stand in for read-only folders, so that this also holds for root."""
    names = ["chosen", "home", "temporary"]
    for name in names[:blocked]:
        (tmp_path / name).touch()
    assert [run(1), run(2)] == [1, 1 if blocked < 3 else 2]
    assert [file.parts[-3] for file in tmp_path.rglob("*.bin")] == names[blocked : blocked + 1]


@pytest.mark.parametrize("fault", ["open folder", "open file", "cut short"])
def test_code_that_others_could_write_or_that_is_damaged_is_compiled_again(chosen, fault):
    assert run(1) == 1
    [file] = chosen.iterdir()
    if fault == "cut short":
        file.write_bytes(file.read_bytes()[:-10])
    else:
        (chosen if fault == "open folder" else file).chmod(0o775)
    assert [run(2), run(3)] == [2, 2]


def test_only_this_user_and_root_are_trusted():
    def owned_by(user):
        return os.stat_result((0o755, 0, 0, 0, user, 0, 0, 0, 0, 0))

    users = [0, os.geteuid(), os.geteuid() + 1]
    assert [cache._is_trusted(owned_by(user)) for user in users] == [True, True, False]
