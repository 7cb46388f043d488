"""The lost load that failures of plants add to a variant of a plan."""

from __future__ import annotations

from functools import reduce
from operator import add

import numpy as np
import pandas as pd
from scipy import sparse

from pypsa_coopt.core.failures import has_failures
from pypsa_coopt.core.planning_data import PlanningData
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.errors import InputError
from pypsa_coopt.model.adequacy import decided_sizes, yearly_sizes
from pypsa_coopt.model.build import Callback
from pypsa_coopt.planning.options import SolveOptions
from pypsa_coopt.planning.plan import Plan
from pypsa_coopt.studies.lines.relaxed import DEFAULT_VALUE_OF_LOST_LOAD
from pypsa_coopt.studies.lines.variants import Variants


class FailureCosts:
    """Every variant is simulated in the same years, so a unit fails in the same hours in each."""

    def __init__(self, plan: Plan, options: SolveOptions, callback: Callback | None, is_wanted: bool) -> None:
        n, settings = plan.network, PlanningData(plan.network).settings
        self._resources, self._seed, self._years = options.resources, settings.seed, dict[int, int]()
        price = (
            DEFAULT_VALUE_OF_LOST_LOAD if settings.value_of_lost_load is None else settings.value_of_lost_load
        )
        self._prices, self._model = price * Timeline(n).year_weights, None
        self._unstudied = "they were left out" if has_failures(n) else "no plant has a forced_outage_rate"
        if is_wanted and has_failures(n):
            from pypsa_coopt.planning.adequacy import model, network  # Numba is slow to import.

            try:
                self._model = model.AdequacyModel(n, network.hours_to_simulate(n, None), options, callback)
            except InputError as error:
                self._unstudied = f"they cannot be simulated: {str(error).rstrip('.')}"

    @property
    def text(self) -> str:
        if self._model is None:
            return f"Failures of plants count as nothing, since {self._unstudied}."
        return (
            f"Lost load when plants fail is a mean over {min(self._years.values()):,} "
            "simulated years or more, the "
            "same in every variant. Its sampling error is not among the errors of the shares."
        )

    def by_bus(self, variants: Variants, decisions: pd.Series) -> pd.Series:
        """Present values, beyond what is shed with no failures, which the plan's own dispatch counts."""
        if (model := self._model) is None:
            return pd.Series(dtype=float)
        from pypsa_coopt.planning.adequacy.counting import Questions
        from pypsa_coopt.planning.adequacy.sampling import Sampler

        sizes = decided_sizes(*yearly_sizes(variants.scope.modelled), decisions)
        costs = np.zeros(len(model.buses))
        for year in model.years:
            asked = Questions(regions=sparse.csr_array((len(model.buses), 0)))
            sampler = Sampler(model.planned(year, sizes), asked, (self._seed, 0), self._resources)
            count, weathers = sampler.usual_years(), len(sampler.planned.systems)
            self._years[year] = count * weathers
            for weather in range(weathers):
                tally = reduce(add, (one for one, _ in sampler.batches(weather, range(count))))
                added = tally.by_bus[1] / count - sampler.counting(weather).without_failures().by_bus[1]
                costs += self._prices[year] * added / weathers
        return pd.Series(costs, model.buses)
