"""AC candidates as corridors: a candidate's vintages taken together, and counted in circuits."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pypsa_coopt.core.assets import fixed_size, is_extendable, number, text
from pypsa_coopt.core.planning_data import PlanningData
from pypsa_coopt.core.storage import STORAGE
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.core.uprates import UPRATE
from pypsa_coopt.errors import InputError, Problem

if TYPE_CHECKING:
    from pypsa import Network

NOISE_CIRCUITS = 1e-6
SHIFTER = "phase_shifter"
"""On a link, 1 if its circuits are built with phase shifters."""
WITH_SHIFTER = " with phase shifter"
_SHARED = ["bus0", "bus1", "x_pu", "circuit_mw"]


def base_mva(n: Network) -> float:
    return float(PlanningData(n).settings.base_mva)


def ac_vintages(n: Network) -> pd.DataFrame:
    """The links that stand for new AC circuits: `candidate`, `bus0`, `bus1`, `x_pu` and `circuit_mw`.

    A candidate's circuits that have a `phase_shifter` are a `corridor` of their own.
    """
    links = n.c["Link"].static
    candidate = text(links, "candidate")
    table = links[["bus0", "bus1"]].assign(
        candidate=candidate, x_pu=number(links, "x_pu"), circuit_mw=number(links, "circuit_mw")
    )
    table[SHIFTER] = has_shifter(links)
    table["corridor"] = candidate.mask(table[SHIFTER], candidate + WITH_SHIFTER)
    chosen = (candidate != "") & ~text(links, "kind").isin(["dc", UPRATE, STORAGE]) & links["active"]
    return table[chosen & bool(PlanningData(n))]


def has_shifter(links: pd.DataFrame) -> pd.Series:
    return (text(links, "candidate") != "") & (pd.to_numeric(text(links, SHIFTER), errors="coerce") == 1)


def check_vintages(vintages: pd.DataFrame) -> None:
    """Refuse AC candidates that cannot obey KVL."""
    cause = "an AC candidate needs a reactance other than zero to obey KVL; give it one, or kind = dc"
    lacking = vintages.loc[~np.isfinite(vintages["x_pu"]) | (vintages["x_pu"] == 0), "candidate"].unique()
    problems = [Problem(cause, f"candidate line {name!r}", column="x_pu") for name in lacking]
    variants = vintages.groupby("candidate")[_SHARED].nunique().stack()
    problems += [
        Problem("must be the same in every decision year", f"candidate line {name!r}", column=column)
        for name, column in variants.index[variants > 1]
    ]
    if problems:
        raise InputError(problems)


class Corridors:
    """The AC candidates of a network. Yearly tables have a row per corridor and a column per year."""

    def __init__(self, timeline: Timeline, vintages: pd.DataFrame) -> None:
        check_vintages(vintages)
        self.n, self.timeline, self.vintages = timeline.n, timeline, vintages
        self.static = vintages.groupby("corridor", sort=False)[[*_SHARED, "candidate", SHIFTER]].first()
        self.names = self.static.index
        self.active = timeline.active("Link").loc[vintages.index]

    def most_shift(self) -> pd.Series:
        """Of each corridor's phase shifters, in radians times `base_mva`."""
        degrees = PlanningData(self.n).settings.phase_shifter_degrees
        return self.static[SHIFTER] * np.radians(degrees) * base_mva(self.n)

    def circuits(self, size: pd.Series) -> pd.DataFrame:
        """The circuits in service by year, if the links have these sizes."""
        built = size[self.vintages.index] / self.vintages["circuit_mw"]
        return self._gather(self.active.mul(built, axis=0), "sum")

    def fixed_circuits(self) -> pd.DataFrame:
        circuits = self.circuits(fixed_size(self.n, "Link"))
        return circuits.where(circuits > NOISE_CIRCUITS, 0.0)

    def is_open(self) -> pd.DataFrame:
        """Whether the solve decides how many circuits are in service, by year."""
        extendable = is_extendable(self.n, "Link")[self.vintages.index]
        return self._gather(self.active.mul(extendable, axis=0), "sum") > 0

    def most_circuits(self) -> pd.Series:
        """`max_circuits`, which holds for all decision years together."""
        limit = self.n.c["Link"].static["p_nom_max"][self.vintages.index] / self.vintages["circuit_mw"]
        return np.floor(self._gather(limit, "max") + NOISE_CIRCUITS)

    def ratings(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The most MW that one circuit may carry forward and in reverse, by year."""

        def rating(attr: str, sign: int) -> pd.DataFrame:
            per_mw = sign * self.timeline.series("Link", attr)[self.vintages.index]
            yearly = per_mw.groupby(self.timeline.year_of).max().T.clip(lower=0.0)
            return self._gather(yearly.mul(self.vintages["circuit_mw"], axis=0), "max")

        return rating("p_max_pu", 1), rating("p_min_pu", -1)

    def members(self, weight: pd.Series | float = 1.0) -> pd.DataFrame:
        """Each corridor's vintages, for `sum_by`."""
        return pd.DataFrame(
            {"group": self.vintages["corridor"], "name": self.vintages.index, "weight": weight}
        )

    def _gather(self, by_vintage: pd.DataFrame | pd.Series, how: str) -> pd.DataFrame:
        return by_vintage.groupby(self.vintages["corridor"]).agg(how).reindex(self.names)
