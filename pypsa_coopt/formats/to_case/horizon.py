"""The settings of the case that a network becomes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pypsa import Network
from scipy.optimize import minimize_scalar

from pypsa_coopt.case.notes import Notes
from pypsa_coopt.core.assets import electricity_buses, text
from pypsa_coopt.core.horizon import Horizon, holds_per_year
from pypsa_coopt.core.planning_data import PlanningData
from pypsa_coopt.core.settings import Settings
from pypsa_coopt.core.technologies import SHEDDING
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.core.years import year_keys
from pypsa_coopt.model import reserves

DEFAULT_YEAR = 2030
ASSUMED = {
    "base_mva": 100.0,
    "value_of_lost_load": 10_000.0,
    "reserve_margin": 0.15,
    "reserve_shortage_penalty": 100_000.0,
    "curtailment_penalty": 0.0,
}


def case_settings(n: Network, horizon: Mapping[str, Any], notes: Notes) -> Settings:
    """The network's own settings, then those that keep its meaning. `horizon` serves where it has none."""
    stated = {"base_mva": n.meta["base_mva"]} if "base_mva" in n.meta else {}
    own = PlanningData(n).settings
    timing = {} if own.years else _horizon(n) | (dict(horizon) if not n.has_periods else {})
    settings = Settings.of({"name": n.name or "network", **timing, **ASSUMED, **stated, **own})
    weights = Horizon.from_settings(settings).weights
    if n.has_periods and not np.allclose(weights, n.investment_period_weightings["objective"], rtol=1e-6):
        listed = ", ".join(f"{weight:.6g}" for weight in weights)
        notes.append(f"A case weighs its years by span and discount rate, here {listed}, unlike the network.")
    return settings.changed(
        **_lost_load(n, settings, notes), **_reserves(n, notes), **_emission_cap(n, settings, notes)
    )


def _horizon(n: Network) -> dict[str, Any]:
    if not n.has_periods:
        year = Timeline(n).years[0] or DEFAULT_YEAR
        return {"years": [year], "lead_time": 0, "final_years": 1, "discount_rate": 0.0}
    years, weightings = n.periods.tolist(), n.investment_period_weightings
    final_years = max(round(weightings["years"].iloc[-1]), 1)

    def misfit(rate: float) -> float:
        weights = Horizon(tuple(years), 0, final_years, rate).weights.to_numpy()
        return float(np.abs(weights - weightings["objective"].to_numpy()).sum())

    rate = minimize_scalar(misfit, bounds=(0, 0.3), method="bounded", options={"xatol": 1e-12}).x
    fits = misfit(rate) < 1e-3 * weightings["objective"].sum()
    rate = round(float(rate), 7) if fits else 0.0
    return {"years": years, "lead_time": 0, "final_years": final_years, "discount_rate": rate}


def _lost_load(n: Network, settings: Settings, notes: Notes) -> dict[str, float]:
    generators = n.c["Generator"].static
    shedders = generators[(text(generators, "kind") == SHEDDING) & generators["active"]]
    if shedders.empty:
        notes.append(
            f"Unlike the network, a case may shed load, at {settings.value_of_lost_load:,.6g} per MWh."
        )
        return {}
    prices = Timeline(n).series("Generator", "marginal_cost")[shedders.index]
    price = float(prices.max().mode().max())
    unlike = shedders.loc[(prices != price).any(), "bus"]
    notes.about(
        [*unlike, *electricity_buses(n).difference(shedders["bus"], sort=False)],
        f"A case may shed load at every bus, at {price:,.6g} per MWh. That is new for",
    )
    return {"value_of_lost_load": price}


def _reserves(n: Network, notes: Notes) -> dict[str, float]:
    terms, chosen = reserves.region_terms(n), {}
    for key, values in terms.items():
        if len(values):
            chosen[str(key)] = float(values.replace(np.inf, 1e9).mode().max())
            unlike = values.index[values != chosen[str(key)]]
            notes.about(unlike, f"A case has one {key}, here {chosen[str(key)]:g}. That is new for")
    return chosen


def _emission_cap(n: Network, settings: Settings, notes: Notes) -> dict[str, float]:
    rows = n.c["GlobalConstraint"].static
    is_cap = (rows["type"] == "primary_energy") & (rows["carrier_attribute"] == "co2_emissions")
    is_cap &= (rows["sense"] == "<=") & (rows["constant"] >= 0) & (holds_per_year(rows) | (not n.has_periods))
    notes.about(rows.index[~is_cap], "These global constraints are left out")
    if not is_cap.any():
        return {}
    cap, keys = (
        float(rows.loc[is_cap, "constant"].min()),
        ["emission_cap", *year_keys(settings, "emission_cap")],
    )
    return {key: min(cap, settings.get(key, np.inf)) for key in keys}
