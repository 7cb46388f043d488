"""Compiling the simulation, or loading it, before any year is simulated."""

from functools import cache

import numpy as np
from scipy import sparse

from pypsa_coopt.solver.deadline import clock_stopped
from pypsa_coopt.solver.kernel.elimination import CsrRows, Elimination, Structure
from pypsa_coopt.solver.simulation.compiled import arrays, stores
from pypsa_coopt.solver.simulation.compiled.arbitrage import arbitrage
from pypsa_coopt.solver.simulation.compiled.chains import draw
from pypsa_coopt.solver.simulation.compiled.fill import fill
from pypsa_coopt.solver.simulation.compiled.screen import screen


@cache
def warm_up() -> None:
    """Each loop, on no hours of an empty system. Its arrays have the only types that a batch passes on."""
    floats, table, flags = np.zeros(0), np.zeros((0, 0)), np.zeros((0, 0), dtype=bool)
    integers, indices, short = (np.zeros(0, dtype=kind) for kind in (np.int64, np.uint32, np.int32))
    rows, affine = CsrRows.of(sparse.csr_array((0, 0))), arrays.Affine(floats, indices, indices, floats)
    elimination = Elimination(indices, indices, indices, rows, rows, floats, rows)
    structure = Structure(elimination, rows, flags.ravel(), flags.ravel(), integers, floats, rows)
    losses = arrays.FailureLosses(integers, floats, integers, integers, affine)
    hours = arrays.HourData(table, affine, losses, rows, integers, table, integers)
    recourse, places = arrays.Recourse(integers, integers, integers, floats, integers), integers.reshape(0, 0)
    none = arrays.Stores(places, integers, floats, floats, places, table, floats)
    states = arrays.States(integers, integers, table, flags)
    events = arrays.Events(np.zeros(2, np.int64), short, short, floats, np.zeros(1, np.int64), table)
    keys = np.zeros(1, np.uint64)
    with clock_stopped():
        draw(arrays.Chains(keys[:0], integers, integers, floats, floats, np.zeros((2, 0, 0))), keys, events)
        screen(structure, hours, recourse, events, flags)
        fill(hours, recourse, none, events, states, floats, table, table, table)
        stores.find_top_ups(none, table)
        stores.advance(none, events, flags, integers, table, states)
        stores.settle(none, states, table, table)
        arbitrage(integers, table, floats, table, floats)
