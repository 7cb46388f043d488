"""The points of a sweep, and the order in which they are studied."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from pypsa_coopt.case.case import Case
from pypsa_coopt.case.findings import Findings
from pypsa_coopt.case.keys import typed_settings
from pypsa_coopt.core.planning_data import PlanningData
from pypsa_coopt.core.settings import Settings
from pypsa_coopt.errors import InputError, Problem
from pypsa_coopt.formats.sources import check_scenarios, scenarios_of
from pypsa_coopt.planning.folder.result_folder import ResultFolder
from pypsa_coopt.planning.options import check_callback, check_count
from pypsa_coopt.planning.progress import Progress
from pypsa_coopt.solver.resources import cores
from pypsa_coopt.studies.sweep.point import (
    Finished,
    PointJob,
    load_point,
    save_point,
    study_point,
)
from pypsa_coopt.studies.sweep.result import Point, Sweep, label
from pypsa_coopt.studies.workers import Workers

MOST_POINTS = 10_000
_INVESTMENT_COSTS = ("transmission_cost_factor",)


def checked_points(job: PointJob, vary: Mapping[str, Iterable[Any]]) -> list[Point]:
    """Every combination of the values, typed and checked against the case. The last key changes fastest."""
    check_count("iterations", job.iterations)
    check_callback(job.callback)
    for name, given in (("vary", vary), ("overrides", job.overrides)):
        if not isinstance(given, Mapping):
            raise InputError(f"{name} must be a dict by key of case.toml, not {given!r}")
    findings, axes = Findings(), {}
    fixed = typed_settings(job.overrides, "overrides", findings)
    for written, values in vary.items():
        listed = list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
        typed = [
            item for value in listed for item in typed_settings({written: value}, "vary", findings).items()
        ]
        if not listed:
            findings.error(f"{written} has no values", "vary")
        elif typed:
            key, axis = typed[0][0], [value for _, value in typed]
            if key in axes or key in fixed:
                findings.error(f"{key} is both varied and set, or varied twice", "vary")
            if len(set(map(repr, axis))) < len(axis):
                findings.error(f"{key} has the same value twice", "vary")
            if any(isinstance(value, float) and not math.isfinite(value) for value in axis):
                findings.error(f"{key} needs finite values; for no limit, give a large number", "vary")
            axes[key] = axis
    findings.report()
    if not axes:
        raise InputError("A sweep needs a setting to vary, such as carbon_price=18,58.")
    if (count := math.prod(map(len, axes.values()))) > MOST_POINTS:
        raise InputError(Problem(f"the sweep has {count:,} points, and the limit is {MOST_POINTS:,}", "vary"))
    points = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    for point in points:
        check_scenarios(job.source, [job.scenario], {**job.overrides, **point})
    return list(points)


def run_sweep(template: PointJob, points: Sequence[Point], folder: ResultFolder | None) -> Sweep:
    """Points that differ only in investment costs all start from the cuts of the first of them.

    So what a point starts from depends on the points alone, and not on the workers or on an interruption.
    """
    options, progress = template.options, Progress(template.options.progress)
    families = [
        repr([item for item in point.items() if item[0] not in _INVESTMENT_COSTS]) for point in points
    ]
    first_of = {family: at for at, family in reversed(list(enumerate(families)))}
    firsts = sorted(first_of.values())
    others = [at for at, family in enumerate(families) if first_of[family] != at]
    count = min(options.workers or cores(), max(len(firsts), len(others)))
    if count > 1 or options.client is not None:
        template = replace(template, options=replace(options, workers=1, client=None, progress=False))
    done: dict[int, Finished] = {}

    def jobs(wave: Sequence[int]) -> Iterator[tuple[int, PointJob]]:
        for at in wave:
            lends = wave is firsts and bool(others)
            saved = load_point(folder, points[at], with_state=lends) if folder else None
            lent = {} if wave is firsts else done[first_of[families[at]]].state
            job = replace(template, overrides={**template.overrides, **points[at]}, name=label(points[at]))
            yield at, replace(job, saved=saved, lends=lends, lent=lent)

    progress.say(f"sweeping {len(points)} points")
    with Workers(count, options.client, options.time_limit) as workers:
        for wave in (firsts, others):
            for at, point in workers.run(study_point, jobs(wave)):
                if folder is not None and point.inputs and not point.resumed:
                    save_point(folder, points[at], point)
                done[at] = point
                ending = (
                    "finished earlier" if point.resumed else point.study.get("message", point.study["status"])
                )
                progress.say(f"{len(done)} of {len(points)}, {label(points[at])}: {ending}")
    studied = [
        {"settings": point, **done[at].study, "seconds": done[at].seconds} for at, point in enumerate(points)
    ]
    return _result(template, studied)


def _result(job: PointJob, studied: Sequence[Mapping[str, Any]]) -> Sweep:
    source = job.source
    own = (
        source.settings
        if isinstance(source, Case)
        else {"name": source.name, **PlanningData(source).settings}
    )
    settings = Settings.of({**own, **scenarios_of(source).get(job.scenario or "", {}), **job.overrides})
    name = ", ".join(filter(None, [settings.name, job.scenario]))
    return Sweep(studied, name, settings.note, settings.currency)
