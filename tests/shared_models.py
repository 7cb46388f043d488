"""PyPSA's part of a model is built once for each network, and shared between tests, workers and runs.

It is half the time of a small solve, and depends only on the tables, the arguments and the libraries.
All that this package adds to the model is built anew each time. `pytest --cache-clear` starts afresh.
"""

import hashlib
import io
import logging
import pickle
import sys
import time
import zlib
from contextlib import contextmanager, suppress
from functools import cache, wraps
from importlib.metadata import version
from pathlib import Path

import linopy
import pypsa

from pypsa_coopt.atomic import atomic_path

MOST_VALUES = 200_000
"""A larger model takes about as long to store as to build."""
UNUSED_SECONDS = 7 * 24 * 3600


def tables_of(n):
    yield "snapshots", n.snapshot_weightings
    yield "periods", n.investment_period_weightings
    if n.has_scenarios:
        yield "scenarios", n.scenario_weightings
    for component in sorted(n.all_components - {"LineType", "TransformerType", "SubNetwork"}):
        c = n.c[component]
        if len(c.static):
            yield component, c.static
            for kind in ("dynamic", "piecewise"):
                yield from (((kind, attr), t) for attr, t in getattr(c, kind, {}).items() if t.size)


@cache
def _versions():
    libraries = ("pypsa", "linopy", "xarray", "pandas", "numpy")
    return [sys.version, Path(__file__).read_text(encoding="utf-8"), *map(version, libraries)]


def key_of(n, arguments):
    options = (
        vars(linopy.options),
        getattr(getattr(pypsa.options, "optimization", None), "model_snapshot_index", None),
    )
    parts = [_versions(), options, arguments, n.risk_preference]
    for name, table in tables_of(n):
        labels = [(axis.names, axis.dtype, axis.tolist()) for axis in table.axes]
        parts.append((name, labels, table.dtypes.tolist(), table.to_numpy(object).tolist()))
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _dump(attributes, n):
    """Some attributes point back at their network, which is left out."""
    pickler = pickle.Pickler(file := io.BytesIO())
    pickler.persistent_id = lambda value: "network" if value is n else None
    pickler.dump(attributes)
    return zlib.compress(file.getvalue(), 1)


def _load(stored, n):
    unpickler = pickle.Unpickler(io.BytesIO(zlib.decompress(stored)))
    unpickler.persistent_load = lambda _: n
    return unpickler.load()


@contextmanager
def _logged_warnings():
    records, handler = [], logging.Handler(logging.WARNING)
    handler.emit = records.append
    logging.getLogger("pypsa.optimization").addHandler(handler)
    try:
        yield records
    finally:
        logging.getLogger("pypsa.optimization").removeHandler(handler)


BUILT = (
    "_model",
    "_optimize_window",
    "_multi_invest",
    "_linearized_uc",
    "_committable_big_m",
    "_objective_constant",
)
"""What `create_model` leaves on the network."""


def sharing(create_model, folder):
    """`create_model` with its results kept in `folder`. Stock PyPSA, as a reference, shares none."""
    for path in folder.iterdir():
        with suppress(FileNotFoundError):
            if time.time() - path.stat().st_mtime > UNUSED_SECONDS:
                path.unlink()

    @wraps(create_model)
    def shared(accessor, *positional, **arguments):
        n = accessor._n
        is_ours = "cycle_matrix" in vars(n) and not positional
        if not is_ours or len(n.snapshots) * sum(len(c.static) for c in n.components) > MOST_VALUES:
            return create_model(accessor, *positional, **arguments)
        if (path := folder / key_of(n, arguments)).exists():
            path.touch()
            vars(n).update(_load(path.read_bytes(), n))
            return n.model
        with _logged_warnings() as warned:
            model = create_model(accessor, **arguments)
        if not warned:
            with atomic_path(path) as scratch:
                scratch.write_bytes(_dump({name: vars(n)[name] for name in BUILT if name in vars(n)}, n))
        return model

    return shared
