"""What a study of outages did not fail, in words. Every claim of security takes them from here."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pypsa_coopt.core import assets
from pypsa_coopt.model.outages import equipment as pieces
from pypsa_coopt.model.outages.plants import fails_all

if TYPE_CHECKING:
    from pypsa import Network

SPLITS = "skipped: it splits the grid"
_SPLITTING = "equipment whose loss splits the grid"
_MOST_NAMED = 8
_NOISE_MW = 1e-6


class Unfailed:
    def __init__(self, solved: Network, outages: pd.DataFrame | None) -> None:
        """`outages` has each `outage` that was studied, and its `status`; None if they were not recorded."""
        table = pieces.equipment(solved)
        sizes = [assets.solved_size(solved, c).where(solved.c[c].static["active"]) for c in pieces.BRANCHES]
        table = table[np.concatenate(sizes) > _NOISE_MW]
        self._plants = pieces.SMALLER_PLANTS if fails_all(solved) else pieces.PLANTS
        self._splitting: list[str] | None = None
        if outages is not None:
            self._splitting = outages.loc[outages["status"] == SPLITS, "outage"].unique().tolist()
        named = (pieces.LINKS, pieces.HYBRIDS, pieces.EQUIVALENTS, pieces.SWITCHES, pieces.UNLISTED)
        by_kind = {kind: table.loc[table["spared"] == kind, "outage"].unique().tolist() for kind in named}
        self._spared = {kind: names for kind, names in by_kind.items() if names}

    @property
    def claim(self) -> str:
        """The kinds, to follow a cost."""
        *others, last = [self._plants, *self._spared, *([] if self._splitting == [] else [_SPLITTING])]
        listing = f"{', '.join(others)} and {last}" if others else last
        return f"secure against single outages except those of {listing}"

    @property
    def text(self) -> str:
        """The kinds and their names, in whole sentences."""
        kinds = [self._plants, *(f"{kind} ({_some(names)})" for kind, names in self._spared.items())]
        text = f"Not failed: {'; '.join(kinds)}."
        if self._splitting is None:
            return f"{text} Outages that would split the grid are skipped."
        if self._splitting:
            return f"{text} These outages would split the grid, and are skipped: {_some(self._splitting)}."
        return text


def _some(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more
