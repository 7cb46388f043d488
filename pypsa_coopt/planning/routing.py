"""Following a network's route to its model and its solver, for planning and for evaluation alike."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from pypsa_coopt.assemble.snapshots import chronology
from pypsa_coopt.core import assets
from pypsa_coopt.core.planning_data import PlanningData
from pypsa_coopt.core.settings import Resolution
from pypsa_coopt.model.build import Callback
from pypsa_coopt.planning.hours import storage, whole
from pypsa_coopt.planning.options import SolveOptions
from pypsa_coopt.planning.physics.proof import is_branched
from pypsa_coopt.planning.progress import Progress
from pypsa_coopt.planning.scope import Modelled, Scope, Streamed, Whole
from pypsa_coopt.solver import precompile
from pypsa_coopt.solver.choose import Choice
from pypsa_coopt.solver.features import Features
from pypsa_coopt.solver.resources import on_one_thread
from pypsa_coopt.solver.routes import choose_route
from pypsa_coopt.solver.stream.layout import NotStreamableError
from pypsa_coopt.temporal.network_hours import Year, years_of

if TYPE_CHECKING:
    from pypsa import Network

_COMPILED = {
    precompile.KERNEL: "the kernel",
    precompile.INTERIOR: "the interior-point method",
    precompile.SIMULATION: "the simulation",
}


def features_of(n: Network, options: SolveOptions, years: Sequence[Year] | None = None) -> Features:
    """On all the hours of `years`, or else on the network's own snapshots."""
    hours, ties = len(n.snapshots) if years is None else sum(len(year.hours) for year in years), chronology(n)
    resolution: Resolution = "hours" if years is not None else "days" if PlanningData(n).days else "blocks"
    settings, size = PlanningData(n).settings, whole.model_size(n, hours)
    is_secure_choice = settings.candidate_kvl and settings.security == "n-1"
    is_secure_choice &= bool(assets.is_extendable(n, "Link").any())
    is_proven = is_secure_choice and is_branched(n, size, options.tuning)
    return Features(
        options.method,
        options.solver_name,
        resolution=resolution,
        hours=hours,
        buses=len(n.c["Bus"].static),
        size=size,
        ties=", ".join(ties),
        are_ties_storage_units=bool(ties) and not chronology(n, apart_from=storage.UNIT),
        is_secure_choice=is_secure_choice,
        obstacle="the proof of whole circuits under outages needs them all at once" * is_proven,
    )


@on_one_thread()
def open_streamed(
    n: Network,
    features: Features,
    options: SolveOptions,
    callback: Callback | None,
    years: Sequence[Year] | None,
    prices: Mapping[str, float] | None = None,
) -> tuple[Features, tuple[Streamed, Choice] | None]:
    """None if the route is not streamed. An obstacle that shows in the model is added to the features."""
    route = choose_route(features, options.tuning)
    if route.is_streamed or (
        features.method != "direct" and features.size >= options.tuning.kernel_variables
    ):
        is_interior = not route.is_streamed and (features.ties or features.method == "interior")
        precompile.start(precompile.INTERIOR if is_interior else precompile.KERNEL)
    if not route.is_streamed:
        return features, None
    years = years or [year.of_its_blocks() for year in years_of(n)]
    try:
        scope = Streamed(n, years, features, options, callback, prices)
        return features, (scope, scope.open_solver())
    except NotStreamableError as error:
        return replace(features, obstacle=str(error)), None


def open_scope(
    n: Network, options: SolveOptions, callback: Callback | None, years: Sequence[Year] | None = None
) -> tuple[Scope, Choice]:
    """The model that the network's `resolution` asks for, and a solver of it. `years` are its hours."""
    return open_scopes([n], options, callback, years)[0]


def open_scopes(
    networks: Sequence[Network],
    options: SolveOptions,
    callback: Callback | None,
    years: Sequence[Year] | None = None,
) -> list[tuple[Scope, Choice]]:
    """Those of several futures, whose hours are streamed either all or none."""
    hours = [
        (years or years_of(n)) if PlanningData(n).settings.resolution == "hours" else None for n in networks
    ]
    each = [features_of(n, options, own) for n, own in zip(networks, hours, strict=True)]
    # The most demanding one decides.
    features = max(each, key=lambda one: (bool(one.ties), not one.are_ties_storage_units, one.size))
    opened = []
    for n, own in zip(networks, hours, strict=True):
        features, streamed = open_streamed(n, features, options, callback, own)
        if streamed is None:
            return [
                _open_built(*pair, features, options, callback) for pair in zip(networks, hours, strict=True)
            ]
        opened.append(streamed)
    return list(opened)


def _open_built(
    n: Network,
    years: Sequence[Year] | None,
    features: Features,
    options: SolveOptions,
    callback: Callback | None,
) -> tuple[Scope, Choice]:
    if years is None:
        scope = Scope(features, options, Modelled.build(n, options, callback))
        return scope, scope.open_solver()
    cause = choose_route(features, options.tuning).unstreamed
    has_blocks = not all(year.has_no_blocks for year in years)
    hourly = whole.with_all_hours(n, years, cause, options.tuning) if has_blocks else n
    scope = Whole(n, Modelled.build(hourly, options, callback), years, features, options)
    return scope, scope.open_solver()


def compile_for(code: str, progress: Progress) -> None:
    """Wait for the code that a solver needs, and say so if that is the first time."""
    if code and not precompile.is_compiled(code):
        with progress.step(f"compiling {_COMPILED[code]}, which only the first run needs"):
            precompile.finish(code)
