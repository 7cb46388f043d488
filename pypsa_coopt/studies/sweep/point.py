"""One point of a sweep: a study, the job that runs it, and its record on disk."""

from __future__ import annotations

import hashlib
import json
import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from pypsa_coopt.case.case import Case
from pypsa_coopt.core.fixing import release
from pypsa_coopt.errors import SolveError
from pypsa_coopt.formats.sources import network_for
from pypsa_coopt.model.build import Callback
from pypsa_coopt.planning.folder.result_folder import SWEEP_POINTS, ResultFolder
from pypsa_coopt.planning.options import SolveOptions
from pypsa_coopt.planning.planner import Planner, versions
from pypsa_coopt.planning.run import study_with
from pypsa_coopt.solver import checkpoint
from pypsa_coopt.solver.checkpoint import State

if TYPE_CHECKING:
    from pypsa import Network

_RECORD, _STATE = "point.json", "solver.npz"


@dataclass(frozen=True, eq=False)
class Finished:
    """The study of a point, as `summary.json` gives a scenario, and a fingerprint of all its inputs."""

    study: Mapping[str, Any]
    inputs: str = ""
    seconds: float = 0.0
    state: State = field(default_factory=dict)
    """The solver's, if other points start from it."""
    resumed: bool = False


@dataclass(frozen=True, eq=False)
class PointJob:
    source: Case | Network
    scenario: str | None
    overrides: Mapping[str, Any]
    iterations: int
    options: SolveOptions
    callback: Callback | None
    name: str = ""
    saved: Finished | None = None
    lends: bool = False
    lent: State = field(default_factory=dict)


def study_point(job: PointJob) -> Finished:
    """The saved study if its inputs are the same, else a new one. A worker needs no access to our disk."""
    start = time.perf_counter()
    n, options = network_for(job.source, job.scenario, job.overrides), job.options
    release(n, "generation")
    release(n, "transmission")
    try:
        with Planner(n, options, job.callback, name=job.name) as planner:
            solving = [planner.route.method, options.solver_name, options.solver_options, options.time_limit]
            inputs = planner.fingerprint({"how": [job.iterations, planner.gap, *solving], **versions()})
            if job.saved is not None and job.saved.inputs == inputs:
                return replace(job.saved, resumed=True)
            planner.solver.restore(job.lent, "other")
            study = study_with(planner, job.iterations, job.name).summary()
            return Finished(
                study, inputs, time.perf_counter() - start, planner.solver.state() if job.lends else {}
            )
    except SolveError as error:
        return Finished({"status": error.status, "message": str(error)}, seconds=time.perf_counter() - start)


def _place(settings: Mapping[str, Any]) -> str:
    """Named after the settings, so that a point is found again in a larger or reordered sweep."""
    return f"{SWEEP_POINTS}/{hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()[:16]}"


def save_point(folder: ResultFolder, settings: Mapping[str, Any], point: Finished) -> None:
    """A point counts as finished once its record is there, so that goes first and comes back last."""
    place = _place(settings)
    folder.discard([f"{place}/{_RECORD}"])
    if point.state:
        with folder.writing(f"{place}/{_STATE}") as path:
            checkpoint.save(point.state, path)
    record = {"settings": settings, "inputs": point.inputs, "seconds": point.seconds, "study": point.study}
    folder.write_summary({**record, "has_state": bool(point.state)}, f"{place}/{_RECORD}")


def load_point(folder: ResultFolder, settings: Mapping[str, Any], with_state: bool) -> Finished | None:
    """None if the point was never finished, or cannot be read; it is then studied again."""
    place = _place(settings)
    try:
        record = folder.summary(f"{place}/{_RECORD}")
        state = checkpoint.load(folder.path / place / _STATE) if with_state and record["has_state"] else {}
        return Finished(record["study"], record["inputs"], record["seconds"], state)
    except (OSError, ValueError, KeyError, TypeError):
        return None
