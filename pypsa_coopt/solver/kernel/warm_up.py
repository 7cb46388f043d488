"""Compiling the kernel, or loading it, before any hour is solved."""

from functools import cache

import numpy as np

from pypsa_coopt.solver.deadline import clock_stopped
from pypsa_coopt.solver.kernel.elimination import CsrRows, Elimination, Structure
from pypsa_coopt.solver.kernel.state import blank_state
from pypsa_coopt.solver.kernel.sweep import Hourly, Numbers, WeightedSums, sweep


@cache
def warm_up() -> None:
    """Sweep no hours of an empty program. Its arrays have the only types that `workspace` passes on."""
    floats, table = np.zeros(0), np.zeros((0, 0))
    indices, integers, flags = (np.zeros(0, dtype=kind) for kind in (np.uint32, np.int64, bool))
    rows = CsrRows(indices, indices, floats)
    elimination = Elimination(indices, indices, indices, rows, rows, floats, rows)
    structure = Structure(elimination, rows, flags, flags, integers, floats, rows)
    state, numbers = blank_state(structure, integers), Numbers(floats, indices, indices, floats)
    hourly = Hourly(integers, np.zeros((0, 0, 2), dtype=np.int32), table, table)
    with clock_stopped():
        sweep(structure, state, numbers, numbers, floats, table, floats, hourly, WeightedSums(*[floats] * 4))
