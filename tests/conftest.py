import gc
import os
from pathlib import Path

import pytest

# PyPSA makes millions of lasting objects, and the collector would keep scanning them.
gc.set_threshold(100_000)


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
