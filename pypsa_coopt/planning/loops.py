"""Building a model of many hours without the cost of PyPSA's dense loop constraints.

PyPSA multiplies every flow by every loop at every snapshot, and drops the zeros afterwards. On 650 lines that
takes 8 MB for each snapshot. Here PyPSA still finds and weighs the loops, but the zeros never arise.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from linopy import merge

from pypsa_coopt.model.expressions import FLOW, sum_by, without_semantics_notices
from pypsa_coopt.model.timeline import Timeline
from pypsa_coopt.planning.build import Callback, build_model

if TYPE_CHECKING:
    from linopy import Model
    from pypsa import Network

CONSTRAINT = "Kirchhoff-Voltage-Law"
_PYPSA_SCALE = 1e5


@without_semantics_notices()
def build_long_model(n: Network, callback: Callback | None = None) -> Model:
    """The model of `build_model`, row for row."""
    if n.has_scenarios or not _has_plain_loops(n):
        return build_model(n, callback)
    cycle_matrix = n.cycle_matrix

    def hidden_from_pypsa(*args: Any, **options: Any) -> pd.DataFrame:
        is_pypsa_building = not n.model.objective.expression.nterm  # The objective comes last.
        return pd.DataFrame() if is_pypsa_building else cycle_matrix(*args, **options)

    def finish(n: Network, snapshots: pd.Index) -> None:
        del vars(n)["cycle_matrix"]
        _define_loops(n)
        if callback is not None:
            callback(n, snapshots)

    vars(n)["cycle_matrix"] = hidden_from_pypsa
    try:
        model = build_model(n, callback and finish)
        if callback is None:
            finish(n, n.snapshots)
    finally:
        vars(n).pop("cycle_matrix", None)
    return model


def _has_plain_loops(n: Network) -> bool:
    """Whether the loops are the same in every period, and free of phase shifts."""
    timeline, transformers = Timeline(n), n.c["Transformer"]
    shifts = transformers.static.filter(like="phase_shift").astype(float).fillna(0.0)
    is_shifted = shifts.any(axis=None) or not transformers.dynamic.get("phase_shift", pd.DataFrame()).empty
    active = pd.concat(timeline.active(component) for component in ("Line", "Transformer"))
    return not is_shifted and bool((active.nunique(axis=1) == 1).all())


def _define_loops(n: Network) -> None:
    """sum(direction(l, c) * reactance(l) * flow(l, p) for l in loop c) = 0"""
    if CONSTRAINT in n.model.constraints:
        return
    weights = n.cycle_matrix(investment_period=n.periods[0] if n.has_periods else None, apply_weights=True)
    if weights.empty:
        return
    loops, sums = pd.Index(np.arange(weights.shape[1]), name="cycle"), []
    for component in weights.index.unique("type"):
        of_component = weights.loc[component]
        branch, loop = np.nonzero(of_component.to_numpy())
        weight = of_component.to_numpy()[branch, loop] * _PYPSA_SCALE
        members = pd.DataFrame({"group": loop, "name": of_component.index[branch], "weight": weight})
        if FLOW[component] in n.model.variables:
            sums.append(sum_by(n.model[FLOW[component]], members, loops))
    n.model.add_constraints(merge(sums), "=", 0.0, name=CONSTRAINT)
