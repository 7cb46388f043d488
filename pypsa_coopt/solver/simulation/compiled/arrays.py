"""The arrays that the compiled loops work on."""

from typing import NamedTuple

import numpy as np

from pypsa_coopt.solver.kernel.elimination import CsrRows

POWER_OUT, POWER_IN, ENERGY, FLOOR, INFLOW, KEPT, EFFICIENCY_OUT, EFFICIENCY_IN = range(8)
"""The traits of a store. The first five grow with its size. `KEPT` is the share left after a step."""
DRAW, CHARGE, SPILL = range(3)
"""The columns of a store. The last is its output of what it has no room for."""


class Affine(NamedTuple):
    """An hour's vector is `steady`, plus `coefficient * parameters[parameter]` at each `target`."""

    steady: np.ndarray
    target: np.ndarray
    parameter: np.ndarray
    coefficient: np.ndarray


class Chains(NamedTuple):
    """A two-state chain for each unit. Units of one kind share their chances."""

    key: np.ndarray
    """Names the unit's random numbers."""
    kind: np.ndarray
    group: np.ndarray
    share: np.ndarray
    """Of its group's size."""
    first: np.ndarray
    """By kind, the chance of being out in the first hour."""
    hazards: np.ndarray
    """By state, kind and hour: the hazard of leaving that state, added up since the first hour."""


class Events(NamedTuple):
    """Each lane's failures and repairs, in the order of time, and how far they are applied to `out`."""

    starts: np.ndarray
    hour: np.ndarray
    group: np.ndarray
    change: np.ndarray
    cursor: np.ndarray
    out: np.ndarray
    """By group and lane, the share that is out. The last group never fails."""


class FailureLosses(NamedTuple):
    """What a limit loses when all of a group is out. The entries of one limit stand together."""

    target: np.ndarray
    side: np.ndarray
    """By target: 1 for an upper limit, -1 for a lower."""
    starts: np.ndarray
    group: np.ndarray
    amounts: Affine


class HourData(NamedTuple):
    parameters: np.ndarray
    limits: Affine
    """Those of the rows, the lower bounds and the upper bounds, with nothing out."""
    losses: FailureLosses
    columns: CsrRows
    """The transposed matrix."""
    moving: np.ndarray
    reference: np.ndarray
    """By hour, the values of the `moving` columns."""
    screened: np.ndarray
    """The hours that are simulated, which are mostly all."""


class Recourse(NamedTuple):
    """The columns that may differ from lane to lane, and how they make up for a loss."""

    columns: np.ndarray
    loss: np.ndarray
    """The number of the target that is its upper bound, or -1."""
    island: np.ndarray
    """Where it makes up, and is made up for. The last island is that of the columns which do neither."""
    effect: np.ndarray
    """On its island's balance."""
    checked: np.ndarray
    """For each target that is no such bound: its place among the limits, and then these columns. Else -1."""


class Stores(NamedTuple):
    columns: np.ndarray
    group: np.ndarray
    size: np.ndarray
    rating: np.ndarray
    """The power by which its energy counts as hours."""
    traits: np.ndarray
    """By trait and store, a column of `table`."""
    table: np.ndarray
    durations: np.ndarray
    """Of each step, in hours."""


class States(NamedTuple):
    """Some hours of some lanes."""

    lane: np.ndarray
    hour: np.ndarray
    stored: np.ndarray
    """By store, its energy after the hour's inflow and standing loss."""
    was_full: np.ndarray
    """By store, at some time since the lane's last state."""
