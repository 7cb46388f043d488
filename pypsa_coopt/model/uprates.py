"""What uprates add to the limits on their lines."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from pypsa_coopt.core import assets
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.core.uprates import TARGET, Uprates
from pypsa_coopt.errors import InputError, Problem
from pypsa_coopt.model.amendments.rows import ABSENT, Rows
from pypsa_coopt.model.expressions import FLOW
from pypsa_coopt.model.ratings import DIRECTIONS


def define_uprates(timeline: Timeline) -> None:
    """sign * flow(l, p) <= rating(l, sign, p) + sum(max_mw(u, sign) * profile(u, p) * circuits(u, y))

    for the uprates u of each line l. It holds for PyPSA's own limits, and for those by direction.
    """
    model, uprates = timeline.n.model, Uprates(timeline.n)
    for component, own in uprates.table.groupby("component"):
        if f"{component}-loss" in model.variables:
            cause = "transmission_losses are fitted to a line's rating, so it cannot be uprated"
            raise InputError(Problem(cause, f"{component} {own['line'].iloc[0]!r}", column=TARGET))
        attr = FLOW[component].partition("-")[2]
        sides = {"upper": 1, "lower": -1}
        limits = {
            f"{component}-{kind}-{attr}-{side}": sign
            for kind in ("fix", "ext")
            for side, sign in sides.items()
        }
        for name, sign in (
            limits | {f"{component}-{side}": sign for side, sign in DIRECTIONS.items()}
        ).items():
            if name in model.constraints:
                lines = model.constraints[name].labels.indexes["name"]
                raise_limits(
                    timeline,
                    uprates,
                    name,
                    pd.DataFrame({"component": component, "line": lines, "sign": sign}),
                )


def raise_limits(
    timeline: Timeline, uprates: Uprates, name: str, limited: pd.DataFrame, after_outage: bool = False
) -> None:
    """Of a constraint by snapshot and one more dimension, along which `limited` says whose flow it limits.

    Its columns are `component`, `line`, and `sign` for the direction.
    """
    model, links = timeline.n.model, uprates.table.assign(at=np.arange(len(uprates.table)))
    pairs = limited.assign(row=np.arange(len(limited))).astype({"line": object})
    pairs = pairs.merge(links.astype({"line": object}), on=["component", "line"])
    if pairs.empty:
        return
    row = pairs["row"].to_numpy()
    at = pairs["at"].to_numpy()
    slot = pairs.groupby("row").cumcount().to_numpy()
    rows, (forward, reverse) = Rows.take(model, name), uprates.per_mw(timeline, after_outage)
    gain = np.where(pairs["sign"] > 0, forward[:, at], reverse[:, at]) * (1 if rows.sign == "<=" else -1)
    sizes = (
        model["Link-p_nom"].labels.to_series() if "Link-p_nom" in model.variables else pd.Series(dtype=int)
    )
    serves = timeline.spread(timeline.active("Link").loc[links.index[at]]).to_numpy()
    labels = np.full((*rows.rhs.shape, slot.max() + 1), ABSENT)
    coefficients, rhs = np.zeros(labels.shape), rows.rhs.copy()
    labels[:, row, slot] = np.where(serves, sizes.reindex(links.index[at], fill_value=ABSENT), ABSENT)
    coefficients[:, row, slot] = -gain
    np.add.at(rhs.T, row, (gain * assets.fixed_size(timeline.n, "Link")[links.index[at]].to_numpy()).T)
    replace(
        rows,
        labels=np.concatenate([rows.labels, labels], axis=-1),
        coefficients=np.concatenate([rows.coefficients, coefficients], axis=-1),
        rhs=rhs,
    ).add_to(model, name)
