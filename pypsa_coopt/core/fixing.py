"""Holding generation or transmission at a plan, by switching extendability, and with no other effect."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pypsa_coopt.core import assets
from pypsa_coopt.core.assets import HELD_COLUMN, Role
from pypsa_coopt.core.derived import branch_tables
from pypsa_coopt.core.projects import least_sizes
from pypsa_coopt.core.retirement import HELD, drop_sizes, hold_retirement

if TYPE_CHECKING:
    from pypsa import Network

_SET_ASIDE = "_before_fixing"
_LEAST_MVA = 1e-6
"""A transformer's impedance is per unit of its size, so one that is not built needs a size all the same."""
_NOISE = 1e-4


def hold(n: Network, role: Role) -> None:
    """Fix the extendable assets of a role at the last plan, or as they exist if there is no plan."""
    if role == "generation":
        hold_retirement(n)
    for component, size, static in assets.sized_components(n):
        chosen = assets.is_extendable(n, component) & assets.has_role(n, component, role)
        if not chosen.any():
            continue
        if n.is_solved:
            plan = without_noise(n, component, static[f"{size}_opt"])
        else:
            plan = least_sizes(n, component)
        static[HELD_COLUMN] = assets.stated_size(n, component).where(
            chosen, assets.number(static, HELD_COLUMN)
        )
        if component == "Transformer":
            resized = resized_transformers(n, plan[chosen])
            plan.loc[resized.index] = resized.pop(size)
            for column, values in resized.items():
                _set_aside(static, column, values)
        # PyPSA looks for the variable of whatever has this, and fails without one.
        _set_aside(static, f"{size}_set", static.loc[chosen, f"{size}_set"] * np.nan)
        static[size] = plan.where(chosen, static[size])
        static[f"{size}_extendable"] &= ~chosen


def release(n: Network, role: Role) -> None:
    """Undo `hold`."""
    if role == "generation":
        drop_sizes(n, HELD)
    for component, size, static in assets.sized_components(n):
        chosen = assets.is_held(n, component) & assets.has_role(n, component, role)
        if not chosen.any():
            continue
        static[size] = static[HELD_COLUMN].where(chosen, static[size])
        static[f"{size}_extendable"] |= chosen
        static.loc[chosen, HELD_COLUMN] = np.nan
        for column in static.columns[(static.columns + _SET_ASIDE).isin(static.columns)]:
            _take_back(static, column, chosen)


def without_noise(n: Network, component: str, sizes: pd.Series) -> pd.Series:
    """Solved sizes without the solver's tolerances, which could make a fixed plan infeasible."""
    static, size = n.c[component].static.loc[sizes.index], assets.SIZE[component]
    module = static[f"{size}_mod"]
    whole = (sizes / module.where(module > 0)).round() * module
    sizes = sizes.mask((sizes - whole).abs() <= _NOISE * module, whole)
    within = sizes.clip(static[f"{size}_min"], static[f"{size}_max"]).clip(lower=0.0)
    return within.where(np.isclose(sizes, within, rtol=_NOISE, atol=_NOISE), sizes.clip(lower=0.0))


def resized_transformers(n: Network, sizes: pd.Series) -> pd.DataFrame:
    """For the transformers whose size changes, the inputs that give it with the impedance that they had.

    The optimizer keeps the impedance of `s_nom` at any size. A standard type would undo both, so it goes.
    """
    before = branch_tables(n)["Transformer"].loc[sizes.index]
    before = before[before["s_nom"] != sizes]
    after = sizes[before.index].clip(lower=_LEAST_MVA)
    growth = (after / before["s_nom"]).where(before["s_nom"] > 0, 1.0)
    series, shunt = before[["r", "x"]].mul(growth, axis=0), before[["g", "b"]].div(growth, axis=0)
    taps = before[["tap_ratio", "tap_side", "phase_shift"]]
    return pd.concat([series, shunt, taps], axis=1).assign(s_nom=after, type="")


def _set_aside(static: pd.DataFrame, column: str, values: pd.Series) -> None:
    """Give some assets other values, and keep those that they had in a column of their own."""
    former = static.loc[values.index, column]
    changed = values.index[(former != values) & former.notna()]
    if changed.empty:
        return
    kept = _kept(static, column)
    kept.loc[changed] = former[changed]
    static[column + _SET_ASIDE] = kept
    static.loc[changed, column] = values[changed].astype(static[column].dtype)


def _take_back(static: pd.DataFrame, column: str, chosen: pd.Series) -> None:
    kept = _kept(static, column)
    is_kept = kept.notna() & (kept != "")
    static.loc[is_kept & chosen, column] = kept[is_kept & chosen].astype(static[column].dtype)
    if (is_kept & ~chosen).any():
        static.loc[chosen, column + _SET_ASIDE] = "" if column == "type" else np.nan
    else:
        del static[column + _SET_ASIDE]


def _kept(static: pd.DataFrame, column: str) -> pd.Series:
    read = assets.text if column == "type" else assets.number
    return read(static, column + _SET_ASIDE).copy()
