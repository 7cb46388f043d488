"""That the outage rates of plants and storage can be simulated, with their technologies' defaults."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pypsa_coopt.case.schema import FAILING_TABLES
from pypsa_coopt.case.table import Table, Tables
from pypsa_coopt.core.failure_columns import NO_REPAIR, NO_UNIT, PROFILE, RATE, REPAIR, UNIT


def check_failures(tables: Tables) -> None:
    technologies = tables["technologies"]
    technologies.error(technologies[UNIT] == 0, UNIT, NO_UNIT)
    for plants in _plants(tables):
        plants.error(plants[UNIT] == 0, UNIT, NO_UNIT)
        rate, repair = (_filled(plants, technologies, column) for column in (RATE, REPAIR))
        is_faulty = plants.faulty.get(REPAIR, np.False_) | plants.among(
            "technology",
            technologies.names[technologies.faulty.get(REPAIR, np.zeros(len(technologies), bool))],
        )
        lacks = (rate > 0) & ~(repair > 0) & ~is_faulty
        plants.error(lacks & plants[RATE].notna(), RATE, NO_REPAIR)
        inherited = plants["technology"][lacks & plants.lacks(RATE)]
        technologies.error(technologies.among("technology", inherited), RATE, NO_REPAIR)


def check_outage_profiles(tables: Tables, extremes: pd.DataFrame, file: str) -> None:
    """`extremes` has the `low` and the `high` of each profile of that file."""
    for plants in _plants(tables) if "technologies" in tables else ():
        rate, names = (_filled(plants, tables["technologies"], column) for column in (RATE, PROFILE))
        reach = extremes.reindex(names.tolist()).to_numpy() * rate.to_numpy(dtype=float)[:, None]
        cause = f"times its outage_profile in {file}, the rate must stay from 0 to 1"
        plants.error((rate <= 1) & ((reach[:, 0] < 0) | (reach[:, 1] > 1)), RATE, cause)


def _plants(tables: Tables) -> Iterator[Table]:
    return (tables[name] for name in FAILING_TABLES[1:] if len(tables.get(name, ())))


def _filled(plants: Table, technologies: Table, column: str) -> pd.Series:
    usual = dict(zip(technologies.names.tolist(), technologies[column].tolist(), strict=True))
    return plants[column].where(
        plants[column].notna() & (plants[column] != ""), plants["technology"].map(usual)
    )
