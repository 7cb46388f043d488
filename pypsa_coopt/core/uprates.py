"""Uprates, such as reconductoring: candidates that raise the rating of a line, and carry nothing themselves.

Each vintage is a link with no flow. Its size is its circuits times `circuit_mw`, as for any candidate.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pypsa_coopt.core import assets
from pypsa_coopt.core.derived import PASSIVE
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.errors import InputError, Problem

if TYPE_CHECKING:
    from pypsa import Network

UPRATE, TARGET = "uprate", "uprates"
"""The `kind` of such a link, and the column that names its line."""
SHARES = ("uprate_forward_pu", "uprate_reverse_pu")
"""The MW of rating for each MW of size, from the link's `bus0` to its `bus1`, and back."""
PROFILE = "uprate_pu"
"""The series that multiplies both, for a dynamic rating."""


def is_uprate(links: pd.DataFrame) -> pd.Series:
    return (assets.text(links, "kind") == UPRATE) & (assets.text(links, "candidate") != "")


class Uprates:
    """Those of a network. `table` has, by link, the `component` and the `line` that it uprates."""

    def __init__(self, n: Network) -> None:
        links = n.c["Link"].static
        self.n, self._links = n, links[is_uprate(links) & links["active"]]
        rows = [self._line_of(link) for _, link in self._links.iterrows()]
        self.table = pd.DataFrame(rows, self._links.index, ["component", "line", "is_reversed"])

    def __bool__(self) -> bool:
        return not self.table.empty

    def _line_of(self, link: pd.Series) -> tuple[str, str, bool]:
        """Names are unique within a component only, so the ends decide."""
        name = link.get(TARGET, "")
        for component in (*PASSIVE, "Link"):
            static = self.n.c[component].static
            if name in static.index:
                start, end = static.loc[name, ["bus0", "bus1"]]
                if {start, end} == {link["bus0"], link["bus1"]}:
                    return component, name, start != link["bus0"]
        cause = f"the network has no such line between {link['bus0']} and {link['bus1']}"
        raise InputError(Problem(cause, f"candidate line {link['candidate']!r}", column=TARGET, value=name))

    def per_mw(self, timeline: Timeline, after_outage: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """By snapshot and uprate, what a MW of its size adds along its line, and against it."""
        links = self._links
        share = timeline.series("Link", PROFILE)[links.index].to_numpy()
        share = share * timeline.spread(timeline.active("Link").loc[links.index]).to_numpy()
        if after_outage:
            ratio = assets.number(links, "emergency_mw") / assets.number(links, "circuit_mw")
            share = share * ratio.fillna(1.0).to_numpy()
        own, other = (assets.number(links, column).to_numpy() for column in SHARES)
        is_reversed = self.table["is_reversed"].to_numpy(dtype=bool)
        return share * np.where(is_reversed, other, own), share * np.where(is_reversed, own, other)

    def added_mw(
        self, timeline: Timeline, component: str, sizes: pd.Series, after_outage: bool = False
    ) -> list[np.ndarray]:
        """By snapshot and asset of a component, forward and in reverse, if the links have these sizes."""
        lines = self.n.c[component].static.index
        if not (own := (self.table["component"] == component).to_numpy(dtype=bool)).any():
            return [np.zeros((1, len(lines)))] * 2
        mw = sizes[self.table.index[own]].to_numpy(dtype=float)[:, None]
        on_line = mw * (self.table["line"].to_numpy()[own, None] == lines.to_numpy())
        return [side[:, own] @ on_line for side in self.per_mw(timeline, after_outage)]

    def most_mw(self, timeline: Timeline, component: str) -> pd.Series:
        """By asset of a component, the most that any plan adds to its usual rating, in any snapshot."""
        links, lines = self._links, self.n.c[component].static.index
        if not self:
            return pd.Series(0.0, lines)
        fixed, candidate = assets.fixed_size(self.n, "Link")[links.index], links["candidate"]
        room = links["p_nom_max"].where(links["p_nom_extendable"], 0.0)
        size = np.maximum(room.groupby(candidate).max(), fixed.groupby(candidate).sum())
        # At least 1, so that the figure is the same on any sample of the hours.
        highest = timeline.series("Link", PROFILE)[links.index].max().clip(lower=1.0).groupby(candidate).max()
        line = self.table["line"].where(self.table["component"] == component).groupby(candidate).first()
        return (size * highest).groupby(line).sum().reindex(lines, fill_value=0.0)
