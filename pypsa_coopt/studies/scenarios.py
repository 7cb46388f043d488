"""Working on several scenarios at once.

On blocks, a round spends most of its time in Python, so a second thread gains nothing. A second process does.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from pypsa_coopt.core.planning_data import PlanningData
from pypsa_coopt.errors import SolveError
from pypsa_coopt.planning import run
from pypsa_coopt.planning.options import SolveOptions
from pypsa_coopt.planning.progress import Progress
from pypsa_coopt.planning.routing import compile_for, features_of
from pypsa_coopt.planning.study import Study
from pypsa_coopt.solver import precompile
from pypsa_coopt.solver.resources import available_memory, cores
from pypsa_coopt.studies.workers import Workers

if TYPE_CHECKING:
    from pypsa import Network

Job = TypeVar("Job")
Result = TypeVar("Result")


def process_count(networks: Sequence[Network], options: SolveOptions) -> int:
    """It is 1 unless each is a large model on blocks, whose hours are independent."""
    tuning, settings = options.tuning, [PlanningData(n).settings for n in networks]
    is_ours = options.method in ("auto", "decomposed") and options.solver_name == "highs"
    if len(networks) < 2 or not is_ours or options.client is not None:
        return 1
    features = [features_of(n, options) for n in networks]
    if any(one.resolution != "blocks" for one in settings) or any(
        one.ties or one.size < tuning.parallel_size for one in features
    ):
        return 1
    need = tuning.process_bytes * max(one.weather_years for one in settings)
    need += tuning.built_bytes * max(one.size for one in features) / tuning.built_size
    # Three scenarios on two cores end sooner if all start at once, but would get less done in a time limit.
    most = options.workers or (2 * cores() - 1 if options.time_limit is None else cores())
    return max(min(len(networks), most, int(available_memory() // need)), 1)


def for_each_scenario(
    function: Callable[..., Result], jobs: Mapping[str, Job], count: int, options: SolveOptions, verb: str
) -> Iterator[tuple[str, Result]]:
    """`function(job, options=options)` in `count` processes. The results come in the order of the jobs."""
    if count == 1:
        yield from ((name, function(job, options=options)) for name, job in jobs.items())
        return
    progress, waiting, found = Progress(options.progress), list(jobs), dict[str, Result]()
    # Otherwise each process would compile it.
    compile_for(precompile.KERNEL, progress)
    share = replace(options, workers=math.ceil((options.workers or cores()) / count))
    with progress.doing(f"{verb} {count} scenarios at once"), Workers(count) as workers:
        for name, result in workers.run(partial(function, options=share), jobs.items()):
            found[name] = result
            while waiting and waiting[0] in found:
                yield waiting[0], found.pop(waiting.pop(0))


def study_scenario(job: tuple[Network, Path], options: SolveOptions, iterations: int) -> Study | SolveError:
    """The job is its network and its checkpoint."""
    try:
        return run.compare(job[0], options, iterations, checkpoint=job[1])
    except SolveError as error:
        return error
