import gc
import math
import os
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
from pypsa.optimization.optimize import OptimizationAccessor
from shared_models import sharing
from tuned import tune

# PyPSA makes millions of lasting objects, and the collector would keep scanning them.
gc.set_threshold(100_000)


def pytest_configure(config):
    """Gives each test process a folder of its own for the code that pandapower compiles.

    Numba's cache numbers its files without a lock, so two processes that compile a function for different
    types can load each other's code. Our own cache has no such fault, and does not read this setting.
    """
    if find_spec("pandapower"):
        import numba

        folder = TemporaryDirectory()
        config.add_cleanup(folder.cleanup)
        numba.config.CACHE_DIR = folder.name


@pytest.fixture(scope="session", autouse=True)
def models_are_shared(pytestconfig, tmp_path_factory):
    cache = getattr(pytestconfig, "cache", None)
    folder = tmp_path_factory.mktemp("models") if cache is None else cache.mkdir("models")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            OptimizationAccessor, "create_model", sharing(OptimizationAccessor.create_model, folder)
        )
        yield


@pytest.fixture
def as_if_large(monkeypatch):
    """Sends even a small model down the paths that only large ones take."""
    sizes = ("direct", "small", "large", "kernel", "sample", "small_search")
    tune(
        monkeypatch,
        **{f"{size}_variables": 0 for size in sizes},
        interior_master_entries=0,
        interior_master_columns=100,
    )
    tune(monkeypatch, clusters=4, sample_clusters=3, sample_hours=(6, 20))


@pytest.fixture(autouse=True)
def whatever_the_memory(monkeypatch):
    """The largest model that is built whole is the same on every machine."""
    tune(monkeypatch, built_bytes=math.inf)


@pytest.fixture
def short_segments(monkeypatch):
    """Has the interior-point method cut even a small model into several segments."""
    tune(monkeypatch, segment_variables=2)


@pytest.fixture
def never_handed_over(monkeypatch):
    """A plan that HiGHS had to finish for the interior-point method fails the test."""
    from pypsa_coopt.solver.interior.solver import InteriorSolver  # Numba takes a second to import.

    solve = InteriorSolver.solve

    def checked(*arguments, **options):
        outcome = solve(*arguments, **options)
        assert math.isinf(outcome.objective) or "HiGHS" not in outcome.message
        return outcome

    monkeypatch.setattr(InteriorSolver, "solve", checked)


@pytest.fixture(scope="session")
def local_client():
    """Opens a Dask client with a cluster of its own, on free ports of this machine."""
    distributed = pytest.importorskip("distributed")
    ports = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    return partial(distributed.Client, n_workers=1, threads_per_worker=1, processes=False, **ports)


@pytest.fixture(scope="session")
def cases():
    """The folder of small cases with independently computed optima."""
    return Path(__file__).parent / "cases"


@pytest.fixture(scope="session")
def reference():
    """The folder of reference cases and public data, which the project does not hold."""
    folder = os.environ.get("COOPT_REFERENCE")
    if not folder:
        pytest.skip("COOPT_REFERENCE is not set, so the reference cases and data are not at hand")
    return Path(folder)
