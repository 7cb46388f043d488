"""A power-flow case, reduced to what its DC optimal power flow depends on."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from pypsa_coopt.model.outages.equipment import HELPER as HELPER
from pypsa_coopt.model.outages.equipment import NEVER as NEVER
from pypsa_coopt.model.outages.equipment import PART_OF as PART_OF

POWER_FLOW = "power_flow_mw"
"""The column with the file's own dispatch. PyPSA's `p_set` would pin the optimum to it."""
CONSTANT_COST = "constant cost"
"""The carrier of the generators that inject nothing, and carry the constant of a cost curve."""
LARGEST = 1e12
"""No figure of a real grid is larger."""


@dataclass(frozen=True)
class PowerSystem:
    """What is in service. Tables are indexed by unique names; `origin` says where a row came from."""

    name: str
    base_mva: float
    buses: pd.DataFrame
    """`kv`, `reference_angle` (degrees; NaN unless a slack bus), and any columns to keep on the network."""
    branches: pd.DataFrame
    """`bus0`, `bus1`, `r` and `x` (per unit), `tap`, `shift`, `angle_min` and `angle_max` (degrees),
    `rating` (MW), `transformer`, `origin`. A limit that does not apply is infinite.

    Optional, for outages: `emergency` (MW, from `emergency_ratings`), `circuits`, and `outage_group`, which
    is the same on all branches of one piece of equipment, and `NEVER` on a switch."""
    loads: pd.DataFrame
    """`bus`, `mw`."""
    units: pd.DataFrame
    """`bus`, `carrier`, `p_min`, `p_max`, `dispatch`, `cost` (a curve), `slack`, `origin`."""
    dc_lines: pd.DataFrame
    """`bus0`, `bus1`, `efficiency`, `origin`, and at `bus0`: `p_min`, `p_max`, `dispatch`, `cost`."""
    candidates: pd.DataFrame = field(default_factory=pd.DataFrame)
    """Branches that could be built, once each: the columns of `branches`, and `cost`."""


def islands(buses: pd.Index, *joins: pd.DataFrame) -> pd.Series:
    """The number of each bus's island, as tables with `bus0` and `bus1` join them."""
    ends = [np.concatenate([buses.get_indexer(pd.Index(t[end])) for t in joins]) for end in ("bus0", "bus1")]
    graph = coo_array((np.ones(len(ends[0])), (ends[0], ends[1])), shape=(len(buses), len(buses)))
    return pd.Series(connected_components(graph, directed=False)[1], index=buses)
