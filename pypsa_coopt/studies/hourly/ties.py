"""What ties the hours of a year together, on a network or in a user's callback."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pypsa_coopt.assemble.snapshots import chronology, yearly_limits
from pypsa_coopt.core.copies import detached_copy
from pypsa_coopt.model.build import Callback, build_model
from pypsa_coopt.planning.hours import whole
from pypsa_coopt.planning.hours.outline import Outline, on_all_hours, run_on_outline
from pypsa_coopt.solver.stream.comparison import digest_by_snapshot
from pypsa_coopt.solver.tuning import Tuning
from pypsa_coopt.temporal.network_hours import Year, with_samples
from pypsa_coopt.temporal.samples import Sample

if TYPE_CHECKING:
    from pypsa import Network


Run = Sequence[np.ndarray]
"""For each year, the positions of some hours."""


def cause_of_one_model(
    n: Network,
    years: Sequence[Year],
    callback: Callback | None,
    runs: Sequence[Run],
    unstreamed: str,
    tuning: Tuning,
) -> str:
    """Why the hours cannot be built in these runs, if so. `unstreamed` says why they are not streamed."""
    if callback is not None:
        fits = whole.model_size(n, sum(len(year.hours) for year in years)) <= tuning.built_size
        if fits or not _is_alike_in_runs(n, years, callback, runs):
            return unstreamed
    ties = ties_of(n, callback)
    return f"they are tied together by {', '.join(ties)}" if ties else ""


def _is_alike_in_runs(n: Network, years: Sequence[Year], callback: Callback, runs: Sequence[Run]) -> bool:
    """Whether the callback writes in each run what it writes for those hours when it sees them all."""
    ends = [Sample(year.hours.profiles.agg(["min", "max"]), np.ones(2)) for year in years]
    extremes, outlines = with_samples(n, years, ends), list[Outline]()
    build_model(detached_copy(extremes), lambda built, _: outlines.append(Outline.of(built.model)))

    def digest(run: Run) -> np.ndarray | None:
        some = [replace(year, hours=year.hours.part(rows)) for year, rows in zip(years, run, strict=True)]
        shown = np.repeat(2 * np.arange(len(years)), [len(rows) for rows in run])
        hourly = on_all_hours(extremes, some)
        try:
            outlined = run_on_outline(hourly, outlines[0], callback, lambda *part: part[-1].to_numpy()[shown])
        except Exception:  # As when it names an hour that the run lacks.
            return None
        return digest_by_snapshot(outlined.model)

    if (expected := digest([np.arange(len(year.hours)) for year in years])) is None:
        return False
    starts = np.cumsum([0, *(len(year.hours) for year in years[:-1])])
    for run in runs:
        found, places = digest(run), np.concatenate([at + rows for at, rows in zip(starts, run, strict=True)])
        if found is None or not np.allclose(found, expected[places], rtol=0, atol=1e-6):
            return False
    return True


def ties_of(n: Network, callback: Callback | None) -> list[str]:
    """What keeps the hours from being dispatched one by one, in words."""
    return chronology(n) + yearly_limits(n) + (_callback_ties(n, callback) if callback else [])


def _callback_ties(n: Network, callback: Callback) -> list[str]:
    """The callback's rows that span snapshots, and its decisions that belong to no snapshot, in words."""
    ours: set[str] = set()

    def after_ours(n: Network, snapshots: pd.Index) -> None:
        ours.update(n.model.variables, n.model.constraints)
        callback(n, snapshots)

    model = build_model(detached_copy(n), after_ours)
    snapshot_of = whole.snapshots_by_label(model)
    found = [
        f"the callback's variable {name!r}"
        for name, variable in model.variables.items()
        if name not in ours and "snapshot" not in variable.dims
    ]
    for name, rows in model.constraints.items():
        if name not in ours:
            snapshots = snapshot_of[rows.vars.transpose(..., rows.term_dim).to_numpy()]
            if ((snapshots >= 0) & (snapshots < snapshots.max(axis=-1, keepdims=True))).any():
                found.append(f"the callback's constraint {name!r}")
    return found
