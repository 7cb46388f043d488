"""The tables of pandas in an HDF5 file, read with h5py. pandas' own reader would load their pickles."""

from typing import Any

import h5py
import numpy as np
import pandas as pd

from pypsa_coopt.formats.pypsa_tables.pickles import Call, data_in

Datasets = dict[str, h5py.Dataset]


def holds_frame(datasets: Datasets, key: str) -> bool:
    return f"{key}/table" in datasets or f"{key}/axis0" in datasets


def frame(datasets: Datasets, key: str) -> pd.DataFrame:
    """PyPSA writes pandas' format `table`, and `to_hdf` by default writes `fixed`."""
    return _table(datasets, key) if f"{key}/table" in datasets else _fixed(datasets, key)


def array(dataset: h5py.Dataset) -> np.ndarray:
    """One of the format `fixed`. Objects are one pickle, and come flat."""
    if dataset.dtype.kind == "O":
        return np.array(_plain(data_in(dataset[0].tobytes())), dtype=object)
    stated = _text(dataset.attrs.get("value_type", dataset.attrs.get("kind", "")))
    return _typed(_values(dataset), stated)


def _table(datasets: Datasets, key: str) -> pd.DataFrame:
    """Each field of a row is a block of columns of one type."""
    dataset = datasets[f"{key}/table"]
    rows, attrs, group = _values(dataset), dataset.attrs, dataset.parent.attrs
    blocks = []
    for block in dataset.dtype.names[1:]:
        names = _plain(data_in(attrs[f"{block}_kind"]))
        values = _typed(rows[block].reshape(len(rows), len(names)), _text(attrs[f"{block}_dtype"]))
        if _text(attrs.get(f"{block}_meta", "")) == "category":
            categories = f"{key}/meta/{block}/meta"
            listed = _table(datasets, categories).iloc[:, 0] if holds_frame(datasets, categories) else []
            values = np.array([*listed, np.nan], dtype=object)[values]  # The code -1 is no value.
        elif values.dtype == object:
            is_missing = values == _text(group.get("nan_rep", "nan"))
            values[is_missing & (np.array(names, dtype=object) != "name")] = np.nan
        blocks.append(pd.DataFrame(values, columns=names))
    [(_axis, order)] = data_in(group["non_index_axes"])
    index = _typed(rows["index"], _text(attrs.get("index_kind", "")))
    return pd.concat(blocks, axis=1)[_plain(order)].set_axis(index)


def _fixed(datasets: Datasets, key: str) -> pd.DataFrame:
    order, index = (array(datasets[f"{key}/axis{axis}"]) for axis in (0, 1))
    blocks = []
    for block in range(datasets[f"{key}/axis0"].parent.attrs["nblocks"]):
        names, values = (array(datasets[f"{key}/block{block}_{part}"]) for part in ("items", "values"))
        blocks.append(pd.DataFrame(values.reshape(len(index), len(names)), columns=names))
    return pd.concat(blocks, axis=1)[order].set_axis(index)


def _values(dataset: h5py.Dataset) -> np.ndarray:
    try:
        return dataset[()]
    except OSError:
        settings = dataset.id.get_create_plist()
        for code, *_, name in map(settings.get_filter, range(settings.get_nfilters())):
            if not h5py.h5z.filter_avail(code):
                raise ValueError(
                    f"its compression, {_text(name)}, is not at hand; save it with zlib"
                ) from None
        raise


def _typed(values: np.ndarray, stated: str) -> np.ndarray:
    """Times are stored as whole numbers, in UTC if they have a zone."""
    if values.dtype.kind == "S":
        return np.strings.decode(values, "utf-8").astype(object)
    if stated.startswith(("datetime64", "timedelta64")):
        kind, _, unit = stated.partition("[")
        return values.astype(f"{kind}[{unit.partition(',')[0].rstrip(']') or 'ns'}]")
    return values.astype(bool) if stated == "bool" else values


def _plain(values: Any) -> list[Any]:
    if not isinstance(values, list) or any(isinstance(value, Call | list | dict) for value in values):
        raise ValueError("a pickle in it holds more than texts and numbers")
    return values


def _text(attribute: Any) -> str:
    return attribute.decode(errors="replace") if isinstance(attribute, bytes) else str(attribute)
