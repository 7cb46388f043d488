"""The standard of one future: its years, and the rows that they write into its models."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pypsa_coopt.core import assets
from pypsa_coopt.core.planning_data import PlanningData
from pypsa_coopt.errors import InputWarning
from pypsa_coopt.model.adequacy import CutRows, decided_sizes, define_eue_limits, yearly_sizes
from pypsa_coopt.model.build import Callback
from pypsa_coopt.planning.adequacy.limits import Standard
from pypsa_coopt.planning.adequacy.model import AdequacyModel
from pypsa_coopt.planning.adequacy.moves import SizeLimits
from pypsa_coopt.planning.adequacy.network import hours_to_simulate
from pypsa_coopt.planning.adequacy.year import Figures, YearlyStandard
from pypsa_coopt.planning.display import with_error, year_name
from pypsa_coopt.planning.options import SolveOptions
from pypsa_coopt.planning.progress import Progress
from pypsa_coopt.planning.routing import compile_for
from pypsa_coopt.solver import precompile

if TYPE_CHECKING:
    from pypsa import Network


class FutureStandard:
    def __init__(
        self,
        n: Network,
        modelled: Sequence[Network],
        standard: Standard,
        options: SolveOptions,
        callback: Callback | None,
        progress: Progress,
    ) -> None:
        self.standard, self._modelled, self._progress = standard, modelled, progress
        self._labels, self._fixed = yearly_sizes(modelled[0])
        with progress.step("building the model of adequacy"):
            self._model = AdequacyModel(n, hours_to_simulate(n, None), options, callback)
        if self._model.failing.empty:
            message = "No plant has a forced_outage_rate, so the standard of adequacy counts no failures."
            warnings.warn(message, InputWarning, stacklevel=2)
        for code in (precompile.KERNEL, precompile.SIMULATION):
            compile_for(code, progress)
        settings = PlanningData(n).settings
        given = settings.seed, settings.simulated_years
        self._years = [
            YearlyStandard(self._model, year, self._labels[year] >= 0, standard, given, options.resources)
            for year in self._labels
        ]
        self._written = b""
        self._is_part = pd.concat(
            {name: _is_part(modelled[0], name) for name in self._labels.index.unique(0)}
        )
        self.moves = SizeLimits(self._is_part)

    def free_moves(self) -> None:
        self.moves = SizeLimits(self._is_part)

    def sizes(self, decisions: pd.Series) -> pd.DataFrame:
        return decided_sizes(self._labels, self._fixed, decisions)

    @cached_property
    def out_of_reach(self) -> dict[int, Figures]:
        """The years that miss the standard with all that exists, and in which nothing new can serve."""
        n, found = self._modelled[0], {}
        is_new = pd.concat({name: assets.is_extendable(n, name) for name in self._labels.index.unique(0)})
        whole = pd.concat({name: assets.fixed_size(n, name) for name in self._labels.index.unique(0)})
        sizes = self._fixed + (self._labels >= 0).mul(whole.replace(np.inf, 0.0), axis=0)
        for year in (one for one in self._years if not (is_new & (self._labels[one.year] >= 0)).any()):
            with self._progress.doing(f"simulating {year_name(year.year)}"):
                if not self.standard.is_met(figures := year.confirm(sizes, is_last=True)):
                    found[year.year] = figures
        if 0 < len(found) < len(self._years):
            years = ", ".join(map(str, found))
            message = f"No plan has an {self.standard.text} in {years}, since nothing new can serve by then."
            warnings.warn(message, InputWarning, stacklevel=2)
        return found

    @property
    def years(self) -> list[YearlyStandard]:
        """Those that a plan can bring to the standard."""
        return [one for one in self._years if one.year not in self.out_of_reach]

    def _rows(self, share: float | None) -> tuple[dict[int, CutRows], bytes]:
        if share is None:
            return {}, b""
        rows = {}
        for one in self.years:
            both = zip(one.rows(share), self.moves.rows(one.year, one.decided), strict=True)
            rows[one.year] = CutRows(*map(np.concatenate, both))
        return rows, b"".join(part.tobytes() for own in rows.values() for part in own)

    @property
    def has_new_rows(self) -> bool:
        return self._rows(1.0)[1] != self._written

    def write_rows(self, share: float | None) -> bool:
        """For that share of each target, or none at all. Returns whether they are other ones than before."""
        rows, content = self._rows(share)
        if is_changed := content != self._written:
            for n in self._modelled:
                define_eue_limits(n, rows)
        self._written = content
        return is_changed

    def count_untrained(self, sizes: pd.DataFrame, step: str, may_loosen: bool) -> int:
        """The planning years in which a plan fails on the training years."""
        with self._progress.doing(f"{step}: simulating for cuts"):
            return sum(not year.train(sizes, may_loosen) for year in self.years)

    def count_unconfirmed(self, sizes: pd.DataFrame, step: str) -> int:
        count = 0
        for year in self.years:
            with self._progress.doing(f"{step}: simulating {year_name(year.year)}"):
                found = year.confirm(sizes)
            self._progress.done(
                f"{step}, {year_name(year.year)} in {found.simulated_years:,} fresh years: "
                f"LOLE {with_error(found.lole, found.lole_error)} days, "
                f"EUE {with_error(found.eue, found.eue_error)} MWh"
            )
            count += not self.standard.is_met(found)
        return count

    def table(self, decisions: pd.Series) -> pd.DataFrame:
        """A plan's figures in the years that confirmed it, or else in fresh ones."""
        sizes = self.sizes(decisions)
        rows = [self.out_of_reach.get(one.year) or one.confirm(sizes, is_last=True) for one in self._years]
        return pd.DataFrame(rows).assign(is_met=[self.standard.is_met(row) for row in rows])


def _is_part(n: Network, component: str) -> pd.Series:
    names = n.c[component].static.index
    if component == "Link":
        return ~assets.is_transmission(n, component)
    return pd.Series(component in ("Store", "Process"), names)
