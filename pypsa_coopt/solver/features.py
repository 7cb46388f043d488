"""What a solve's route depends on."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np

from pypsa_coopt.solver.arrays import row_spans
from pypsa_coopt.solver.decomposition.partition import Partition, partition
from pypsa_coopt.solver.program import Labels, Program, has_special_constraints
from pypsa_coopt.solver.tuning import Tuning

if TYPE_CHECKING:
    from linopy import Model

    from pypsa_coopt.solver.interior.layout import Size
    from pypsa_coopt.solver.interior.prepared import Prepared


class ModelFeatures:
    """Of a built model. Some take seconds to work out, so each waits until a rule asks for it."""

    def __init__(self, program: Program, labels: Labels, obstacle: str, tuning: Tuning) -> None:
        self.program, self.labels, self.variables, self.obstacle = (
            program,
            labels,
            len(program.cost),
            obstacle,
        )
        self.snapshots = int(self.labels.snapshot.max(initial=0)) + 1
        self.has_integers, self._tuning = bool(self.program.integer.any()), tuning
        self.decisions = int((~self.labels.operating & (self.program.lower < self.program.upper)).sum())
        self.prepared: Prepared | None = None
        """For the interior-point method, once `interior_size` has been asked for."""

    @cached_property
    def tied_snapshots(self) -> int:
        """The most snapshots in a row that short rows join, each to the next."""
        first, last = row_spans(self.program.matrix, self.labels.snapshot)
        is_link = (first < last) & (last - first <= self._tuning.longest_link)
        opened, closed = (np.bincount(end[is_link], minlength=self.snapshots) for end in (first, last))
        return int(np.diff(np.flatnonzero(np.cumsum(opened - closed) == 0), prepend=-1).max())

    @cached_property
    def partition(self) -> Partition:
        return partition(self.program, self.labels.snapshot)

    @property
    def subproblems(self) -> int:
        return self.partition.count

    @property
    def subproblems_text(self) -> str:
        return f"{self.subproblems:,} subproblem{'s' * (self.subproblems != 1)}"

    @property
    def largest_share(self) -> float:
        """Of the operating variables, in one subproblem."""
        sizes = np.bincount(self.partition.subproblem[self.labels.operating], minlength=1)
        return float(sizes.max() / max(sizes.sum(), 1))

    @cached_property
    def has_free_states(self) -> bool:
        """Free master columns in the subproblems' equations, which only feasibility cuts could ever limit."""
        program, operating = self.program, self.labels.operating
        if not (is_state := ~operating & np.isinf(program.lower) & np.isinf(program.upper)).any():
            return False
        equations = program.matrix[program.row_lower == program.row_upper].astype(bool)
        return bool(((equations @ is_state) & (equations @ operating)).any())

    @cached_property
    def interior_size(self) -> Size | None:
        """Of an iteration of the interior-point method. None if its presolve finds the model infeasible."""
        from pypsa_coopt.solver.interior.prepared import prepared_if_feasible  # Numba is slow to import.

        self.prepared = prepared_if_feasible(self.program.relaxed(), self.labels.snapshot, self._tuning)
        return None if self.prepared is None else self.prepared.size


@dataclass(frozen=True)
class Features:
    """The defaults are those of a plain linopy model."""

    method: str = "auto"
    solver_name: str = "highs"
    has_solver_options: bool = False
    resolution: Literal["blocks", "days", "hours"] = "blocks"
    hours: int = 0
    buses: int = 0
    size: int = 0
    """Assets times hours."""
    ties: str = ""
    """What ties the hours together, in words."""
    are_ties_storage_units: bool = False
    is_secure_choice: bool = False
    """Whether the settings ask for a choice of real circuits under outages."""
    obstacle: str = ""
    """Why the hours cannot be streamed, if an attempt has shown that."""
    is_secured: bool = False
    has_circuits: bool = False
    """Whether new circuits must obey KVL, by rows that are written for each plan."""
    chooses_circuits: bool = False
    model: ModelFeatures | None = None
    """None until it is built. Streamed hours need none."""


def obstacle(model: Model, program: Program, labels: Labels) -> str:
    """Why only the direct method can solve the model, if so."""
    if model.is_quadratic:
        return "The model has quadratic costs, and only a linear one can be split."
    if has_special_constraints(model):
        return "The model has ordered sets, indicator constraints or semi-continuous variables."
    if (whole := program.integer & labels.operating).any():
        name = model.variables.get_name_by_label(int(labels.variables[whole.argmax()]))
        return f"The model has integer operating decisions, as in unit commitment ({name})."
    return ""
