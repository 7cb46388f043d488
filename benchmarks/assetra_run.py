"""One bus simulated by `assetra`, in an environment of its own. Usage: assetra_run.py SYSTEM.npz YEARS"""

import json
import sys

import numpy as np
import xarray as xr
from assetra import metrics
from assetra.simulation import ProbabilisticSimulation
from assetra.system import EnergySystemBuilder
from assetra.units import DemandUnit, StaticUnit, StochasticUnit

# It holds every hour of every year at once, so it gets them in parts.
_YEARS_AT_A_TIME = 500


def main(file: str, years: int) -> None:
    given, builder = np.load(file), EnergySystemBuilder()
    times = xr.date_range("2020-01-01", periods=len(given["load"]), freq="h")

    def hourly(values: np.ndarray) -> xr.DataArray:
        return xr.DataArray(values, {"time": times})

    # Plants that never fail are summed, so that it draws no numbers for them.
    fails = given["rates"] > 0
    firm = given["mw"][~fails].sum(axis=0)
    builder.add_unit(DemandUnit(0, hourly(given["load"])))
    builder.add_unit(StaticUnit(1, float(firm.max()), hourly(firm)))
    for number, (mw, rate) in enumerate(zip(given["mw"][fails], given["rates"][fails], strict=True), 2):
        builder.add_unit(StochasticUnit(number, float(mw.max()), hourly(mw), hourly(np.full(len(mw), rate))))
    system, parts = builder.build(), max(round(years / _YEARS_AT_A_TIME), 2)
    kinds = {"lolh": metrics.LossOfLoadHours, "lole": metrics.LossOfLoadDays}
    kinds["eue"] = metrics.ExpectedUnservedEnergy
    found = []
    for part in np.array_split(np.arange(years), parts):
        simulation = ProbabilisticSimulation(times[0], times[-1], len(part))
        simulation.assign_energy_system(system)
        simulation.run()
        found.append([kind(simulation).evaluate() for kind in kinds.values()])
    means, errors = np.mean(found, axis=0), np.std(found, axis=0, ddof=1) / np.sqrt(parts)
    names = [*kinds, *(f"{name}_error" for name in kinds)]
    print(json.dumps(dict(zip(names, [*means, *errors], strict=True))))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
