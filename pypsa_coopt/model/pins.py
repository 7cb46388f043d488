"""Holding sizes for one solve of a built model, at the values that `core.fixing.hold` would give them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from pypsa_coopt.core import assets
from pypsa_coopt.core.derived import first_scenario
from pypsa_coopt.core.fixing import without_noise
from pypsa_coopt.core.projects import least_sizes
from pypsa_coopt.core.retirement import size_in, solved_sizes
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.model.expressions import sum_by, without_semantics_notices

if TYPE_CHECKING:
    from pypsa import Network


class Pins:
    """Values by variable label. Make it before a solver reads the model, and give every solve `completed`."""

    def __init__(self, n: Network) -> None:
        self.n = n
        self._remainders = [
            row for c, _, _ in assets.sized_components(n) for row in self._define_remainders(c)
        ]

    def sizes(
        self, role: assets.Role, decisions: pd.Series | None = None, floor: pd.Series | None = None
    ) -> pd.Series:
        """The sizes of a role's extendable assets among a solve's `decisions`.

        Without any, they are what exists or is forced in, and at least the `floor`.
        """
        n, parts = self.n, [pd.Series(dtype=float, index=pd.Index([], dtype=np.int64))]
        for component, size, static in assets.sized_components(n):
            chosen = assets.is_extendable(n, component) & assets.has_role(n, component, role)
            names = static.index.get_level_values("name")
            chosen &= ~names.duplicated()
            if not chosen.any():
                continue
            labels = self.labels(component)[names[chosen]].to_numpy()
            own = static.index[chosen]
            if decisions is None:
                least = None if floor is None else floor.reindex(labels, fill_value=0.0).set_axis(own)
                values = least_sizes(n, component, least)[chosen]
            else:
                values = without_noise(n, component, decisions.loc[labels].set_axis(own))
                values = values.clip(static[f"{size}_min"][chosen], static[f"{size}_max"][chosen])
            parts.append(pd.Series(values.to_numpy(), index=labels))
        for _, _, bounds in self._retiring() if role == "generation" else ():
            left = bounds["upper"] if decisions is None else decisions.loc[bounds.index]
            parts.append(left.clip(bounds["lower"], bounds["upper"]))
        return pd.concat(parts)

    def decisions_in(self, solved: Network) -> pd.Series:
        """The sizes that the same assets have in another network."""
        parts = [pd.Series(dtype=float, index=pd.Index([], dtype=np.int64))]
        for component, size, _ in assets.sized_components(self.n):
            if f"{component}-{size}" in self.n.model.variables:
                labels, sizes = (
                    self.labels(component),
                    first_scenario(solved, assets.solved_size(solved, component)),
                )
                parts.append(sizes.reindex(labels.index, fill_value=0.0).set_axis(labels))
        for component, year, bounds in self._retiring():
            left = solved_sizes(Timeline(solved), component).reindex(index=bounds["name"], columns=[year])
            parts.append(left[year].set_axis(bounds.index).fillna(bounds["upper"]))
        return pd.concat(parts)

    def _retiring(self) -> Iterator[tuple[str, int, pd.DataFrame]]:
        """For each component and year, the `name` and bounds of each size that may shrink, by label."""
        for component, _, _ in assets.sized_components(self.n):
            for year in Timeline(self.n).years:
                if (name := f"{component}-{size_in(component, year)}") in self.n.model.variables:
                    variable = self.n.model[name]
                    bounds = {
                        "name": variable.indexes["name"],
                        "lower": variable.lower,
                        "upper": variable.upper,
                    }
                    yield component, year, pd.DataFrame(bounds, variable.labels.to_numpy().astype(np.int64))

    def as_bounded(self) -> pd.Series:
        """The sizes of the links whose limits leave no choice."""
        links = self.n.c["Link"].static
        sizes = links.loc[assets.is_extendable(self.n, "Link") & (links["p_nom_min"] == links["p_nom_max"])]
        labels = self.labels("Link")[sizes.index.get_level_values("name")] if len(sizes) else []
        return pd.Series(sizes["p_nom_max"].to_numpy(), pd.Index(labels, dtype=np.int64), dtype=float)

    def completed(self, pinned: pd.Series | None) -> pd.Series | None:
        """With each remainder at 0, unless its asset is pinned at the size that it has."""
        if not self._remainders:
            return pinned
        values = {} if pinned is None else pinned.to_dict()
        for size_label, existing, label, remainder in self._remainders:
            values[label] = remainder if values.get(size_label) == existing else 0.0
        return pd.Series(values, dtype=float)

    def labels(self, component: str) -> pd.Series:
        return self.n.model[f"{component}-{assets.SIZE[component]}"].labels.to_series().astype(np.int64)

    def _define_remainders(self, component: str) -> Iterator[tuple[int, float, int, float]]:
        """size(a) = module(a) * modules(a) + remainder(a), where what exists is no whole number of modules

        PyPSA has such an asset rebuilt in whole modules, so without a remainder it could not stay as it is.
        """
        n, model, size = self.n, self.n.model, assets.SIZE[component]
        module = n.c[component].static[f"{size}_mod"]
        module = first_scenario(n, module[assets.is_extendable(n, component) & (module > 0)])
        name = f"{component}-{size}_modularity"
        if module.empty or name not in model.constraints:
            return
        existing = first_scenario(n, assets.unexpanded_size(n, component))[module.index]
        modules = existing / module
        remainder = (existing % module)[~np.isclose(modules, modules.round(), rtol=0)].rename_axis("name")
        if remainder.empty:
            return
        with without_semantics_notices():
            variable = model.add_variables(0.0, xr.DataArray(remainder), name=f"{component}_remainder")
            lhs = model.constraints[name].lhs
            members = pd.DataFrame({"group": remainder.index, "name": remainder.index, "weight": 1.0})
            model.remove_constraints(name)
            model.add_constraints(lhs - sum_by(variable, members, lhs.indexes["name"]), "=", 0.0, name=name)
        for asset, label in variable.labels.to_series().items():
            yield self.labels(component)[asset], existing[asset], label, remainder[asset]
