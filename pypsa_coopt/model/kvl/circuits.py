"""The law on new circuits: flow = circuits * (angle(bus0) - angle(bus1) - shift) / x_pu.

It multiplies two decisions, so it is linear only once the circuits are given. The `shift` is 0 without phase
shifters. With them it is chosen in each hour, within `phase_shifter_degrees` either way.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from pypsa_coopt.model.expressions import sum_by
from pypsa_coopt.model.kvl.angles import define_angles, hourly_variable
from pypsa_coopt.model.kvl.corridors import SHIFTER, Corridors, ac_vintages, base_mva
from pypsa_coopt.model.kvl.counts import CircuitFlows

if TYPE_CHECKING:
    from pypsa import Network

CONSTRAINT, SHIFT = "Corridor-kvl-fixed", "corridor_shift"
SOLVED_SHIFT = "shifter_degrees"
"""A result by snapshot, on the links that have phase shifters."""


class CircuitLaw(CircuitFlows):
    """Making one adds angles and shifts to the model."""

    def __init__(self, corridors: Corridors) -> None:
        super().__init__(corridors)
        across, radians = define_angles(corridors), np.radians(base_mva(corridors.n))
        if not (steered := corridors.names[corridors.static[SHIFTER]]).empty:
            shift = hourly_variable(corridors.n, corridors.most_shift()[steered] / radians, SHIFT)
            members = pd.DataFrame({"group": steered, "name": steered, "weight": radians})
            across = across - sum_by(shift, members, corridors.names)
        self.per_circuit = across * xr.DataArray(1.0 / corridors.static["x_pu"])
        """What the angles would drive through one circuit."""

    def impose(self, circuits: pd.DataFrame) -> None:
        """flow - circuits * (angle(bus0) - angle(bus1) - shift) / x_pu = 0, for given circuits by year"""
        if CONSTRAINT in self.model.constraints:
            self.model.remove_constraints(CONSTRAINT)
        if (is_built := self.hourly(circuits > 0)).any():
            surplus = self.flow - self.per_circuit * self.hourly(circuits)
            self.model.add_constraints(surplus, "=", 0.0, name=CONSTRAINT, mask=is_built)


def record_shifts(n: Network) -> None:
    """Write the settings of the phase shifters in `n.model` to their links."""
    if SHIFT in n.model.variables:
        solved, corridor = n.model[SHIFT].solution, ac_vintages(n).query(SHIFTER)["corridor"]
        degrees = solved.sel(name=corridor.tolist()).transpose("snapshot", "name").to_numpy()
        rows = n.snapshots[n.snapshots.get_indexer(n.model.parameters["snapshots"].to_index())]
        n.c["Link"].dynamic[SOLVED_SHIFT] = pd.DataFrame(degrees, rows, corridor.index).reindex(n.snapshots)
