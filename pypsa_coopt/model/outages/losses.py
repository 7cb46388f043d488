"""What each outage takes of each branch."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from pypsa_coopt.model.kvl.corridors import NOISE_CIRCUITS

_ROUNDING = 1e-9


class Losses(NamedTuple):
    """An entry for each outage and branch that it takes from, in the order of the outages."""

    outage: np.ndarray
    """An outage goes by the number of its first branch."""
    branch: np.ndarray
    share: np.ndarray
    """Above 0, and 1 for the whole branch."""
    partner: np.ndarray
    """The branch whose loss this one makes up to one circuit, or -1."""


class Outages:
    """An outage takes one circuit from each line of a piece of equipment, or all if there is less.

    A candidate's vintages are one line. Its circuits with phase shifters fail in an outage of their own.
    Where one kind has less than a circuit, the other makes up the rest: splitting a line gains nothing.
    """

    def __init__(self, branches: pd.DataFrame) -> None:
        """`branches` are those of a `Grid`."""
        failing = branches[branches["spared"] == ""].reset_index(names="branch")
        is_candidate = (failing["source"] == "candidate") & (failing["component"] != "Link")
        failing["line"] = np.where(is_candidate, -1 - pd.factorize(failing["known"])[0], failing["branch"])
        steered = failing[failing["piece"].isin(failing.loc[failing["has_shifter"], "piece"])]
        table = pd.concat(
            part.assign(kind=kind, leads=part["has_shifter"] == kind)
            for kind, part in ((False, failing), (True, steered))
        )
        table = table.reset_index(drop=True)
        leader = table["branch"].astype(float).where(table["leads"])
        table["outage"] = leader.groupby([table["piece"], table["kind"]]).transform("min")
        table["partner"] = (
            leader.groupby([table["outage"], table["line"]]).transform("min").mask(table["leads"])
        )
        table = table.dropna(subset="outage").sort_values(["outage", "branch"])
        self._outage, self._branch, self._partner = (
            table[column].fillna(-1).to_numpy(dtype=int) for column in ("outage", "branch", "partner")
        )
        self._leads = table["leads"].to_numpy(dtype=bool)
        self._line = table.groupby(["outage", "line"]).ngroup().to_numpy(dtype=int)

    def losses(self, circuits: np.ndarray) -> Losses:
        """With these circuits in service in each branch."""
        own = circuits[self._branch]
        leading, others = (
            np.bincount(self._line, own * is_in)[self._line] for is_in in (self._leads, ~self._leads)
        )
        rest = np.where(leading < 1 - NOISE_CIRCUITS, 1 - leading, 0.0)
        taken, held = np.where(self._leads, 1.0, rest), np.where(self._leads, leading, others)
        share = np.divide(taken, held, out=np.ones(len(own)), where=held > taken * (1 + _ROUNDING))
        happens = np.isin(self._outage, self._outage[self._leads & (own > 0)])
        kept = happens & (own > 0) & (share > 0)
        return Losses(self._outage[kept], self._branch[kept], share[kept], self._partner[kept])
