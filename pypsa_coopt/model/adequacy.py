"""Limits on expected unserved energy, by the cuts that a simulation has found."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from linopy import LinearExpression

from pypsa_coopt.core.assets import sized_components
from pypsa_coopt.core.internals import TERM
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.model.expressions import size_terms, without_semantics_notices

if TYPE_CHECKING:
    from pypsa import Network

CONSTRAINT = "Adequacy-eue"
_NOISE_MW = 1e-6


class CutRows(NamedTuple):
    """Of one year, with a column for each size that is a variable in it."""

    slopes: np.ndarray
    limits: np.ndarray


def yearly_sizes(n: Network) -> tuple[pd.DataFrame, pd.DataFrame]:
    """As `size_terms`, by component and asset. One that is out of service has no label, and no size."""
    timeline, labels, constants = Timeline(n), {}, {}
    for component, *_ in sized_components(n):
        own, fixed = size_terms(timeline, component)
        is_active = timeline.active(component)
        labels[component], constants[component] = own.where(is_active, -1), fixed.where(is_active, 0.0)
    return pd.concat(labels), pd.concat(constants)


def decided_sizes(labels: pd.DataFrame, constants: pd.DataFrame, decisions: pd.Series) -> pd.DataFrame:
    """From `yearly_sizes` and a solve's decisions by label."""
    chosen = decisions.reindex(labels.to_numpy().ravel(), fill_value=0.0).to_numpy().reshape(labels.shape)
    return constants + np.where(chosen > _NOISE_MW, chosen, 0.0)


@without_semantics_notices()
def define_eue_limits(n: Network, cuts: Mapping[int, CutRows]) -> None:
    """eue(k) + sum(slope(k, a) * (size(a, y) - size_at(k, a))) <= most_eue(y), for each cut k of a year y

    They take the place of those written before.
    """
    model, labels = n.model, yearly_sizes(n)[0]
    model.remove_constraints([name for name in model.constraints if name.startswith(CONSTRAINT)])
    for year, (slopes, limits) in cuts.items():
        if len(limits):
            variables = np.where(slopes != 0, labels[year][labels[year] >= 0].to_numpy(), -1)
            data = xr.Dataset(
                {"vars": (("cut", TERM), variables), "coeffs": (("cut", TERM), slopes)},
                {"cut": range(len(limits))},
            )
            limit = xr.DataArray(limits, {"cut": range(len(limits))})
            model.add_constraints(LinearExpression(data, model), "<=", limit, name=f"{CONSTRAINT}-{year}")
