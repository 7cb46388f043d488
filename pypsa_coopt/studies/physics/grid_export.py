"""The grid of one planning year as a plain PyPSA network, for power-flow studies."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any

import pandas as pd
from pypsa import Network

from pypsa_coopt.atomic import atomic_path
from pypsa_coopt.core.planning_data import PlanningData
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.errors import InputError, InputWarning, Problem, SolveError
from pypsa_coopt.formats.netcdf import write_network
from pypsa_coopt.model.build import Callback
from pypsa_coopt.planning.options import SolveOptions
from pypsa_coopt.planning.plan import Plan, not_failed_text
from pypsa_coopt.studies.physics.plain_grid import plain_grid
from pypsa_coopt.studies.physics.real_lines import built_vintages, with_real_lines
from pypsa_coopt.studies.physics.repair import Repair

SUFFIXES = (".nc", ".json")
_SECURITY = "security"


def export_grid(
    plan: Plan,
    year: int | None = None,
    path: str | Path | None = None,
    *,
    snapshot: Any = None,
    extra_functionality: Callback | None = None,
    **options: Any,
) -> Network:
    """The grid of a year, with new AC circuits as lines and the dispatch as set points, ready for `lpf`.

    A plan whose new circuits did not obey KVL is dispatched again with them as lines, its builds unchanged.
    A circuit with a phase shifter is a transformer with its `phase_shift`. In the grid of a secure plan,
    each of several parallel circuits is a branch of its own, so that it can fail alone, and
    `meta["security"]` says what was not failed. Branches keep `emergency_mw`, `parallel_circuits` and
    `outage_group`, which is `never` on the lines that the plan does not fail.
    Whatever only planning needs is left out: capital costs, limits on what is built, paths, reserves and
    policies. A line that has a rating for each direction keeps the higher. Transmission losses become loads.

    The snapshots of a plan on every hour are its blocks, which are examples; `pypsa_coopt.dispatch` gives
    any other hours.

    Parameters
    ----------
    plan
        A plan, such as `study.cooptimized`.
    year
        One of the planning years. It may be left out where there is only one.
    path
        Also write the grid: to `.nc` for PyPSA, or to `.json` for pandapower.
    snapshot
        Keep only this block. pandapower holds one, by default that of the highest demand.
    extra_functionality, **options
        For the dispatch, as for `n.coopt.optimize`.

    Returns
    -------
    pypsa.Network
        A network of one period, with no planning data and nothing extendable.
    """
    if not isinstance(plan, Plan):
        raise InputError(f"Expected a Plan, such as study.cooptimized, not a {type(plan).__name__}.")
    if path is not None and Path(path).suffix not in SUFFIXES:
        raise InputError(Problem("must end in .nc (PyPSA) or .json (pandapower)", str(path)))
    snapshots = _chosen_snapshots(plan.network, year, snapshot)
    solving = SolveOptions.of(**options)
    solved = plan.network
    if PlanningData(solved).settings.candidate_kvl:
        solved = with_real_lines(solved)
    elif not built_vintages(solved).empty:
        with Repair(plan, solving, extra_functionality, "") as repair:
            verified = repair.redispatch().verified
        if verified is None:
            raise SolveError(
                "infeasible", "With its new AC circuits as real lines, the plan has no dispatch."
            )
        plan, solved = verified, verified.network
    grid = plain_grid(Timeline(solved, snapshots))
    if not_failed := not_failed_text(plan):
        grid.meta = {_SECURITY: f"Secure against single outages. {not_failed}"}
    if path is None or Path(path).suffix == ".nc":
        _warn_of_moving_shifts(grid)
    if path is not None:
        _write(grid, Path(path))
    return grid


def _warn_of_moving_shifts(grid: Network) -> None:
    if len(names := grid.c["Transformer"].dynamic.get("phase_shift", pd.DataFrame()).columns):
        message = (
            f"The phase shift of {len(names)} transformer(s), such as {names[0]!r}, varies by hour, "
            "but PyPSA's power flow reads only the static one. Export one snapshot, or copy that hour's "
            "row of transformers_t.phase_shift to transformers.phase_shift."
        )
        warnings.warn(message, InputWarning, stacklevel=3)


def _chosen_snapshots(n: Network, year: int | None, snapshot: Any) -> pd.Index:
    if n.has_scenarios:
        raise InputError(
            "The network has stochastic scenarios, so it has no single grid and dispatch to export."
        )
    timeline = Timeline(n)
    if year is None and len(timeline.years) == 1:
        (year,) = timeline.years
    if year not in timeline.years:
        years = f"one of {', '.join(map(str, timeline.years))}" if n.has_periods else "left out"
        raise InputError(f"The year must be {years}, not {year}.")
    snapshots = n.snapshots[timeline.year_of == year]
    if snapshot is None:
        return snapshots
    names = [str(name) for name in snapshots.get_level_values(-1)]
    if str(snapshot) not in names:
        raise InputError(f"{year} has no block {str(snapshot)!r}; it has {', '.join(names[:30])}.")
    return snapshots[[names.index(str(snapshot))]]


def _write(grid: Network, path: Path) -> None:
    if path.suffix == ".nc":
        write_network(grid, path)
        return
    from pypsa_coopt.formats.pandapower.tables import import_pandapower
    from pypsa_coopt.formats.pandapower.write import to_pandapower

    peak = Timeline(grid).series("Load", "p_set").sum(axis=1).idxmax()
    net = to_pandapower(grid, peak)
    net.update(grid.meta)
    with atomic_path(path) as scratch:
        import_pandapower().to_json(net, str(scratch))
