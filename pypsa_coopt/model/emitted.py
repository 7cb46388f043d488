"""The tons that the dispatch emits, which the carbon price and the caps share."""

from __future__ import annotations

import warnings

import numpy as np
import pandas as pd
from linopy import LinearExpression, merge

from pypsa_coopt.core.derived import piecewise_inputs
from pypsa_coopt.core.emissions import Emitter
from pypsa_coopt.core.fleet import Fleet
from pypsa_coopt.errors import InputWarning
from pypsa_coopt.model.expressions import dot, yearly_size_dot, zero


def weighted_emissions(fleet: Fleet, weights: np.ndarray, buses: pd.Index | None = None) -> LinearExpression:
    """sum(weight(p) * emission_intensity(a, p) * output(a, p) for emitters a at the buses, and p)

    A generator that follows a profile emits on its gross output, so curtailing it saves nothing.
    """
    model, constant = fleet.n.model, 0.0
    parts = [zero(model)]
    for emitter in fleet.emitters:
        counts = np.outer(weights, np.ones(len(emitter.bus)) if buses is None else emitter.bus.isin(buses))
        tons = emitter.intensity * counts
        if emitter.component == "Load":
            constant += float((fleet.to_sum(tons_of_loads) * counts).sum().sum())
        elif (variable := f"{emitter.component}-{emitter.attr}") in model.variables:
            _name_curves(fleet, emitter)
            if emitter.component == "Generator":
                per_mw = fleet.timeline.total(fleet.to_sum(must_take_tons) * counts, np.ones(len(weights)))
                parts.append(yearly_size_dot(fleet.timeline, "Generator", per_mw))
                tons = tons.mask(fleet.is_must_take, 0.0)
            parts.append(dot(model[variable], tons))
    return merge(parts) + constant


def must_take_tons(fleet: Fleet) -> pd.DataFrame:
    """Tons an hour for each MW of the generators that follow a profile."""
    return fleet.emission_intensity * fleet.must_take


def tons_of_loads(fleet: Fleet) -> pd.DataFrame:
    """Tons an hour of the loads that emit."""
    tons = [fleet.emitted(emitter) for emitter in fleet.emitters if emitter.component == "Load"]
    return tons[0] if tons else pd.DataFrame(index=fleet.timeline.snapshots)


def _name_curves(fleet: Fleet, emitter: Emitter) -> None:
    emitting = emitter.bus.index[emitter.intensity.any()]
    for attr, table in piecewise_inputs(fleet.n, emitter.component).items():
        names = table.columns.unique("name").intersection(emitting)
        if attr.startswith(("efficiency", "rate")) and not names.empty:
            message = (
                f"The carbon price and the emission caps count these at their constant {attr}, "
                f"not along its piecewise curve: {emitter.component} {', '.join(names)}"
            )
            warnings.warn(message, InputWarning, stacklevel=2)
