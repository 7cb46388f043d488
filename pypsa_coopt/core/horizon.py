"""Planning years, discounting and end effects."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pypsa_coopt.core.assets import number, sized_components
from pypsa_coopt.core.planning_data import PlanningData
from pypsa_coopt.core.settings import Settings
from pypsa_coopt.errors import InputError, InputWarning

if TYPE_CHECKING:
    from pypsa import Network

_MOST_NAMED = 5
PER_YEAR = "per_year"
"""1 on a global constraint, an asset or a bus whose limits are those of one year, and so hold in each."""
ENERGY_LIMITS = ("primary_energy", "operational_limit")
"""The types of global constraint that PyPSA sums over snapshots, each times its period's span."""
REPLACED = "source_replacement_factor"
"""On a vintage, the `Horizon.replacement_factor` that its `capital_cost` includes."""
WAITING = "source_waiting"
"""1 on a candidate that a call added before the network had a horizon."""
STORAGE_CYCLES = {
    "StorageUnit": (
        "cyclic_state_of_charge",
        "cyclic_state_of_charge_per_period",
        "state_of_charge_initial_per_period",
    ),
    "Store": ("e_cyclic", "e_cyclic_per_period", "e_initial_per_period"),
}
"""PyPSA's switches for a cycle, for a cycle in each period, and for the initial level in each period."""


@dataclass(frozen=True)
class Horizon:
    """The planning years, and what a dollar in each is worth in the first."""

    years: tuple[int, ...]
    lead_time: int
    final_years: int
    discount_rate: float
    annuity_years: int | None = None

    @classmethod
    def from_settings(cls, settings: Settings) -> Horizon:
        timing = tuple(settings.years), settings.lead_time, settings.final_years
        return cls(*timing, settings.discount_rate, settings.annuity_years)

    @property
    def spans(self) -> pd.Series:
        """The calendar years that each planning year stands for."""
        return pd.Series([*np.diff(self.years), self.final_years], index=self.years)

    @property
    def discount_factors(self) -> pd.Series:
        """xi(y) = (1 + r)^-(y - first year)"""
        elapsed = np.array(self.years) - self.years[0]
        return pd.Series((1.0 + self.discount_rate) ** -elapsed, index=self.years)

    @property
    def weights(self) -> pd.Series:
        """W(y) = xi(y) * sum((1 + r)^-x for x in 0 .. span(y) - 1)"""
        annuities = [((1.0 + self.discount_rate) ** -np.arange(span)).sum() for span in self.spans]
        return self.discount_factors * annuities

    def levelling(self, vintages: pd.DataFrame) -> np.ndarray:
        """xi(d) / sum(W(y) for years y of service), or as an annuity (1 + r)^lead time / sum((1 + r)^-x)

        PyPSA charges `capital_cost` in every period of service. Capital times this factor is the
        `capital_cost` whose charges add up to one payment in the decision year d: within the horizon, or
        as an annuity over the years x of the asset's whole life. It includes the vintage's replacements.
        """
        decided, built = (vintages[name].to_numpy(dtype=float) for name in ("decision_year", "build_year"))
        lifetime, growth = number(vintages, "lifetime", np.inf).to_numpy(), 1.0 + self.discount_rate
        if self.annuity_years is not None:
            years = np.where(np.isfinite(lifetime), lifetime, self.annuity_years)
            return np.asarray(growth ** (built - decided) / self._annuity(years))
        weight = self._serves(vintages) @ self.weights.to_numpy()
        paid = growth ** (self.years[0] - decided) * number(vintages, REPLACED, 1.0).to_numpy()
        return np.asarray(paid / np.where(weight > 0, weight, np.inf))

    def final_age(self, assets: pd.DataFrame) -> np.ndarray:
        """Each asset's age at the end of the span of the last planning year that it serves; else 0."""
        ages = self.spans.to_numpy() + self.years - assets["build_year"].to_numpy(dtype=float)[:, None]
        return np.asarray((ages * self._serves(assets)).max(axis=1, initial=0.0))

    def replacement_factor(self, vintages: pd.DataFrame) -> np.ndarray:
        """A(final age) / A(lifetime), at least 1, where A(t) = sum((1 + r)^-x for x in 0 .. t - 1)

        A vintage serves whole spans, so it is replaced whenever it wears out within one. This is the present
        cost of all those builds over that of the first, where the last pays only for its years of service.
        An annuity is charged in every year of service, so it needs no factor.
        """
        lifetime, age = number(vintages, "lifetime", np.inf).to_numpy(), self.final_age(vintages)
        factor, outlasts = np.ones(len(vintages)), (age > lifetime) & (self.annuity_years is None)
        factor[outlasts] = self._annuity(age[outlasts]) / self._annuity(lifetime[outlasts])
        return factor

    def _serves(self, assets: pd.DataFrame) -> np.ndarray:
        age = np.array(self.years) - assets["build_year"].to_numpy(dtype=float)[:, None]
        return np.asarray((age >= 0) & (age < number(assets, "lifetime", np.inf).to_numpy()[:, None]))

    def _annuity(self, years: np.ndarray) -> np.ndarray:
        growth = 1.0 + self.discount_rate
        return np.asarray((1 - growth**-years) / (1 - 1 / growth)) if self.discount_rate else years


def horizon_of(n: Network) -> Horizon | None:
    settings = PlanningData(n).settings
    return Horizon.from_settings(settings) if settings.years else None


def require_horizon(n: Network) -> Horizon:
    horizon = horizon_of(n)
    if horizon is None:
        raise InputError("The network has no planning horizon. Call n.coopt.set_horizon(...) first.")
    return horizon


def holds_per_year(static: pd.DataFrame) -> pd.Series:
    return number(static, PER_YEAR, 0.0) > 0


def has_totals(static: pd.DataFrame) -> pd.Series:
    """Which assets have a limit that PyPSA sums over all snapshots: on energy, or on maintenance events."""
    limited = np.isfinite(number(static, "e_sum_min")) | np.isfinite(number(static, "e_sum_max"))
    return limited | (number(static, "maintainable", 0.0) > 0)


def warn_of(component: str, names: pd.Index, cause: str) -> None:
    """One warning for some rows of a component, if there are any."""
    if len(names):
        more = f" (and {len(names) - _MOST_NAMED:,} more)" if len(names) > _MOST_NAMED else ""
        named = ", ".join(map(repr, names[:_MOST_NAMED]))
        warnings.warn(f"{component} {named}{more}: {cause}", InputWarning, stacklevel=2)


def check_period_weights(n: Network) -> None:
    """Refuse candidates without a horizon, and periods or weights other than those of their capital costs."""
    horizon = horizon_of(n)
    if horizon is None:
        if any(number(static, WAITING).notna().any() for _, _, static in sized_components(n)):
            raise InputError("The candidates need a planning horizon. Call n.coopt.set_horizon(...) first.")
        return
    periods = n.periods.tolist()
    if periods != list(horizon.years):
        raise InputError(
            f"The network's periods {periods} are not its planning years {list(horizon.years)}. "
            "Call n.coopt.set_horizon(years=...) to weigh them and offer candidates in each."
        )
    if not np.allclose(n.investment_period_weightings["objective"], horizon.weights, rtol=1e-9, atol=0):
        raise InputError(
            "The network's period weights are not those of its horizon. Change the discount rate or "
            "the final years with n.coopt.set_horizon(...), which also restores the weights."
        )
