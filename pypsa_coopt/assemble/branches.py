"""Buses, lines and candidate lines: from the tables of a case to PyPSA's."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_coopt.assemble.vintages import CAPITAL
from pypsa_coopt.case.schema import DEFAULT_MAX_CIRCUITS
from pypsa_coopt.core import uprates
from pypsa_coopt.core.assets import number, text
from pypsa_coopt.core.years import as_overrides, by_year, renamed, split_year, year_keys
from pypsa_coopt.model.reserves import REGION_COLUMN

EQUIVALENT_ANGLE_LIMIT = np.pi / 6


def bus_assets(buses: pd.DataFrame) -> pd.DataFrame:
    kv = number(buses, "kv")
    described = pd.DataFrame(
        {
            "v_nom": kv.where(kv > 0, 1.0),
            "x": number(buses, "lon", 0.0),
            "y": number(buses, "lat", 0.0),
            "carrier": "AC",
            "state": text(buses, "state"),
            REGION_COLUMN: text(buses, "region"),
        }
    )
    return described.join(renamed(buses, "peak_mw", "peak_mw"))


def ac_line_assets(lines: pd.DataFrame, v_nom: pd.Series, base_mva: float) -> pd.DataFrame:
    """An equivalent line also keeps to 30 degrees: |flow| <= base_mva * pi / (6 * |x_pu|)   [30, 31]"""
    angle_limit = (base_mva * EQUIVALENT_ANGLE_LIMIT / lines["x_pu"].abs()).where(
        lines["kind"] == "equivalent"
    )
    size, limits = _ratings(lines, angle_limit.fillna(np.inf))
    squared = v_nom.loc[lines["from_bus"]].to_numpy() ** 2
    ohms = {"x": lines["x_pu"] * squared / base_mva, "r": number(lines, "r_pu", 0.0) * squared / base_mva}
    return _ends(lines).assign(carrier="AC", kind=lines["kind"], **ohms, s_nom=size).join(limits)


def dc_line_assets(lines: pd.DataFrame) -> pd.DataFrame:
    size, limits = _ratings(lines, pd.Series(np.inf, index=lines.index))
    return (
        _ends(lines)
        .assign(carrier="DC", kind="dc", p_nom=size, p_min_pu=-1.0)
        .join([limits, _resistance(lines)])
    )


def candidate_line_assets(candidates: pd.DataFrame, whole_circuits: bool) -> pd.DataFrame:
    """One row per candidate, for `as_vintages`. A link's size is circuits times `circuit_mw` [35, 36]."""
    forward = candidates["max_mw"]
    reverse = number(candidates, "reverse_max_mw").fillna(forward)
    circuit_mw = np.maximum(forward, reverse).replace(0.0, 1.0)
    kind = text(candidates, "kind").replace("", "ac")
    assets = _ends(candidates).assign(
        carrier="new " + kind.str.upper(),
        kind=kind,
        circuit_mw=circuit_mw,
        x_pu=number(candidates, "x_pu"),
        p_max_pu=forward / circuit_mw,
        p_min_pu=-reverse / circuit_mw,
        p_nom_max=number(candidates, "max_circuits", DEFAULT_MAX_CIRCUITS) * circuit_mw,
        p_nom_mod=circuit_mw * whole_circuits,
        lead_time=number(candidates, "lead_time"),
        first_year=number(candidates, "first_year"),
        lifetime=number(candidates, "lifetime", np.inf),
    )
    if (is_uprate := kind == uprates.UPRATE).any():
        shares = dict(zip(uprates.SHARES, (assets["p_max_pu"], -assets["p_min_pu"]), strict=True))
        assets = assets.assign(**{name: share.where(is_uprate) for name, share in shares.items()})
        assets = assets.assign(source_profile=text(candidates, "profile"))
        assets.loc[is_uprate, ["carrier", "p_max_pu", "p_min_pu", "x_pu"]] = uprates.UPRATE, 0.0, 0.0, np.nan
    return assets.join(
        [renamed(candidates, "cost", CAPITAL).div(circuit_mw, axis=0), _resistance(candidates)]
    )


def _resistance(lines: pd.DataFrame) -> pd.DataFrame:
    """A link has none of its own, so it keeps the column if any is given."""
    return number(lines, "r_pu").to_frame("r_pu").dropna(axis=1, how="all")


def _ends(lines: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame({"bus0": lines["from_bus"], "bus1": lines["to_bus"]})


def _ratings(lines: pd.DataFrame, ceiling: pd.Series) -> tuple[pd.Series, pd.DataFrame]:
    """Each line's largest rating, and its limits in the directions in which that is ever too much."""
    keys = [*year_keys(lines, "max_mw"), *year_keys(lines, "reverse_max_mw")]
    changes = sorted({0, *(split_year(key)[1] or 0 for key in keys)})
    forward = by_year(lines, "max_mw", changes, np.inf)
    reverse = by_year(lines, "reverse_max_mw", changes).fillna(forward)
    sides = {"forward_limit_mw": forward, "reverse_limit_mw": reverse}
    sides = {name: rating.clip(upper=ceiling, axis=0) for name, rating in sides.items()}
    size = pd.concat(sides, axis=1).max(axis=1)
    tighter = [
        as_overrides(rating[rating.lt(size, axis=0).any(axis=1)], name) for name, rating in sides.items()
    ]
    return size, pd.concat([limits.reindex(lines.index) for limits in tighter], axis=1)
