"""Calling HiGHS: silently, with NumPy arrays, and so that Ctrl-C gets through."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeAlias

import highspy
import numpy as np

from pypsa_coopt.errors import InputError
from pypsa_coopt.solver.contract import Status
from pypsa_coopt.solver.deadline import Deadline
from pypsa_coopt.solver.program import Program

Highs: TypeAlias = highspy.Highs
Solution: TypeAlias = highspy.HighsSolution
OPTIMAL = highspy.HighsModelStatus.kOptimal
INFEASIBLE = highspy.HighsModelStatus.kInfeasible
UNBOUNDED = highspy.HighsModelStatus.kUnbounded
UNBOUNDED_OR_INFEASIBLE = highspy.HighsModelStatus.kUnboundedOrInfeasible
TIME_LIMIT = highspy.HighsModelStatus.kTimeLimit
INTERRUPTED = highspy.HighsModelStatus.kInterrupt
SLOW_ENTRIES = 200_000
"""From this many entries on, one solve may take long enough to delay Ctrl-C."""

_STATUSES = np.array([highspy.HighsBasisStatus.kLower, highspy.HighsBasisStatus.kBasic], dtype=object)
_this_thread = threading.local()


class BreakdownError(Exception):
    """The decomposition cannot go on, for the reason given. The whole model may still be solvable."""

    status: Status = "failed"
    """What it comes to if nothing else can be tried."""


class UnboundedError(BreakdownError):
    """The cost has no floor, if there is any plan at all."""

    status = "unbounded"


def load(program: Program, options: Mapping[str, Any] | None = None) -> Highs:
    """A silent HiGHS instance that holds the program."""
    highs = Highs()
    highs.setOptionValue("output_flag", False)
    set_options(highs, options or {})
    pass_program(highs, program)
    return highs


def pass_program(highs: Highs, program: Program) -> None:
    matrix = program.matrix
    status = highs.passModel(
        *(matrix.shape[1], matrix.shape[0], matrix.nnz),
        *(int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), 0.0),
        *(program.cost, program.lower, program.upper, program.row_lower, program.row_upper),
        *(matrix.indptr, matrix.indices, matrix.data, program.integer.astype(np.int32)),
    )
    if status == highspy.HighsStatus.kError:
        raise InputError(
            "HiGHS refuses the model: it has a coefficient over 1e15 or a limit of wrong infinity"
        )


def change(highs: Highs, program: Program, old: Program | None) -> None:
    """Give an instance of the same matrix these numbers: those that differ from `old`, or all."""
    for parts, update in (
        (("cost",), highs.changeColsCost),
        (("lower", "upper"), highs.changeColsBounds),
        (("row_lower", "row_upper"), highs.changeRowsBounds),
    ):
        new = np.array([getattr(program, part) for part in parts])
        before = np.nan if old is None else np.array([getattr(old, part) for part in parts])
        if len(changed := np.flatnonzero((new != before).any(axis=0))):
            update(len(changed), changed, *np.ascontiguousarray(new[:, changed]))


def has_hipo() -> bool:
    """HiGHS refuses the option where HiPO's libraries are not installed."""
    highs = Highs()
    highs.setOptionValue("output_flag", False)
    return bool(highs.setOptionValue("solver", "hipo") == highspy.HighsStatus.kOk)


def set_options(highs: Highs, options: Mapping[str, Any]) -> None:
    for name, value in options.items():
        try:
            accepted = highs.setOptionValue(name, value) != highspy.HighsStatus.kError
        except TypeError:
            accepted = False
        if not accepted:
            raise InputError(f"HiGHS has no option {name} that takes the value {value!r}")


@contextmanager
def temporary_options(highs: Highs, options: Mapping[str, Any]) -> Iterator[None]:
    before = {name: highs.getOptionValue(name)[1] for name in options}
    set_options(highs, options)
    try:
        yield
    finally:
        set_options(highs, before)


def limit_time(highs: Highs, deadline: Deadline) -> None:
    # HiGHS counts the time of all of an instance's runs together.
    highs.setOptionValue("time_limit", highs.getRunTime() + deadline.left)


def run(
    highs: Highs, deadline: Deadline, enough: float = math.inf, watch: Callable[[float], None] | None = None
) -> highspy.HighsModelStatus:
    """Run in a thread of its own, as Python handles Ctrl-C only while the main thread is free.

    A search for integers is interrupted once its lower bound is over `enough`. `watch` hears that bound
    every second.
    """
    limit_time(highs, deadline)
    stop, finished = threading.Event(), threading.Event()
    errors: list[Exception] = []

    def work() -> None:
        try:
            highs.run()
        except Exception as error:
            errors.append(error)
        finally:
            finished.set()

    bound = -math.inf

    def check(event: Any) -> None:
        nonlocal bound
        bound = event.data_out.mip_dual_bound
        event.interrupt(stop.is_set() or bound > enough)

    obey(highs, stop)
    highs.cbMipInterrupt.clear()
    highs.cbMipInterrupt.subscribe(check)
    try:
        threading.Thread(target=work, daemon=True).start()
        while not finished.wait(1.0):
            if deadline.left == 0:
                stop.set()  # In some phases HiGHS asks the callbacks, but not its own clock.
            if watch is not None:
                watch(bound)
    except BaseException:
        stop.set()
        finished.wait(2.0)
        raise
    if errors:
        raise errors[0]
    status = highs.getModelStatus()
    return TIME_LIMIT if status == INTERRUPTED and stop.is_set() else status


def obey(highs: Highs, stop: threading.Event) -> None:
    """Make linear solves end as soon as `stop` is set. This costs a Python call per iteration."""
    for callback in (highs.cbSimplexInterrupt, highs.cbIpmInterrupt):
        callback.clear()
        callback.subscribe(lambda event: event.interrupt(stop.is_set()))


def has_feasible_point(highs: Highs) -> bool:
    return bool(highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible)


def basic_variables(highs: Highs) -> np.ndarray | None:
    """Which columns, then rows, are basic. That is all of a basis that the dual simplex method needs."""
    status, basic = highs.getBasicVariables()
    if status != highspy.HighsStatus.kOk:
        return None
    columns = highs.getNumCol()
    mask = np.zeros(columns + len(basic), dtype=bool)
    mask[np.where(basic >= 0, basic, columns - 1 - basic)] = True
    return mask


def start_from(highs: Highs, basic: np.ndarray, *, foreign: bool = False) -> None:
    """HiGHS repairs a foreign basis, which may be singular or of the wrong size, at some cost."""
    statuses = _STATUSES[basic.astype(np.intp)].tolist()
    columns = highs.getNumCol()
    basis = highspy.HighsBasis()
    basis.col_status, basis.row_status = statuses[:columns], statuses[columns:]
    basis.valid, basis.alien = True, foreign or np.count_nonzero(basic) != len(basic) - columns
    highs.setBasis(basis)


def claim_one_thread() -> None:
    """HiGHS starts a pool for each thread that calls it, sized at its first run. Make this thread's empty."""
    if not hasattr(_this_thread, "claimed"):
        _this_thread.claimed = True
        highs = Highs()
        set_options(highs, {"output_flag": False, "threads": 1})
        highs.addVar(0.0, 1.0)
        highs.run()


def power_of_two(value: float) -> float:
    """The nearest power of two: a scale that adds no rounding error."""
    return 2.0 ** round(math.log2(value)) if 0 < value < math.inf else 1.0
