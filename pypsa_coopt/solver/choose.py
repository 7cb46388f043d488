"""Choosing the method for a model."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from pypsa_coopt.errors import InputError, InputWarning
from pypsa_coopt.solver.arrays import row_spans
from pypsa_coopt.solver.contract import Solver
from pypsa_coopt.solver.decomposed import DecomposedSolver
from pypsa_coopt.solver.direct import DirectSolver
from pypsa_coopt.solver.program import Labels, Program, has_special_constraints, read_model
from pypsa_coopt.solver.split.partition import Partition, partition

if TYPE_CHECKING:
    from linopy import Model

METHODS = ("auto", "direct", "decomposed", "interior")
_FEWEST_VARIABLES = 10_000
_LARGEST_SHARE = 0.4
# A round gives one cut for each subproblem.
_MOST_PER_SUBPROBLEM, _MOST_VARIABLES_WHOLE = 500, 1_000_000
# In snapshots: a chain that is too long for one subproblem, and the longest row that is a link in one.
_LONG_CHAIN, _LONGEST_LINK = 48, 24
_FEWEST_UNTIED_VARIABLES, _MOST_PER_SNAPSHOT, _FEWEST_INVESTMENTS, _MOST_INVESTMENTS = 100_000, 200, 10, 150
_ABOUT_INTERIOR_POINT: dict[str | None, str] = {
    "hipo": " It is solved whole by the interior-point method HiPO.",
    "ipx": " It is solved whole by the interior-point method IPX. The extra [hipo] installs a faster one.",
}


@dataclass(frozen=True)
class Choice:
    solver: Solver
    method: str
    reason: str


def open_solver(
    model: Model,
    *,
    method: str = "auto",
    solver_name: str = "highs",
    solver_options: Mapping[str, Any] | None = None,
    workers: int | None = None,
    client: Any = None,
    operating_dim: str = "snapshot",
) -> Choice:
    """A solver for the model, which must not change while the solver is in use.

    Variables with the dimension `operating_dim` go to the subproblems, and all others to the master.
    `workers` is a number of threads; `client`, a `dask.distributed.Client`, takes their place.
    """
    if method not in METHODS:
        raise InputError(f"method must be auto, direct, decomposed or interior, not {method!r}")
    if workers is not None and workers < 1:
        raise InputError(f"workers must be 1 or more, not {workers}")
    program, labels = read_model(model, operating_dim)

    def direct(reason: str) -> Choice:
        solver = DirectSolver(model, program, labels, solver_name, solver_options)
        return Choice(solver, "direct", reason + _ABOUT_INTERIOR_POINT.get(solver.interior_point, ""))

    if method == "direct":
        return direct("It was asked for.")
    if cause := obstacle(model, program, labels, solver_name):
        if method == "decomposed":
            raise InputError(f"The decomposed method cannot be used. {cause} Use the direct method.")
        return direct(cause)
    is_small = len(program.cost) < _FEWEST_VARIABLES
    if method == "auto" and is_small:
        return direct(f"The model is small ({len(program.cost):,} variables), so splitting it would not pay.")

    parts, wanted = None, ""
    if method == "interior":
        wanted = "It was asked for."
    elif not is_small and (length := _longest_chain(program, labels)) >= _LONG_CHAIN:
        wanted = f"Storage, ramps or other rows tie {length:,} snapshots together."
    else:
        parts = partition(program, labels.snapshot)
        wanted = _drawback(program, parts) if method == "auto" else ""
        if method == "auto" and not (wanted or solver_options) and _has_small_snapshots(program, labels):
            wanted = "The model has many small snapshots and few investments."
    if wanted and method == "auto" and solver_options:
        return direct(f"{wanted} The solver_options are for HiGHS, so the interior-point method is not used.")
    if wanted:
        from pypsa_coopt.solver.interior.solver import InteriorSolver  # Numba takes a second to import.

        solver = InteriorSolver(model, program, labels, workers, client)
        if not (drawback := solver.drawback()):
            name = "decomposed" if method == "decomposed" else "interior"
            _warn_of_options(name, solver_options)
            how = "" if method == "interior" else " The interior-point method solves it in segments of time."
            return Choice(solver, name, wanted + how)
        if method != "decomposed":
            return direct(drawback if method == "interior" else f"{wanted} {drawback}")
    _warn_of_options("decomposed", solver_options)
    parts = parts or partition(program, labels.snapshot)
    reason = f"The model splits into {parts.count:,} subproblem{'' if parts.count == 1 else 's'}."
    return Choice(DecomposedSolver(model, program, labels, parts, workers, client), "decomposed", reason)


def _warn_of_options(method: str, solver_options: Mapping[str, Any] | None) -> None:
    if solver_options:
        warnings.warn(f"The {method} method sets its own options and ignores solver_options", InputWarning, 3)


def _longest_chain(program: Program, labels: Labels) -> int:
    """The most snapshots in a row that short rows join, each to the next."""
    first, last = row_spans(program.matrix, labels.snapshot)
    is_link, count = (first < last) & (last - first <= _LONGEST_LINK), labels.snapshot.max(initial=0) + 1
    open_links = np.cumsum(
        np.bincount(first[is_link], minlength=count) - np.bincount(last[is_link], minlength=count)
    )
    return int(np.diff(np.flatnonzero(open_links == 0), prepend=-1).max())


def _has_small_snapshots(program: Program, labels: Labels) -> bool:
    """Whether a few rounds of Benders' method cost more than all iterations of the interior-point method.

    With hardly any investments to choose, one round is enough.
    """
    is_open = ~labels.operating & (program.lower < program.upper)
    count = labels.snapshot.max(initial=0) + 1
    return bool(
        len(program.cost) >= _FEWEST_UNTIED_VARIABLES
        and not program.integer.any()
        and _FEWEST_INVESTMENTS <= np.count_nonzero(is_open) <= _MOST_INVESTMENTS
        and len(program.cost) <= _MOST_PER_SNAPSHOT * count
    )


def obstacle(model: Model, program: Program, labels: Labels, solver_name: str) -> str:
    """Why only the direct method can solve the model, if so."""
    if model.is_quadratic:
        return "The model has quadratic costs, and only a linear one can be split."
    if has_special_constraints(model):
        return "The model has ordered sets, indicator constraints or semi-continuous variables."
    if (whole := program.integer & labels.operating).any():
        name = model.variables.get_name_by_label(int(labels.variables[whole.argmax()]))
        return f"The model has integer operating decisions, as in unit commitment ({name})."
    if solver_name != "highs":
        return f"The solver {solver_name} was named, and only HiGHS solves a model in parts."
    return ""


def _drawback(program: Program, parts: Partition) -> str:
    """Why Benders' method would not pay, if it would not."""
    if _has_states_in_master(program, parts):
        return "Free variables join the snapshots, as on linked days, so splitting would not pay."
    size = np.bincount(parts.subproblem[parts.subproblem >= 0])
    if parts.count <= 1:
        return "The model is one subproblem, so splitting it would not pay."
    investments = np.count_nonzero((parts.subproblem < 0) & (program.lower < program.upper))
    if investments > _MOST_PER_SUBPROBLEM * parts.count and len(program.cost) <= _MOST_VARIABLES_WHOLE:
        return (
            f"Its {parts.count:,} subproblems would take too many rounds to price {investments:,} decisions."
        )
    if size.max() > _LARGEST_SHARE * size.sum():
        return f"One subproblem is {size.max() / size.sum():.0%} of the model, so splitting it would not pay."
    return ""


def _has_states_in_master(program: Program, parts: Partition) -> bool:
    """Free master columns in the subproblems' equations, which only feasibility cuts could ever limit."""
    is_state = (parts.subproblem < 0) & np.isinf(program.lower) & np.isinf(program.upper)
    if not is_state.any():
        return False
    equations = program.matrix[program.row_lower == program.row_upper].astype(bool)
    return bool(((equations @ is_state) & (equations @ (parts.subproblem >= 0))).any())
