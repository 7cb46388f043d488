"""Saying, in the network's own names, why a solve gave no plan."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from pypsa_coopt.errors import SolveError
from pypsa_coopt.solver.contract import Outcome

if TYPE_CHECKING:
    from pypsa import Network

_MOST_NAMES = 8
_MOST_GROUPS = 20
_CAUSES = {
    "infeasible": "is infeasible",
    "unbounded": "is unbounded: some asset with a negative cost has no limit",
    "time_limit": "reached the time limit before it found any plan",
    "failed": "failed",
}
_MEANINGS = {
    r"Bus-.*nodal_balance": "supply must meet demand",
    r"Shedding-p-upper": "no more than the demand can be shed",
    r"Kirchhoff-Voltage-Law": "flows must obey Kirchhoff's voltage law",
    r"Corridor-kvl-.*": "new circuits must obey Kirchhoff's voltage law",
    r"Outage-limit": "flows must stay within their ratings after an outage",
    r"(Line|Transformer)-\w+-s-(upper|lower)": "a flow must stay within its rating",
    r"\w+-\w+-p\w*-upper": "power cannot exceed what is available",
    r"\w+-\w+-p\w*-lower": "power cannot fall below its minimum",
    r"\w+-\w+-(e|state_of_charge)-(upper|lower)": "stored energy must stay within its limits",
    r"\w+-ext-\w_nom-upper": "no more than the maximum can be built",
    r"\w+-ext-\w_nom-lower": "at least the minimum must be built",
    r"\w+-energy_balance": "stored energy carries over from hour to hour",
    r".*ramp_limit.*": "output can change only so fast",
}
"""What the model's families of constraints say. The user's own speak for themselves."""


def no_plan(n: Network, step: str, outcome: Outcome) -> SolveError:
    cause = _CAUSES[outcome.status]
    if outcome.status == "time_limit" and math.isfinite(outcome.objective):
        cause = "reached the time limit" if outcome.is_cut_short else "stopped short of its gap"
    lines = [f"The {step} solve {cause}. {outcome.message}".strip()]
    if outcome.conflict:
        lines += ["These constraints cannot all hold:", *_describe(n, outcome.conflict)]
    return SolveError(outcome.status, "\n".join(lines))


def _describe(n: Network, labels: tuple[int, ...]) -> list[str]:
    """A line for each family of constraints and year, with its assets, their buses and its snapshots."""
    groups: dict[tuple[str, str], tuple[dict[str, None], dict[str, None]]] = {}
    for family, place in n.model.constraints.get_label_position(list(labels)):
        year, snapshot = _when(n, place)
        names, snapshots = groups.setdefault((family, year), ({}, {}))
        names[_where(n, family, place)] = snapshots[snapshot] = None
    lines = []
    for (family, year), (names, snapshots) in groups.items():
        when = ", ".join(filter(None, [year and f"year {year}", _listed(snapshots, "snapshot ")]))
        lines.append(f"  {_meaning(family)}{_listed(names, ': ')}" + (f" ({when})" if when else ""))
    more = len(lines) - _MOST_GROUPS
    return lines[:_MOST_GROUPS] + ([f"  and {more} more"] if more > 0 else [])


def _meaning(family: str) -> str:
    """PyPSA's name stays beside the words, for those who look into `n.model`."""
    return next(
        (f"{text} [{family}]" for form, text in _MEANINGS.items() if re.fullmatch(form, family)), family
    )


def _when(n: Network, place: Mapping[str, Any]) -> tuple[str, str]:
    snapshot = place.get("snapshot", "")
    if n.has_periods and isinstance(snapshot, tuple):
        return str(snapshot[0]), str(snapshot[1])
    return str(place.get("year", place.get("period", ""))), str(snapshot)


def _where(n: Network, family: str, place: Mapping[str, Any]) -> str:
    component = family.split("-")[0]
    names = [str(value) for dim, value in place.items() if dim not in ("snapshot", "year", "period")]
    if component == "Bus":
        return f"bus {' '.join(names)}"
    if family == "Kirchhoff-Voltage-Law":
        return ""  # The number of a loop tells the user nothing.
    if component in n.all_components and place.get("name") in n.c[component].static.index:
        buses = n.c[component].static.filter(regex=r"^bus[01]?$").loc[place["name"]]
        return f"{place['name']} at {' and '.join(buses)}" if len(buses) else str(place["name"])
    return " ".join(names)


def _listed(items: Mapping[str, None], prefix: str) -> str:
    names = [name for name in items if name]
    more = f" and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else ""
    return f"{prefix}{', '.join(names[:_MOST_NAMES])}{more}" if names else ""
