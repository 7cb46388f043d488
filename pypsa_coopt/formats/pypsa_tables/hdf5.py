"""PyPSA's HDF5 files."""

import json
import math
from pathlib import Path
from typing import Any

import h5py
from pypsa import Network

from pypsa_coopt.case.files.decoding import check_file
from pypsa_coopt.case.findings import shown
from pypsa_coopt.errors import InputError, Problem
from pypsa_coopt.formats.pypsa_tables.frames import Datasets, array, frame, holds_frame
from pypsa_coopt.formats.pypsa_tables.network import Tables, attribute_tables, to_network

MAX_BYTES = 16_000_000_000
"""Of the file, and of its tables once unpacked."""


def read_hdf5(path: Path) -> Network:
    """Open a file of `Network.export_to_hdf5`."""
    check_file(path, MAX_BYTES)
    try:
        with h5py.File(path, "r", locking=False) as file:
            tables, unread = _tables(_datasets(file))
        return to_network(tables, unread, path.name)
    except InputError:
        raise
    except Exception as error:  # The HDF5 library reports damage in many ways.
        cause = f"cannot be read as a PyPSA network in HDF5: {shown(error)}"
        raise InputError(Problem(cause, path.name)) from error


def _datasets(file: h5py.File) -> Datasets:
    """The datasets in the file itself. The visit follows no links, which may lead to other files."""
    found: dict[str, Any] = {}
    file.visititems(found.__setitem__)
    datasets = {name: item for name, item in found.items() if isinstance(item, h5py.Dataset)}
    if any(dataset.external or dataset.is_virtual for dataset in datasets.values()):
        raise ValueError("it keeps data in other files")
    size = sum(math.prod(dataset.shape or ()) * dataset.dtype.itemsize for dataset in datasets.values())
    if size > MAX_BYTES:
        raise ValueError(f"it unpacks to {size / 1e9:,.0f} GB; the limit is {MAX_BYTES / 1e9:,.0f} GB")
    return datasets


def _tables(datasets: Datasets) -> tuple[Tables, list[str]]:
    """The tables of the network, and the names of any others."""
    tables, known, unread = Tables(), attribute_tables(), []
    tables.meta, tables.crs = _json(datasets.get("meta/values")), _json(datasets.get("crs/values"))
    # The categories of a table's columns lie within it, under `meta`.
    keys = {
        name.partition("/meta/")[0] if "/meta/" in name else name.rpartition("/")[0] or name
        for name in datasets
    }
    for key in sorted(keys - {"meta", "crs"}, key=lambda key: ("/" in key, key)):
        group, _, attr = key.partition("/")
        list_name, kind = group[:-2], group[-2:]
        if not holds_frame(datasets, key):
            if "/_i_table" not in key:  # An index that PyTables keeps for queries.
                unread.append(key)
        elif key == "network":
            tables.attributes = frame(datasets, key).rename_axis("name").reset_index().to_dict("records")[0]
        elif key == "snapshots":
            tables.snapshots = frame(datasets, key)
        elif key == "investment_periods":
            tables.periods = frame(datasets, key)
        elif key in known:
            tables.static[key] = frame(datasets, key).set_index("name")
        elif kind == "_t" and list_name in tables.static:
            series = frame(datasets, key)
            names = tables.static[list_name].index[series.columns]
            # -1 is what PyPSA writes for the series of a component that is gone.
            tables.series[list_name, attr] = series.set_axis(names, axis=1).loc[:, series.columns >= 0]
        elif kind == "_p" and list_name in tables.static:
            points = frame(datasets, key).set_index(["breakpoint", "name", "attribute"])
            tables.curves[list_name, attr] = points["values"]
        else:
            unread.append(key)
    return tables, unread


def _json(dataset: h5py.Dataset | None) -> dict[str, Any]:
    return {} if dataset is None else json.loads(array(dataset)[0])
