"""Results on the network: the shadow prices of our constraints, and forgetting an earlier solve."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pypsa_coopt.core import internals, store
from pypsa_coopt.core.planning_data import PlanningData
from pypsa_coopt.core.retirement import SOLVED, size_columns
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.model import paths, reserves
from pypsa_coopt.model.kvl.circuits import SOLVED_SHIFT, record_shifts
from pypsa_coopt.model.policies import EMISSION_CAP, RENEWABLE_POOL, RENEWABLE_SHARE, Policy, policy_rows

if TYPE_CHECKING:
    from pypsa import Network
    from xarray import DataArray

PATH, RESERVE = "path", "reserve"
_TYPES = {kind: f"coopt_{kind}" for kind in (PATH, RESERVE, EMISSION_CAP, RENEWABLE_SHARE, RENEWABLE_POOL)}
_PATH_PRICE = "shadow_price"


def is_result(attr: str, outputs: pd.Index) -> bool:
    """PyPSA's `outputs` do not list duals, losses, the values on piecewise curves, or our own series."""
    is_unlisted = attr.startswith("mu_") or attr.endswith("_piecewise_opt")
    return attr in outputs or is_unlisted or attr in ("loss", SOLVED_SHIFT)


def clear_results(n: Network) -> None:
    """Remove every result, so that none can pass for the next solve's."""
    clear_records(n)
    for component in n.all_components:
        c = n.c[component]
        outputs = c.defaults.index[c.defaults["status"] == "Output"]
        for attr, series in list(c.dynamic.items()):
            if is_result(attr, outputs) and not series.empty:
                c.dynamic[attr] = series.iloc[:, :0]
        for attr in outputs[outputs.str.endswith("_nom_opt") | (outputs == "mu")]:
            c.static[attr] = 0.0
        for column in size_columns(c.static, SOLVED):
            c.static[column] = np.nan
    internals.set_objective(n, None)


def clear_records(n: Network) -> None:
    """Remove the results that only we write, which a solve by stock PyPSA would leave in place."""
    _remove_price_rows(n)
    n.meta = {key: value for key, value in n.meta.items() if key != store.RESULT_KEY}


def record_shadow_prices(n: Network) -> None:
    """Write the duals of `n.model` to `n.global_constraints`, undiscounted.

    Each is what one more unit of slack would save: a MW of path rating for an hour, a MW less of
    required reserve for a year, a ton more of cap, a MWh less of required renewable energy.
    A path's price is negative where its reverse rating binds.
    """
    _remove_price_rows(n)
    if not PlanningData(n):
        return
    record_shifts(n)
    timeline = Timeline(n, n.model.parameters["snapshots"].to_index())
    weights = timeline.year_weights
    rows = []
    if (dual := _dual(n, reserves.CONSTRAINT)) is not None:
        yearly = dual.transpose("region", "year").to_pandas() / weights
        rows += [(RESERVE, region, year, price) for (region, year), price in yearly.stack().items()]
    for policy in policy_rows(timeline):
        dual = _dual(n, policy.constraint)
        price = 0.0 if dual is None else abs(float(dual)) / weights[policy.year]
        rows.append((policy.kind, policy.name, policy.year, price))
    path_prices = _path_prices(timeline)
    rows += [(PATH, name, np.nan, np.nan) for name in path_prices.columns]
    if not rows:
        return
    kinds, names, years, prices = zip(*rows, strict=True)
    labels = [f"{kind} {name}" + ("" if kind == PATH else f" {year}") for kind, name, year, _ in rows]
    types = [_TYPES[kind] for kind in kinds]
    n.add("GlobalConstraint", labels, type=types, carrier_attribute=names, investment_period=years)
    n.c["GlobalConstraint"].static.loc[labels, "mu"] = prices
    for policy in policy_rows(timeline):
        if policy.shortfall in n.model.variables:
            missed = float(n.model[policy.shortfall].solution)
            n.c["GlobalConstraint"].static.loc[_label(policy), "constant"] = max(missed, 0.0)
    record_path_prices(n, path_prices)


def _label(policy: Policy) -> str:
    return f"{policy.kind} {policy.name} {policy.year}"


def paid_shortfall(n: Network, policy: Policy) -> float:
    """The tons or MWh that a solved network pays for, instead of meeting a policy."""
    return float(n.c["GlobalConstraint"].static["constant"].get(_label(policy), 0.0))


def record_path_prices(n: Network, path_prices: pd.DataFrame) -> None:
    if not path_prices.empty:
        labelled = path_prices.add_prefix(f"{PATH} ").rename_axis(columns="name")
        n.c["GlobalConstraint"].dynamic[_PATH_PRICE] = labelled.reindex(n.snapshots)


def yearly_shadow_prices(n: Network, kind: str) -> pd.DataFrame:
    """Recorded prices of `reserve`, `emission_cap` or `renewable_share`, by region or policy and year."""
    static = n.c["GlobalConstraint"].static
    rows = static[static["type"] == _TYPES[kind]].astype({"investment_period": int})
    prices = rows.pivot(index="carrier_attribute", columns="investment_period", values="mu")
    return prices.rename_axis(index=None, columns=None)


def path_shadow_prices(n: Network) -> pd.DataFrame:
    """Recorded prices by snapshot and path."""
    names = paths.path_ratings(n, [])[0].index
    stored = n.c["GlobalConstraint"].dynamic.get(_PATH_PRICE, pd.DataFrame(index=n.snapshots))
    return stored.reindex(columns=[f"{PATH} {name}" for name in names]).set_axis(names, axis=1)


def _path_prices(timeline: Timeline) -> pd.DataFrame:
    names = paths.path_ratings(timeline.n, timeline.years)[0].index
    prices = np.zeros((len(timeline.snapshots), len(names)))
    for constraint, sign in ((paths.FORWARD, -1), (paths.REVERSE, 1)):
        if (dual := _dual(timeline.n, constraint)) is not None:
            prices += sign * dual.transpose("snapshot", "path").fillna(0.0).to_numpy()
    weights = np.where(timeline.cost_weights > 0, timeline.cost_weights, np.nan)
    return pd.DataFrame(prices / weights[:, None], index=timeline.snapshots, columns=names)


def _dual(n: Network, name: str) -> DataArray | None:
    """A constraint's duals; all NaN where the solver gave none, and None if the model lacks it."""
    if name not in n.model.constraints:
        return None
    constraint = n.model.constraints[name]
    return constraint.dual if "dual" in constraint else constraint.labels * np.nan


def _remove_price_rows(n: Network) -> None:
    c = n.c["GlobalConstraint"]
    ours = c.static.index[c.static["type"].isin(_TYPES.values())]
    if not ours.empty:
        n.remove("GlobalConstraint", ours)
    c.dynamic.pop(_PATH_PRICE, None)
