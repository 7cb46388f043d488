"""Generators, candidate generators and loads: from the tables of a case to PyPSA's."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_coopt.assemble.vintages import CAPITAL
from pypsa_coopt.core.assets import number, text
from pypsa_coopt.core.technologies import CURTAILABLE, HEAT_RATE, MOTOR_LOAD
from pypsa_coopt.core.years import as_overrides, by_year, renamed, split_year, year_keys


def load_assets(loads: pd.DataFrame) -> pd.DataFrame:
    described = pd.DataFrame({"bus": loads["bus"], "source_profile": text(loads, "profile")})
    return described.join(renamed(loads, "mw", "source_mw", 0.0))


def existing_generator_assets(generators: pd.DataFrame, technologies: pd.DataFrame) -> pd.DataFrame:
    """`p_nom` is a plant's largest capacity, and `in_service` the share of it in each year."""
    changes = [split_year(key)[1] or 0 for key in year_keys(generators, "capacity_mw")]
    capacity = by_year(generators, "capacity_mw", changes, 0.0)
    p_nom = capacity.max(axis=1)
    share = capacity.div(p_nom.where(p_nom > 0), axis=0).fillna(1.0)

    running = (share > 0).to_numpy()
    bounds = np.append(changes, np.inf)
    start = bounds[running.argmax(axis=1)]
    end = bounds[len(changes) - running[:, ::-1].argmax(axis=1)]
    assets = _generator_assets(generators, technologies).join(as_overrides(share, "in_service"))
    return assets.assign(p_nom=p_nom, build_year=start.astype(int), lifetime=end - start)


def candidate_generator_assets(candidates: pd.DataFrame, technologies: pd.DataFrame) -> pd.DataFrame:
    """One row per candidate, for `as_vintages`."""
    assets = _generator_assets(candidates, technologies).join(renamed(candidates, "capex", CAPITAL))
    return assets.assign(
        p_nom_max=number(candidates, "max_mw", np.inf),
        site=text(candidates, "site"),
        site_max_mw=number(candidates, "site_max_mw"),
        lead_time=number(candidates, "lead_time"),
        first_year=number(candidates, "first_year"),
        lifetime=number(candidates, "lifetime", np.inf),
    )


def technology_columns(technology: pd.DataFrame, plants: pd.DataFrame) -> pd.DataFrame:
    """What plants with their heat rates take from their rows of `technologies`."""
    by_kind = (technology["kind"] == CURTAILABLE).astype(float)
    intensity = renamed(plants, HEAT_RATE, "emission_intensity")
    columns = [
        number(technology, "renewable").fillna(by_kind).rename("renewable"),
        renamed(technology, "capacity_credit", "capacity_credit", 0.0),
        intensity.mul(number(technology, "emission_rate", 0.0), axis=0),
    ]
    return pd.concat(columns, axis=1)


def _generator_assets(generators: pd.DataFrame, technologies: pd.DataFrame) -> pd.DataFrame:
    technology = technologies.loc[generators["technology"]].set_axis(generators.index)
    costed = (technology["kind"] != MOTOR_LOAD).astype(float)
    heat_rate = renamed(generators, "heat_rate", HEAT_RATE, 0.0).mul(costed, axis=0)
    described = pd.DataFrame(
        {
            "bus": generators["bus"],
            "carrier": generators["technology"],
            "kind": technology["kind"],
            "source_profile": text(generators, "profile"),
            "source_fuel": text(generators, "fuel"),
        }
    )
    yearly = [
        renamed(generators, "fom", "fixed_om", 0.0).mul(costed, axis=0),
        renamed(generators, "vom", "source_vom", 0.0).mul(costed, axis=0),
        heat_rate,
    ]
    return pd.concat([described, technology_columns(technology, heat_rate), *yearly], axis=1)
