"""With `contingencies = "all"`: which plants fail, and which make up for a lost plant or link."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pypsa_coopt.core import assets
from pypsa_coopt.core.cycling import SHEDDING_CARRIER
from pypsa_coopt.core.planning_data import PlanningData
from pypsa_coopt.core.plants import area_of
from pypsa_coopt.core.technologies import DISPATCHABLE, MOTOR_LOAD, SHEDDING, with_technology
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.core.years import by_year
from pypsa_coopt.model.reserves import REGION_COLUMN

if TYPE_CHECKING:
    from pypsa import Network

AREA = "outage_area"
"""On the buses, it takes the place of their region."""


def fails_all(n: Network) -> bool:
    return PlanningData(n).settings.contingencies == "all"


def outage_areas(n: Network) -> pd.Series:
    """Each bus's region. The buses that have none are one area."""
    columns = (area_of(n, column) for column in (AREA, REGION_COLUMN, "region"))
    return next((areas for areas in columns if (areas != "").any()), area_of(n, AREA))


class PlantOutages:
    """Of the generators that exist before any plan. Tables have a row for each, and a column per year."""

    def __init__(self, timeline: Timeline) -> None:
        n, static = timeline.n, with_technology(timeline.n, "Generator")
        kind, size = assets.text(static, "kind"), assets.existing_size(n, "Generator")
        sheds = (kind == "") & assets.text(static, "carrier").str.contains(SHEDDING_CARRIER, case=False)
        is_plant = ~(sheds | kind.isin([SHEDDING, MOTOR_LOAD])) & static["bus"].isin(
            assets.electricity_buses(n)
        )
        is_plant &= np.isfinite(size) & (static["sign"] == 1)
        share = by_year(static, "in_service", timeline.years, 1.0) * timeline.active("Generator")
        self.capacity, self.bus = share.mul(size, axis=0)[is_plant], static["bus"][is_plant]
        is_steady = ~static.index.isin(n.c["Generator"].dynamic["p_max_pu"].columns)
        responds = (kind == DISPATCHABLE) | ((kind == "") & is_steady)
        self.response = self.capacity.mul(responds[is_plant], axis=0)
        """The MW in proportion to which each makes up a loss in its island."""
        rank = self.capacity.groupby(self.bus.map(outage_areas(n))).rank(method="first", ascending=False)
        is_largest = (rank == 1) & (self.capacity > 0)
        self.fails = is_largest[is_largest.any(axis=1)]
        """Only those that are the largest of their area in some year."""
