"""The outline of a model: enough of it for a callback to run on, at a small part of the cost.

It has the model's variables and the right-hand sides of its rows, but one placeholder variable stands for
each left-hand side, and one for the objective. A family, or a series of the network, is made when it is first
read. So a callback that reads little costs little, even on all hours of a large grid.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from pypsa_coopt.assemble.snapshots import Key, input_series
from pypsa_coopt.core import internals
from pypsa_coopt.core.copies import detached_copy
from pypsa_coopt.model.build import Callback
from pypsa_coopt.model.expressions import without_semantics_notices
from pypsa_coopt.solver.stream.layout import NotStreamableError
from pypsa_coopt.temporal.network_hours import Year, put_all_hours

if TYPE_CHECKING:
    from linopy import Model
    from pypsa import Network

_PLACEHOLDER = "placeholder"
_HOURS_AT_A_TIME = 2000

Spread = Callable[[bool, str, str, xr.DataArray], np.ndarray]
"""Gives a part of a family in other snapshots.

It takes whether the family is one of constraints, its name, the part's name, and the part, by snapshot first.
"""


@dataclass(frozen=True)
class Outline:
    variables: Mapping[str, xr.Dataset]
    """With `exists`, `lower` and `upper`."""
    constraints: Mapping[str, xr.Dataset]
    """With `exists`, `sign` and `rhs`."""
    parameters: xr.Dataset

    @classmethod
    def of(cls, model: Model) -> Outline:
        def parts(family: Any, *names: str) -> xr.Dataset:
            own = {name: getattr(family, name).copy() for name in names}
            return xr.Dataset({"exists": family.labels >= 0, **own}, attrs=dict(family.attrs))

        return cls(
            {name: parts(family, "lower", "upper") for name, family in model.variables.items()},
            {name: parts(family, "sign", "rhs") for name, family in model.constraints.items()},
            model.parameters.drop_dims(list(model.parameters.dims)),
        )


@dataclass(frozen=True)
class Outlined:
    """What a callback made of an outline."""

    model: Model
    """With only the families that it read or added."""
    removed: frozenset[str]


@without_semantics_notices()
def run_on_outline(
    n: Network, outline: Outline, callback: Callback, spread: Spread | None = None
) -> Outlined:
    """It changes the network. `spread` is needed unless that has the snapshots of the outline."""
    model = internals.start_model(n)
    # PyPSA's coordinates of the snapshots differ by version and option.
    hourly = n.c["Bus"].da.v_mag_pu_set.isel(name=0, drop=True)
    model.parameters = model.parameters.assign(outline.parameters)
    model.objective = 1 * model.add_variables(name=_PLACEHOLDER)
    placeholders = [_Placeholder("the objective", lambda: model.objective)]

    def laid_out(name: str, family: xr.Dataset, part: str) -> xr.DataArray:
        values = family[part].broadcast_like(family["exists"]).transpose(*family["exists"].dims)
        if "snapshot" not in values.dims or spread is None:
            return values
        first = values.transpose("snapshot", ...)
        coords = hourly.coords.merge(first.isel(snapshot=0, drop=True).coords).coords
        return xr.DataArray(spread("rhs" in family, name, part, first), coords, first.dims).transpose(
            *values.dims
        )

    def add_variable(name: str, family: xr.Dataset) -> None:
        exists, lower, upper = (laid_out(name, family, part) for part in ("exists", "lower", "upper"))
        kind = {key: bool(family.attrs.get(key)) for key in ("binary", "integer")}
        model.add_variables(lower, upper, _coords(exists), name, exists, **kind)

    def add_constraint(name: str, family: xr.Dataset) -> None:
        exists, sign, rhs = (laid_out(name, family, part) for part in ("exists", "sign", "rhs"))
        lhs = model.add_variables(coords=_coords(exists), name=f"{_PLACEHOLDER} {name}", mask=exists)
        model.add_constraints(lhs, sign, rhs, name=name, mask=exists)
        placeholders.append(_Placeholder(repr(name), partial(model.constraints.data.get, name)))

    pairs = (
        (model.variables, outline.variables, add_variable),
        (model.constraints, outline.constraints, add_constraint),
    )
    for families, outlined, add in pairs:
        later = {name: _Later(partial(add, name, family)) for name, family in outlined.items()}
        families.data = _LazyDict({**later, **families.data})
    snapshots = model.parameters["snapshots"].to_index()
    callback(n, n.snapshots if isinstance(snapshots, pd.MultiIndex) else snapshots.rename("snapshot"))
    for placeholder in placeholders:
        placeholder.check()
    removed = frozenset(
        name for families, outlined, _ in pairs for name in outlined if name not in families.data
    )
    for families, *_ in pairs:
        families.data = {name: one for name, one in dict.items(families.data) if not isinstance(one, _Later)}
    return Outlined(model, removed)


class _Placeholder:
    """A callback that looks for the terms of certain hours finds none here, so its edit would go unseen."""

    def __init__(self, name: str, family: Callable[[], Any]) -> None:
        self._name, self._family = name, family
        self._terms = self._read()
        for array in self._terms:
            array.flags.writeable = False

    def _read(self) -> list[np.ndarray]:
        family = self._family()
        return [] if family is None else [family.vars.data, family.coeffs.data]

    def check(self) -> None:
        pairs = list(zip(self._terms, self._read(), strict=False))
        is_rewritten = not all(np.may_share_memory(*pair) for pair in pairs)
        if is_rewritten and all(np.array_equal(*pair, equal_nan=True) for pair in pairs):
            raise NotStreamableError(f"it picks out terms of {self._name}")


def _coords(array: xr.DataArray) -> xr.Coordinates | None:
    return array.coords if array.dims else None


def on_all_hours(probe: Network, years: Sequence[Year]) -> Network:
    """A copy whose snapshots are the hours. The probes tell which of its inputs vary."""
    n, varying = detached_copy(probe), {key: table.columns for key, table in input_series(probe).items()}
    put_all_hours(n, [replace(year, followers={}, edits={}) for year in years])

    def add(key: Key) -> None:
        lean, names = detached_copy(probe), varying[key]
        plants = lean.c["Generator"].static.index
        lean.remove("Generator", plants.difference(names) if key[0] == "Generator" else plants)
        parts = [
            year.series(lean, slice(start, start + _HOURS_AT_A_TIME), key[0])[key][names]
            for year in years
            for start in range(0, len(year.hours), _HOURS_AT_A_TIME)
        ]
        n.c[key[0]].dynamic[key[1]] = pd.concat(parts).set_axis(n.snapshots).rename_axis(columns="name")

    for component in {component for component, _ in varying}:
        later = {key[1]: _Later(partial(add, key)) for key in varying if key[0] == component}
        n.c[component].dynamic = _LazyTables({**n.c[component].dynamic, **later})
    return n


@dataclass(frozen=True)
class _Later:
    add: Callable[[], None]
    """Puts the entry in its dictionary."""


class _LazyDict(dict[str, Any]):
    def __getitem__(self, key: str) -> Any:
        if isinstance(entry := super().__getitem__(key), _Later):
            del self[key]
            entry.add()
        return super().__getitem__(key)

    def __iter__(self) -> Iterator[str]:
        return iter(list(super().keys()))

    def get(self, key: str, default: Any = None) -> Any:
        if key not in self:
            return default
        return self[key]

    def items(self) -> Any:
        return {key: self[key] for key in self}.items()

    def values(self) -> Any:
        return [self[key] for key in self]


class _LazyTables(_LazyDict):
    """As in PyPSA, its entries are attributes too."""

    def __getattr__(self, key: str) -> Any:
        if key not in self:
            raise AttributeError(key)
        return self[key]

    def __setattr__(self, key: str, value: Any) -> None:
        self[key] = value
