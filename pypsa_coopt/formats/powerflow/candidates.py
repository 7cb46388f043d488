"""The candidate lines that a power-flow case lists, on a network that has no years to plan for yet."""

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_coopt.assemble.branches import EQUIVALENT_ANGLE_LIMIT, candidate_line_assets
from pypsa_coopt.assemble.vintages import add_assets
from pypsa_coopt.case.notes import Notes, unique_names
from pypsa_coopt.formats.powerflow.branches import outage_columns, per_mw, with_flow_limits
from pypsa_coopt.formats.powerflow.system import PowerSystem


def add_candidates(n: Network, system: PowerSystem, notes: Notes) -> None:
    """Add each as an inactive link, like any candidate that cannot be built within the horizon.

    One hour cannot pay for a line, and the optimum stays that of the DC optimal power flow.
    """
    if system.candidates.empty:
        return
    branches = per_mw(system.candidates, system.base_mva, notes)
    notes.about(branches.index[branches["shift"] != 0], "Candidate lines lose their phase shift")
    branches = with_flow_limits(branches.assign(shift=0.0), notes)
    limits = pd.DataFrame({"max_mw": branches["upper"], "reverse_max_mw": -branches["lower"]})
    notes.about(limits.index[(limits < 0).any(axis=1)], "Candidate lines lose their least flow")
    degrees = np.degrees(EQUIVALENT_ANGLE_LIMIT)
    notes.about(
        limits.index[np.isinf(limits).any(axis=1)],
        f"Candidate lines with no limit are rated for an angle of {degrees:.0f} degrees",
    )
    limits = limits.mask(np.isinf(limits), EQUIVALENT_ANGLE_LIMIT / branches["x"].abs(), axis=0)
    table = limits.clip(lower=0.0).assign(
        from_bus=branches["bus0"],
        to_bus=branches["bus1"],
        cost=branches["cost"],
        max_circuits=1.0,
        x_pu=branches["x"] * system.base_mva,
    )
    links = candidate_line_assets(table, whole_circuits=False).assign(origin=branches["origin"])
    links = links.join(outage_columns(branches))
    links = links.set_axis(unique_names(links.index, n.c["Link"].static.index))
    add_assets(n, "Link", links.assign(candidate=links.index, decision_year=np.nan, active=False))
    notes.about(
        links.index,
        "Candidate lines are offered once there are years to plan for, as after `init --from`. Set "
        "whole_circuits and candidate_kvl to build them whole and as real lines",
    )
