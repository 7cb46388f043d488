"""PyPSA's own files: netCDF and CSV folders."""

from __future__ import annotations

import errno
import math
import threading
from pathlib import Path
from typing import TYPE_CHECKING

import netCDF4
from pypsa import Network, option_context

from pypsa_coopt.atomic import atomic_path
from pypsa_coopt.core import store
from pypsa_coopt.core.copies import keep_snapshot_names
from pypsa_coopt.errors import InputError, Problem
from pypsa_coopt.model.split_plants import join_plants

if TYPE_CHECKING:
    from xarray import Dataset

MOST_VALUES = 2_000_000_000
_OPTION_LOCK = threading.Lock()
"""PyPSA's options are global, so two threads would restore each other's values."""


def read_network(path: str | Path) -> Network:
    """Open a `.nc` file or a CSV folder."""
    path = Path(path)
    if not path.exists():
        raise InputError(Problem("no such file or folder", str(path)))
    return opened(path.resolve(), str(path))


def opened(source: Path | Dataset, file: str) -> Network:
    """The network in a `.nc` file, a CSV folder, or a dataset in the form of that file."""
    n = Network()
    try:
        # Otherwise each import asks GitHub for PyPSA's newest release, with no timeout.
        with _OPTION_LOCK, option_context("general.allow_network_requests", False):
            _import(n, source)
    except Exception as error:  # PyPSA passes on whatever its readers raise.
        raise InputError(Problem(f"cannot be read as a PyPSA network: {error}", file)) from error
    store.section(n)
    keep_snapshot_names(n)
    join_plants(n)
    return n


def _import(n: Network, source: Path | Dataset) -> None:
    if not isinstance(source, Path):
        _check_curves(n, [str(name) for name in source.variables if "_pw_" in str(name)])
        n.import_from_netcdf(source)
    elif source.is_dir():
        _check_curves(n, [child.name for child in source.glob("*-pw.csv")])
        n.import_from_csv_folder(source)
    else:
        _check_header(n, source)
        n.import_from_netcdf(source)


def _check_header(n: Network, path: Path) -> None:
    """Before any values, since a small compressed file can stand for more than any memory holds."""
    with netCDF4.Dataset(path) as dataset:
        size = sum(math.prod(variable.shape) for variable in dataset.variables.values())
        curves = [name for name, variable in dataset.variables.items() if "breakpoint" in variable.dimensions]
    if size > MOST_VALUES:
        raise ValueError(f"it declares {size:,} values, and the limit is {MOST_VALUES:,}")
    _check_curves(n, [name for name in curves if "_pw_" in name])


def _check_curves(n: Network, curves: list[str]) -> None:
    if curves and not hasattr(n.c["Generator"], "piecewise"):
        raise ValueError(f"it has piecewise curves ({min(curves)}), which need a newer release of PyPSA")


def write_network(n: Network, path: str | Path) -> None:
    """Write netCDF atomically."""
    if unfit := [
        Problem("netCDF allows no / in the name of a column; rename it", component, column=str(column))
        for component in sorted(n.all_components)
        for column in n.c[component].static.filter(like="/")
    ]:
        raise InputError(unfit)
    with atomic_path(path) as scratch:
        try:
            n.export_to_netcdf(scratch)
        except RuntimeError as error:  # This is how the netCDF library reports a full disk.
            raise OSError(errno.EIO, f"{error} (is the disk full?)", str(path)) from error
