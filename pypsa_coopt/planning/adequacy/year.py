"""One planning year on its way to a standard.

Cuts come from the same *training* years at every plan, so they bound one convex function. A plan that meets
the standard in those is then tried on further years. If it fails there, they join the training years.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from pypsa_coopt.model.adequacy import CutRows
from pypsa_coopt.planning.adequacy.counting import Questions, Tangents
from pypsa_coopt.planning.adequacy.cuts import DailyBounds
from pypsa_coopt.planning.adequacy.limits import Standard
from pypsa_coopt.planning.adequacy.model import AdequacyModel
from pypsa_coopt.planning.adequacy.sampling import Sampler
from pypsa_coopt.planning.adequacy.tally import METRICS, SYSTEM, Tally
from pypsa_coopt.solver.arrays import picker
from pypsa_coopt.solver.contract import Resources

_STREAM = 1
"""Of random numbers. `adequacy` has another, so it is a check of its own."""
_FAR = 4.0
"""A plan with this many times the allowed risk needs only a few years to show the way."""
_MOST_SETS, _MOST_POINTS, _DETAILED_POINTS, _MOST_LOOSENINGS = 3, 60, 2, 3
_NEAR, _WELL_OFF, _LEAST_PROGRESS = 0.15, 1.5, 0.95
_EVENTS, _YEARS = np.array([10, 4000]), (512, 20_000)
_LEAST_MARGIN, _MOST_MARGIN = 1e-3, 0.25


class Figures(NamedTuple):
    year: int
    simulated_years: int
    demand_mwh: float
    lolh: float
    lolh_error: float
    lole: float
    lole_error: float
    eue: float
    eue_error: float


class _Trial(NamedTuple):
    figures: Figures
    tangents: list[tuple[int, Tangents]]
    is_whole: bool = True
    """Whether all the years that were asked for were simulated."""


class YearlyStandard:
    def __init__(
        self,
        model: AdequacyModel,
        year: int,
        is_decided: pd.Series,
        standard: Standard,
        settings: tuple[int, int | None],
        resources: Resources,
    ) -> None:
        """`is_decided` is by asset. `settings` are the seed, and the number of years if the user gave one."""
        self.year, self._model, self._standard, self._resources = year, model, standard, resources
        self.decided, (self._seed, years) = is_decided.index[is_decided], settings
        places = model.assets.get_indexer(self.decided)
        self._asked = Questions(
            decisions=sparse.csr_array(picker(places, np.ones(len(places)), len(model.assets)).T)
        )
        self._weathers = len(model.years[year].hours.weather_years)
        self._years = 1 if model.failing.empty else years and math.ceil(years / self._weathers)
        """In a set, of each weather year."""
        self._bounds, self._is_rough, self._points = DailyBounds(len(places)), False, list[np.ndarray]()
        self._sets, self._tried, self._risky = 0, 0, list[np.ndarray]()
        self._confirmed: dict[bytes, Figures] = {}
        self._target, self._margin, self._last_eue = math.inf, 0.05, math.inf
        self.begin()

    def begin(self) -> None:
        """A new solve, whose other pins can turn EUE into LOLE at another rate."""
        self._passed, self._failed = 0.0, math.inf
        """The most EUE with which a plan met the limit on LOLE, and the least with which one did not."""
        self._loosenings, self._streak, self._caution = 0, 0, 1.0
        self._eased = 0.0
        self.reset_stalls()

    def reset_stalls(self) -> None:
        self._least_eue, self.stalls = math.inf, 0
        """How many plans in a row were well off the standard, and no nearer to it than one before."""

    def rows(self, share: float = 1.0) -> CutRows:
        """For this share of the target."""
        points = self._points[-_MOST_POINTS:]
        target = max(self._target, self._eased) if share == 1 else share * self._target
        cuts = [
            cut
            for age, point in enumerate(reversed(points))
            for cut in self._bounds.cuts(point, age < _DETAILED_POINTS)
            if age == 0 or cut.mwh > target / 2
        ]
        slopes = np.array([cut.slopes for cut in cuts]).reshape(len(cuts), len(self.decided))
        # A hair beyond the target, so that a solver's tolerance leaves no shortfall where none is allowed.
        limits = np.array([target - (1 + 1e-5) * cut.mwh + cut.slopes @ cut.point for cut in cuts])
        scale = abs(slopes).max(axis=1, initial=0.0)
        is_kept = np.isfinite(limits) & (scale > 0)
        return CutRows(slopes[is_kept] / scale[is_kept, None], limits[is_kept] / scale[is_kept])

    def _point(self, sizes: pd.DataFrame) -> np.ndarray:
        return sizes[self.year][self.decided].to_numpy(dtype=float)

    def _key(self, sizes: pd.DataFrame) -> bytes:
        return (sizes[self.year].to_numpy().round(3) + 0.0).tobytes()

    def confirmation(self, sizes: pd.DataFrame) -> Figures | None:
        return self._confirmed.get(self._key(sizes))

    def train(self, sizes: pd.DataFrame, may_loosen: bool) -> bool:
        """Whether a plan is ready to be confirmed. If not, the next rows are other ones.

        If it `may_loosen` the target, a plan that is far safer than it need be is not ready either.
        """
        if not self._sets or self.confirmation(sizes):
            return True
        assert self._years is not None
        trial = self._simulate(sizes, range(self._sets * self._years), self._risky)
        self._learn(trial, sizes)
        found = trial.figures
        is_stalled = self._misses(found, _WELL_OFF) and found.eue > _LEAST_PROGRESS * self._least_eue
        self.stalls, self._least_eue = (self.stalls + 1, self._least_eue) if is_stalled else (0, found.eue)
        return not self._retarget(found, may_loosen=may_loosen)

    def _misses(self, found: Figures, times: float) -> bool:
        return not self._standard.is_met(found._replace(lole=found.lole / times, eue=found.eue / times), -1.0)

    def confirm(self, sizes: pd.DataFrame, is_last: bool = False) -> Figures:
        """On years that no cut came from. Unless it `is_last`, a plan that is far off gets only a few."""
        if known := self.confirmation(sizes):
            return known
        trial = self._simulate(sizes, None, [], is_last)
        if self._standard.is_met(trial.figures):
            self._confirmed[self._key(sizes)] = trial.figures
            # So that the next step of a sequence can stay where it is.
            self._target = max(self._target, 1.001 * self._bounds.at(self._point(sizes)))
            return trial.figures
        self._caution *= 1 - self._margin / 2 * bool(self._sets)
        self._tried, self._passed = self._tried + 1, 0.0
        if self._sets < _MOST_SETS:
            self._sets += 1
            self._learn(trial, sizes)
        else:
            self._points.append(self._point(sizes))
        # The next plan must be safer than this one, even if the training years see no fault in it.
        self._retarget(trial.figures, at_most=self._bounds.at(self._point(sizes)) * (1 - self._margin / 2))
        return trial.figures

    def relax(self) -> None:
        """No plan meets the rows, but the target may have asked for more than the standard needs."""
        if self._target < self._last_eue < math.inf:
            self._eased = math.sqrt(max(self._target, self._eased, 1e-3 * self._last_eue) * self._last_eue)

    def _learn(self, trial: _Trial, sizes: pd.DataFrame) -> None:
        """The tangents of a few years are dropped once there are some of all."""
        assert self._years is not None
        if self._is_rough != (not trial.is_whole) and (self._is_rough or not self._bounds.years):
            self._bounds, self._is_rough = DailyBounds(len(self.decided)), not trial.is_whole
        self._bounds.add(trial.tangents, point := self._point(sizes))
        self._bounds.years = (
            trial.figures.simulated_years if self._is_rough else self._sets * self._years * self._weathers
        )
        self._points.append(point)
        self._last_eue = trial.figures.eue

    def _retarget(self, found: Figures, at_most: float = math.inf, may_loosen: bool = False) -> bool:
        """Set the EUE that the rows allow. Returns whether this plan is too far from the standard."""
        standard, margin, target = self._standard, self._margin, self._target
        aim = (1 - margin) * self._caution
        most_lole, most_eue = (
            standard.max_lole * aim,
            standard.max_eue_share * max(found.demand_mwh, 1e-9) * aim,
        )
        binds = found.eue >= (1 - _NEAR) * target
        is_on_target = binds and found.eue <= (1 + _NEAR) * target
        has_too_many = found.lole > most_lole * (1 + margin / 2)
        has_few = 0 < found.lole < most_lole * (1 - margin) < math.inf and target < most_eue * (1 - margin)
        has_few &= binds and may_loosen and self._loosenings < _MOST_LOOSENINGS
        if has_too_many or has_few:
            self._loosenings += has_few
            self._streak = (self._streak + is_on_target) * has_too_many
            self._failed = min(self._failed, found.eue) if binds and has_too_many else self._failed
            self._passed = max(self._passed, found.eue) if has_few else self._passed
            # LOLE falls in steps, so a target that did not lower it enough is lowered faster.
            target = found.eue * (most_lole / found.lole) ** max(self._streak, 1)
            if 0 < self._passed < self._failed < math.inf and self._streak < _MOST_LOOSENINGS:
                is_settled = self._loosenings >= _MOST_LOOSENINGS and has_too_many
                target = self._passed if is_settled else math.sqrt(self._passed * self._failed)
        self._target, self._eased = min(target, most_eue, at_most), 0.0
        return has_too_many or has_few or found.eue > most_eue * (1 + margin / 2)

    def _usual_years(self, sampler: Sampler) -> int:
        """At the limit on LOLE, they hold a few events at least, and no more than a fine estimate needs."""
        years = sampler.usual_years() * self._weathers
        if (lole := self._standard.max_lole) < math.inf:
            years = np.clip(np.clip(years, *_EVENTS / max(lole, 1e-9)), *_YEARS)
        return math.ceil(years / self._weathers)

    def _simulate(
        self, sizes: pd.DataFrame, years: range | None, steps: list[np.ndarray], is_whole: bool = False
    ) -> _Trial:
        """Without `years`, the next set that has not been tried."""
        planned = self._model.planned(self.year, sizes)
        sampler = Sampler(planned, self._asked, (self._seed, _STREAM), self._resources, steps=steps)
        if self._years is None:
            self._years = self._usual_years(sampler)
        if is_fresh := years is None:
            years = range(self._tried * self._years, (self._tried + 1) * self._years)
        assert years is not None
        tallies, tangents = dict[int, Tally](), []
        demand = float(planned.demand_mwh.sum())
        may_stop = not is_whole and (self._is_rough or not self._bounds.years)
        for part in (years[: sampler.lanes], years[sampler.lanes :]):
            for weather in range(self._weathers):
                for tally, found in sampler.batches(weather, part):
                    assert found is not None
                    tallies[weather] = tallies[weather] + tally if weather in tallies else tally
                    tangents.append((weather, found))
            risk = sampler.risk(list(tallies.values()))
            means, errors = (one[SYSTEM] for one in risk.estimate)
            figures = Figures(
                self.year, risk.years, demand, *np.column_stack([means, errors]).ravel().tolist()
            )
            if may_stop and self._misses(figures, _FAR) and risk.years < len(years) * self._weathers:
                return _Trial(figures, tangents, False)
        if is_fresh:
            # A large system trains on these steps alone. The cuts still hold, and a confirmation takes all.
            hardest = sampler.hardest_steps(list(tallies.values()))
            self._risky = list(map(np.union1d, hardest, self._risky or hardest))
        metric = METRICS.index("lole" if self._standard.max_lole < math.inf else "eue")
        if is_fresh and means[metric] > 0:
            allowed = self._standard.max_lole if metric == 1 else self._standard.max_eue_share * demand
            share = errors[metric] / math.sqrt(means[metric] * max(allowed, 1e-9))
            self._margin = float(np.clip(share, _LEAST_MARGIN, _MOST_MARGIN))
        return _Trial(figures, tangents)
