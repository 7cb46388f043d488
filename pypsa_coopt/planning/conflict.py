"""Saying, in the network's own names, why a solve gave no plan."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from pypsa_coopt.errors import SolveError
from pypsa_coopt.solver.contract import Outcome
from pypsa_coopt.solver.futures.stacking import LABELS_PER_FUTURE

if TYPE_CHECKING:
    from pypsa import Network

_MOST_NAMES = 8
_MOST_GROUPS = 20
_TIMES = ("snapshot", "year", "period")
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
    r"Adequacy-eue.*": "unserved energy must stay within the standard of adequacy",
    r"(Line|Transformer)-\w+-s-(upper|lower)": "a flow must stay within its rating",
    r"\w+-ext-\w_nom-upper": "no more than the maximum can be built",
    r"\w+-ext-\w_nom-lower": "at least the minimum must be built",
    r"\w+-\w+-p\w*-upper": "power cannot exceed what is available",
    r"\w+-\w+-p\w*-lower": "power cannot fall below its minimum",
    r"\w+-\w+-(e|state_of_charge)-(upper|lower)": "stored energy must stay within its limits",
    r"\w+-energy_balance": "stored energy carries over from hour to hour",
    r".*ramp_limit.*": "output can change only so fast",
}
"""What the model's families of constraints say. The user's own speak for themselves."""


def no_plan(networks: Network | Mapping[str, Network], step: str, outcome: Outcome) -> SolveError:
    """For a solve of one network, or of several futures at once."""
    cause = _CAUSES[outcome.status]
    if outcome.status == "time_limit" and math.isfinite(outcome.objective):
        cause = "reached the time limit" if outcome.is_cut_short else "stopped short of its gap"
    lines = [f"The {step} solve {cause}. {outcome.message}".strip()]
    if outcome.conflict:
        lines.append("These constraints cannot all hold:")
    for at, (name, n) in enumerate((networks if isinstance(networks, Mapping) else {"": networks}).items()):
        own = tuple(row % LABELS_PER_FUTURE for row in outcome.conflict if row // LABELS_PER_FUTURE == at)
        lines += [f"  in {name}: {line.strip()}" if name else line for line in _describe(n, own)]
    return SolveError(outcome.status, "\n".join(lines))


def _describe(n: Network, labels: tuple[int, ...]) -> list[str]:
    """A line for each family of constraints and year, with its assets, their buses and its snapshots."""
    groups: dict[tuple[str, str], tuple[dict[str, None], dict[str, None]]] = {}
    where = cache(lambda family, *place: _where(n, family, dict(place)))
    for family, place in _places(n, labels):
        year, snapshot = _when(n, place)
        names, snapshots = groups.setdefault((family, year), ({}, {}))
        asset = [(dim, value) for dim, value in place.items() if dim not in _TIMES]
        names[where(family, *asset)] = snapshots[snapshot] = None
    lines = []
    for (family, year), (names, snapshots) in groups.items():
        when = ", ".join(filter(None, [year and f"year {year}", _listed(snapshots, "snapshot ")]))
        lines.append(f"  {_meaning(family)}{_listed(names, ': ')}" + (f" ({when})" if when else ""))
    more = len(lines) - _MOST_GROUPS
    return lines[:_MOST_GROUPS] + ([f"  and {more} more"] if more > 0 else [])


def _places(n: Network, labels: tuple[int, ...]) -> Iterator[tuple[str, dict[Any, Any]]]:
    """Each row's family and coordinates. linopy's own search takes minutes for a conflict over a year."""
    numbers, found = np.array(labels), {}
    for family, rows in n.model.constraints.items():
        first, end = rows.range
        if len(own := numbers[(first <= numbers) & (numbers < end)]):
            grid = rows.labels
            indices = np.unravel_index(own - first, grid.shape) if grid.dims else ()
            coords = [grid.get_index(dim)[at] for dim, at in zip(grid.dims, indices, strict=True)]
            for label, *place in zip(own, *coords, strict=True):
                found[label] = family, dict(zip(grid.dims, place, strict=True))
    return map(found.__getitem__, labels)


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
    names = [str(value) for value in place.values()]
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
