"""A network's lines and transformers, as PyPSA's optimizer sees them, in a pandapower network."""

from typing import Any

import numpy as np
import pandas as pd

from pypsa_coopt.case.notes import Notes
from pypsa_coopt.formats.pandapower.tables import EMERGENCY_LOADING, import_pandapower

_UNRATED_KA = 99_999.0
"""pandapower needs a number, and its own converters write this one."""


def add_branches(net: Any, branches: pd.DataFrame, notes: Notes) -> None:
    """`branches` has the columns of `branch_tables`, `rating`, `emergency` (a multiple of it), `circuits`,
    `transformer`, and the net's bus indices in `start` and `end`.
    """
    kv, branches = net.bus["vn_kv"], _per_circuit(branches, notes)
    branches = branches.assign(
        kv0=branches["start"].map(kv),
        kv1=branches["end"].map(kv),
        rated=np.isfinite(branches["rating"]) & (branches["rating"] > 0),
    )
    notes.about(
        branches.index[branches["rating"] == 0],
        "pandapower reads a rating of 0 as none, so these have no limit",
    )
    stepping = branches["transformer"].astype(bool) | (branches["kv0"] != branches["kv1"])
    if (~stepping).any():
        _add_lines(net, branches[~stepping])
    if stepping.any():
        _add_transformers(net, branches[stepping], notes)


def _per_circuit(branches: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """pandapower states the figures of one of the `parallel` circuits."""
    count = branches["circuits"].clip(lower=1.0)
    is_whole = np.isclose(count, count.round(), rtol=1e-9, atol=0)
    notes.about(branches.index[~is_whole], "pandapower has only whole parallel circuits, so these become one")
    count = count.round().where(is_whole, 1.0).to_numpy()
    in_series = {column: branches[column] * count for column in ("impedance", "r_pu_eff")}
    shared = {column: branches[column] / count for column in ("rating", "b", "g")}
    return branches.assign(**in_series, **shared, parallel=count.astype(int))


def _limit_loading(table: pd.DataFrame, branches: pd.DataFrame) -> None:
    table["max_loading_percent"] = np.where(branches["rated"], 100.0, np.nan)
    if (branches["emergency"] != 1).any():
        table[EMERGENCY_LOADING] = table["max_loading_percent"] * branches["emergency"].to_numpy()


def _add_lines(net: Any, lines: pd.DataFrame) -> None:
    kiloamps = lines["rating"] / (np.sqrt(3) * lines["kv0"])
    import_pandapower().create_lines_from_parameters(
        net,
        lines["start"].to_numpy(),
        lines["end"].to_numpy(),
        length_km=1.0,
        r_ohm_per_km=(lines["r_pu_eff"] * lines["kv0"] ** 2).to_numpy(),
        x_ohm_per_km=(lines["impedance"] * lines["kv0"] ** 2).to_numpy(),
        c_nf_per_km=(1e9 * lines["b"] / (2 * np.pi * net.f_hz)).to_numpy(),
        g_us_per_km=(1e6 * lines["g"]).to_numpy(),
        max_i_ka=kiloamps.where(lines["rated"], _UNRATED_KA).to_numpy(),
        parallel=lines["parallel"].to_numpy(),
        name=lines.index.to_numpy(),
    )
    _limit_loading(net.line, lines)


def _add_transformers(net: Any, branches: pd.DataFrame, notes: Notes) -> None:
    notes.about(
        branches.index[(branches[["b", "g"]] != 0).any(axis=1) | (branches["tap_ratio"] != 1)],
        "Transformers get their nominal ratio and no shunt admittance, which changes AC flows only",
    )
    down = (branches["kv0"] >= branches["kv1"]).to_numpy()
    ends = branches["start"].to_numpy(), branches["end"].to_numpy()
    size = branches["rating"].where(branches["rated"], net.sn_mva)
    r, x = 100 * branches["r_pu_eff"] * size, 100 * branches["impedance"] * size
    import_pandapower().create_transformers_from_parameters(
        net,
        np.where(down, *ends),
        np.where(down, *ends[::-1]),
        sn_mva=size.to_numpy(),
        vn_hv_kv=branches[["kv0", "kv1"]].max(axis=1).to_numpy(),
        vn_lv_kv=branches[["kv0", "kv1"]].min(axis=1).to_numpy(),
        vkr_percent=r.to_numpy(),
        vk_percent=(np.sign(x) * np.hypot(r, x)).to_numpy(),
        pfe_kw=0.0,
        i0_percent=0.0,
        shift_degree=np.where(down, 1, -1) * branches["phase_shift"].to_numpy(),
        parallel=branches["parallel"].to_numpy(),
        name=branches.index.to_numpy(),
    )
    _limit_loading(net.trafo, branches)
