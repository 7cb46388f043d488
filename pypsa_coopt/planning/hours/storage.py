"""Taking storage units out of the hours, so that those can be streamed.

Their rows come from a model of their own, which has all hours but only one unit of each kind.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pypsa_coopt.assemble.snapshots import dense, input_series
from pypsa_coopt.core.assets import fixed_size, is_extendable
from pypsa_coopt.core.copies import detached_copy
from pypsa_coopt.core.retirement import size_in
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.model.build import build_storage_model
from pypsa_coopt.model.results import clear_results
from pypsa_coopt.solver.arrays import column_components, first_of_each
from pypsa_coopt.solver.program import read_model
from pypsa_coopt.solver.storage.bidders import UnitInService
from pypsa_coopt.solver.storage.unit import UnitProgram
from pypsa_coopt.solver.stream.layout import NotStreamableError
from pypsa_coopt.temporal.network_hours import Year, put_all_hours

if TYPE_CHECKING:
    from linopy import Model
    from pypsa import Network

UNIT = "StorageUnit"
_HOURLY = [f"{UNIT}-{name}" for name in ("p_dispatch", "p_store", "state_of_charge", "spill")]
_OWN_ROWS = re.compile(
    rf"{UNIT}-(energy_balance|spill-left|(fix|ext)-(p_dispatch|p_store|state_of_charge)-.*|(p|p_dispatch|p_store|state_of_charge)_set)"
)
_BESIDE_ITS_ROWS = re.compile(
    r"name|bus|control|type|carrier|sign|q_set|active|build_year|lifetime|discount_rate|p_nom.*"
    r"|(capital|overnight|fom)_cost|marginal_cost.*"
)
_PERUNIT = re.compile(r"p_m.._pu|max_hours|efficiency_.*|standing_loss|cyclic_.*|.*_per_period")
"""Any other input that is set, such as an inflow, does not grow with the size."""


def untie(model: Model) -> None:
    """Leaves the units' variables free, and the same in every hour."""
    model.remove_constraints([name for name in model.constraints if _OWN_ROWS.fullmatch(name)])
    if _HOURLY[-1] in model.variables:
        model.remove_variables(_HOURLY[-1])
    like = model[_HOURLY[0]].labels
    model.add_variables(0 * like, name=_HOURLY[-1], mask=like >= 0)


class UnitPrograms:
    """The program of each kind of unit in each year."""

    def __init__(self, n: Network, years: Sequence[Year], on_days: bool) -> None:
        """If `on_days`, the hours of `years` are the network's own snapshots."""
        alone = _units_alone(n)
        if not on_days:
            put_all_hours(alone, years)
        static, sizes = alone.c[UNIT].static, fixed_size(alone, UNIT)
        if (dense(alone, (UNIT, "spill_cost"), static.index, np.arange(len(alone.snapshots))) != 0).any(
            axis=None
        ):
            raise NotStreamableError("a storage unit has a spill_cost")
        keys, scales = _kinds(alone)
        if (stuck := ~scales & is_extendable(alone, UNIT)).any():
            raise NotStreamableError(
                f"the storage unit {stuck.idxmax()!r} is extendable, and has an inflow or a given state"
            )
        kind, first = first_of_each(np.where(scales, keys, [f"of {name}" for name in static.index]))
        self._kind, names = pd.Series(kind, static.index), static.index[first]
        self._scale = sizes.mask(is_extendable(alone, UNIT) | (~scales & (sizes == 0)), 1.0)
        units = self._scale[names].mask(scales[names], 1.0)
        alone.remove(UNIT, static.index.difference(names))
        alone.c[UNIT].static["p_nom"] = sizes[names].mask(scales[names], 1.0)
        self._programs, self._years = _programs(alone, units), Timeline(n).years

    def in_service(self, model: Model, number: int, snapshot: int) -> list[UnitInService]:
        """Those in service in year `number`, by their labels in this snapshot of the model."""
        labels = pd.concat(
            [model[name].labels.isel(snapshot=snapshot).to_series() for name in _HOURLY], axis=1
        )
        sizes: dict[str, int] = {}
        for attr in ("p_nom", size_in(UNIT, self._years[number])):
            if f"{UNIT}-{attr}" in model.variables:
                sizes |= model[f"{UNIT}-{attr}"].labels.to_series().to_dict()
        scale = self._scale.mask(self._scale.index.isin(list(sizes)), 1.0)
        return [
            UnitInService(
                self._programs[number][self._kind[name]], own.to_numpy(), sizes.get(name, -1), scale[name]
            )
            for name, own in labels[(labels >= 0).all(axis=1)].iterrows()
        ]


def _units_alone(n: Network) -> Network:
    alone = detached_copy(n)
    clear_results(alone)
    for component in sorted(alone.all_components - {UNIT, "Bus", "Carrier", "LineType", "TransformerType"}):
        alone.remove(component, alone.c[component].static.index)
    static = alone.c[UNIT].static
    alone.remove(UNIT, static.index[~static["active"]])
    alone.remove("Bus", alone.c["Bus"].static.index.difference(static["bus"]))
    return alone


def _kinds(alone: Network) -> tuple[np.ndarray, pd.Series]:
    """A key that units with the same rows share, and whether those rows are in proportion to the size."""
    c, varying = alone.c[UNIT], input_series(alone)
    keys, scales = pd.Series("", c.static.index), pd.Series(True, c.static.index)
    for attr, default in c.defaults.loc[c.defaults["status"] != "Output", "default"].items():
        if _BESIDE_ITS_ROWS.fullmatch(attr):
            continue
        rows = np.arange(len(alone.snapshots) if (UNIT, attr) in varying else 1)
        values = dense(alone, (UNIT, attr), c.static.index, rows)
        keys += " " + pd.Series(
            pd.factorize(values.apply(lambda own: own.to_numpy().tobytes()))[0], keys.index
        ).astype(str)
        if not _PERUNIT.fullmatch(attr):
            scales &= (values.isna() if pd.isna(default) else values == default).all()
    return keys.to_numpy(), scales


def _programs(alone: Network, units: pd.Series) -> list[list[UnitProgram]]:
    """By year and unit. A program is that of `units` MW."""
    model, timeline = build_storage_model(alone), Timeline(alone)
    program, labels = read_model(model, "snapshot")
    columns = pd.Index(labels.variables)
    hourly = np.full((len(_HOURLY), len(units), len(alone.snapshots)), -1)
    for place, name in enumerate(_HOURLY):
        if name in model.variables:
            own = model[name].labels.reindex(name=units.index, fill_value=-1).transpose("name", "snapshot")
            hourly[place] = columns.get_indexer(own.to_numpy().ravel()).reshape(own.shape)
    group, is_taken = column_components(program.matrix), np.zeros(len(columns), dtype=bool)
    programs: list[list[UnitProgram]] = []
    for year in timeline.years:
        programs.append([])
        for (name, unit), own in zip(
            units.items(), hourly[..., timeline.year_of == year].swapaxes(0, 1), strict=True
        ):
            is_own = np.isin(group, group[own[own >= 0]])
            if (is_own & is_taken).any():
                raise NotStreamableError(f"the storage unit {name!r} carries energy between planning years")
            is_taken |= is_own
            part = program.rows(np.flatnonzero(abs(program.matrix) @ is_own)).columns(np.flatnonzero(is_own))
            sides = {
                side: getattr(part, side) / unit for side in ("lower", "upper", "row_lower", "row_upper")
            }
            places = np.where(own >= 0, np.cumsum(is_own)[own] - 1, -1)
            programs[-1].append(UnitProgram.of(replace(part, **sides), places))
    return programs
