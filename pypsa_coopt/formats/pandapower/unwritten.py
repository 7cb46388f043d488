"""The inputs of a network that its pandapower export leaves behind."""

import re

from pypsa import Network

from pypsa_coopt.case.notes import Notes
from pypsa_coopt.core.assets import text
from pypsa_coopt.core.planning_data import PlanningData
from pypsa_coopt.formats.inputs import given_inputs
from pypsa_coopt.model.outages.equipment import CIRCUITS, EMERGENCY, GROUP, PART_OF

_LABELS_AND_SERVICE = r"bus\d*|type|carrier|control|unit|location|active|build_year|lifetime"
_BRANCH = r"[xrgb]|s_nom|s_max_pu|num_parallel"
_WRITTEN = {
    "Bus": r"v_nom|[xy]",
    "Line": rf"{_BRANCH}|length",
    "Transformer": rf"{_BRANCH}|model|tap_.*|phase_shift",
    "Generator": r"p_nom|p_(min|max)_pu|p_set|sign|marginal_cost(_quadratic)?",
    "Load": r"[pq]_set|sign",
    "StorageUnit": r"p_set|sign",
    "Store": r"p_set|sign",
    "Link": r"p_nom|p_max_pu|p_set|efficiency\d*",
    "Process": r"p_set|rate\d+",
}
_CATALOGUES = ("Carrier", "LineType", "TransformerType", "SubNetwork", "Shape", "Network")
_OUR_LIMITS = rf"(forward|reverse)_limit_mw.*|{GROUP}"
_OURS = {
    "Line": rf"{_OUR_LIMITS}|{PART_OF}",
    "Transformer": _OUR_LIMITS,
    "Link": rf"{_OUR_LIMITS}|{PART_OF}|{EMERGENCY}|{CIRCUITS}",
    "Generator": r"(fixed_om|capacity_credit|emission_intensity|retirement_cost|forced_outage_rate)(_\d+)?",
}


def note_unwritten(n: Network, notes: Notes) -> None:
    """Name all but what is known to be written, so that nothing new in PyPSA is lost in silence."""
    for component in sorted(set(n.all_components).difference(_CATALOGUES)):
        static = n.c[component].static
        if component not in _WRITTEN:
            notes.about(static.index, f"The pandapower grid has no {component}, so these are left out")
            continue
        written = f"{_LABELS_AND_SERVICE}|{_WRITTEN[component]}"
        lost = {a: names for a, names in given_inputs(n, component).items() if not re.fullmatch(written, a)}
        for column in static.columns:
            if (
                re.fullmatch(_OURS.get(component, ""), column)
                and (is_set := text(static, column) != "").any()
            ):
                lost[column] = static.index[is_set]
        notes.about(
            (name for names in lost.values() for name in names),
            f"The pandapower grid leaves out the {', '.join(lost)} of a {component}",
        )
    data = PlanningData(n)
    notes.about(data.paths.index, "The pandapower grid has no limits on paths")
    notes.about(data.policies.index, "The pandapower grid has no policies")
    notes.about(filter(None, [data.settings.outages]), "The pandapower grid has no list of outages")
