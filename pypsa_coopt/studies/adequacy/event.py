"""The worst event of a planning year, simulated again step by step."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pypsa_coopt.planning.adequacy.sampling import Sampler
from pypsa_coopt.planning.adequacy.tally import Tally
from pypsa_coopt.solver.simulation.compiled.arrays import CHARGE, DRAW, SPILL

_HOURS_AROUND, _MOST_HOURS = 24, 21 * 24


def worst_event(sampler: Sampler, tallies: Sequence[Tally]) -> pd.DataFrame:
    """With a day on either side. Empty if there was none."""
    weather = int(np.argmax([one.worst[0] for one in tallies]))
    if not tallies[weather].worst[0]:
        return pd.DataFrame()
    steps, counting = sampler.planned.steps[weather], sampler.counting(weather)
    (year, first, last), elapsed = map(int, tallies[weather].worst[1:]), steps.durations.cumsum()
    start = elapsed[first] - _HOURS_AROUND
    window = slice(
        *np.searchsorted(elapsed, [start, min(elapsed[last] + _HOURS_AROUND, start + _MOST_HOURS) + 1e-6])
    )

    prepared, parts = counting.prepared, []
    system, columns, (height, width) = prepared.system, prepared.stores.columns, prepared.program.matrix.shape
    upper = system.program.limits.select(height + width + np.arange(width))
    supplies = np.flatnonzero(sampler.planned.supply)
    for solved in counting.batch(range(year, year + 1), window).states():
        if len((solved := solved[(window.start <= solved.hour) & (solved.hour < window.stop)]).hour):
            most = solved.numbers[:, 1 + height + width :][:, :width] + solved.origins
            whole, values = upper.at(system.parameters[solved.hour], system.sizes), solved.values
            given = values[:, columns[:, DRAW]] + values[:, columns[:, SPILL]] - values[:, columns[:, CHARGE]]
            mw = {
                "demand_mw": most[:, system.shed].sum(axis=1),
                "capacity_mw": whole[:, supplies].clip(min=0.0) @ sampler.planned.supply[supplies],
                "available_mw": most[:, supplies].clip(min=0.0) @ sampler.planned.supply[supplies],
                "storage_mw": given @ sampler.planned.delivered[system.stores.size > 0],
                "shed_mw": values[:, system.shed].sum(axis=1).clip(min=0.0),
            }
            parts.append(pd.DataFrame(mw, solved.hour))
    table = pd.concat(parts).round(4) + 0.0
    times = steps.times[table.index].strftime("%d %b %H:%M")
    return table.assign(weather_year=steps.weather_year, time=times, hours=steps.durations[table.index])
