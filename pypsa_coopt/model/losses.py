"""What storage loses earns nothing: it pays the curtailment penalty, and is no renewable energy delivered.

No linear model can forbid charging and discharging at once, so this takes away the reasons for it.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from pypsa_coopt.core.cycling import Flow, Storage, Term, curtailable_plants
from pypsa_coopt.model.amendments.rows import ABSENT, Rows
from pypsa_coopt.model.expressions import terms, zero

if TYPE_CHECKING:
    from linopy import LinearExpression, Model

_PUMPING = "storage_pumping"
_TIE_BREAK = 1 + 1e-6
"""At just the penalty, a solver would as soon burn energy as curtail it."""


def loss_penalty(storage: Storage) -> float:
    """Per MWh lost. Where nothing can be curtailed, there is no penalty to escape."""
    timeline = storage.timeline
    penalty = float(timeline.data.settings.curtailment_penalty)
    return _TIE_BREAK * penalty if penalty and storage and len(curtailable_plants(timeline.n)) else 0.0


def loss_cost(storage: Storage) -> LinearExpression:
    """sum(W(y) * hours(y, p) * curtailment_penalty * lost(s, y, p)), with `lost` as in `Storage.lost`"""
    model = storage.timeline.n.model
    if not (penalty := loss_penalty(storage)):
        return zero(model)
    labels, factors = _by_snapshot(storage, storage.lost())
    costs = factors * penalty * storage.timeline.cost_weights[:, None]
    used = (labels != ABSENT) & (costs != 0)
    return terms(model, labels[used], costs[used])


def renewable_energy(storage: Storage, renewable: Flow, hours: np.ndarray) -> LinearExpression:
    """sum(hours(p) * credit(p)),  where credit(p) = sum(renewable(s, p)), as in `Storage.renewable`

    Through `credit`, only rows of one hour hold a storage unit, as streaming needs.
    """
    model = storage.timeline.n.model
    labels, factors = _by_snapshot(storage, renewable)
    labels = np.where(factors != 0, labels, ABSENT)
    if not (present := (hours != 0) & (labels != ABSENT).any(axis=1)).any():
        return zero(model)
    name = f"storage_credit_{sum(name.startswith('storage_credit_') for name in model.variables)}"
    credit = _define(model, name, _snapshots(model), -np.inf, "=", labels, -factors, present)
    return terms(model, credit[present], hours[present])


def _pumping(storage: Storage) -> np.ndarray:
    """pumping(s, p) >= max(0, -output(s, p)), for each reservoir that pumps. Returns the labels."""
    model, pumps = storage.timeline.n.model, storage.table["pumps"]
    if _PUMPING in model.variables:
        return np.asarray(model[_PUMPING].labels.transpose("snapshot", ...))
    labels, factors, owner = _side_by_side(model, [term.times(pumps) for term in storage.output])
    slot = pd.Series(owner).groupby(owner).cumcount().to_numpy()
    shape, column = (len(labels), pumps.sum(), slot.max() + 1), pumps.cumsum().to_numpy()[owner] - 1
    own_labels, own_factors = np.full(shape, ABSENT), np.zeros(shape)
    own_labels[:, column, slot], own_factors[:, column, slot] = labels, factors
    template = _snapshots(model).expand_dims(reservoir=np.arange(pumps.sum()), axis=1)
    return _define(
        model, _PUMPING, template, 0.0, ">=", own_labels, own_factors, (own_labels != ABSENT).any(-1)
    )


def _define(
    model: Model,
    name: str,
    template: xr.DataArray,
    lower: float,
    sign: str,
    labels: np.ndarray,
    factors: np.ndarray,
    present: np.ndarray,
) -> np.ndarray:
    """A new variable, and the rows  variable + sum(factors * labels) `sign` 0. Returns its labels."""
    variable = model.add_variables(template + lower, name=name, mask=template.copy(data=present))
    own = variable.labels.transpose(*template.dims).to_numpy()
    labels = np.concatenate([own[..., None], labels], axis=-1)
    factors = np.concatenate([np.ones((*own.shape, 1)), factors], axis=-1)
    Rows(template, labels, factors, sign, np.zeros(own.shape), present).add_to(model, name)
    return np.asarray(own)


def _by_snapshot(storage: Storage, flow: Flow) -> tuple[np.ndarray, np.ndarray]:
    """The labels and the factors of a flow's sum over all storage, with a row for each snapshot."""
    labels, factors, _ = _side_by_side(storage.timeline.n.model, flow.terms)
    if flow.pumping.any():
        pumping = _pumping(storage)
        weights = np.broadcast_to(flow.pumping[storage.table["pumps"]].to_numpy(), pumping.shape)
        labels, factors = np.hstack([labels, pumping]), np.hstack([factors, weights])
    return labels, factors


def _side_by_side(model: Model, parts: Sequence[Term]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Labels and factors by snapshot and asset, and the storage of each asset."""
    labels = [np.full(term.factors.shape, ABSENT) for term in parts]
    for own, term in zip(labels, parts, strict=True):
        if own.size and (name := f"{term.component}-{term.attr}") in model.variables:
            chosen = model[name].labels.reindex(name=term.factors.columns.to_numpy(), fill_value=ABSENT)
            own[:] = chosen.transpose("snapshot", "name").to_numpy()
    factors = np.hstack([term.factors.to_numpy(dtype=float) for term in parts])
    return np.hstack(labels), factors, np.concatenate([term.storage for term in parts])


def _snapshots(model: Model) -> xr.DataArray:
    """Zeros with the coordinates that PyPSA gave the snapshots."""
    labels = next(one.labels for _, one in model.variables.items() if one.dims == ("snapshot", "name"))
    return xr.zeros_like(labels.sum("name"), dtype=float)
