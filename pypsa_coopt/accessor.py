"""`n.coopt`: planning on a PyPSA network. The network is the only state."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from pypsa_coopt.assemble import own_network
from pypsa_coopt.core import fixing, internals
from pypsa_coopt.core.copies import detached_copy
from pypsa_coopt.core.planning_data import PlanningData
from pypsa_coopt.core.stochastic import in_each_scenario
from pypsa_coopt.errors import InputError
from pypsa_coopt.model.split_plants import join_plants
from pypsa_coopt.planning import run
from pypsa_coopt.planning.folder.lock import locked
from pypsa_coopt.planning.folder.result_folder import ResultFolder
from pypsa_coopt.planning.given_builds import Builds, holding
from pypsa_coopt.planning.library_logs import quiet_libraries
from pypsa_coopt.planning.options import SolveOptions
from pypsa_coopt.planning.plan import COOPTIMIZED, Plan, recorded_plan
from pypsa_coopt.planning.record import has_record
from pypsa_coopt.temporal import additions, network_blocks
from pypsa_coopt.temporal.resolution import update_settings

if TYPE_CHECKING:
    from pypsa import Network

    from pypsa_coopt.model.build import Callback
    from pypsa_coopt.planning.study import Study
    from pypsa_coopt.temporal.blocks import Clusterer


class CooptAccessor:
    """Generation and transmission planning for one network."""

    def __init__(self, n: Network) -> None:
        self._n = n
        join_plants(n)

    @quiet_libraries()
    def optimize(
        self,
        method: str = "auto",
        extra_functionality: Callback | None = None,
        *,
        mode: str = COOPTIMIZED,
        iterations: int = 10,
        builds: Builds | None = None,
        solver_name: str = "highs",
        solver_options: Mapping[str, Any] | None = None,
        gap: float | None = None,
        time_limit: float | None = None,
        workers: int | None = None,
        client: Any = None,
        progress: bool = True,
        **model_options: Any,
    ) -> Plan:
        """Find a plan, and write its capacities, dispatch, flows and prices to the network.

        Raises `SolveError`, and leaves no results on the network, if the solve ends without a plan.

        The plan is made on the network's snapshots. After `update_settings(resolution="hours")` it is made on
        every hour behind them: its costs and bound are then of all hours, and the snapshots show examples.

        Parameters
        ----------
        method
            `direct`, `decomposed`, `interior`, or `auto`, which says which it chose and why.
        extra_functionality
            Your own callback, as for `n.optimize`. It runs once, after the planning model is built. On every
            hour it runs several times, on the blocks, on some made-up hours and on all hours, so it must keep
            no state.
        mode, iterations
            `cooptimized`, `generation-only`, or `sequential` with at most this many iterations.
        builds
            A table such as a plan's `transmission`, a CSV file's path, or a list of those. Each candidate
            or project that it names is built as it says, and the rest is planned. A size of 0 cancels one.
        solver_name, solver_options
            For the direct method, any solver that linopy knows.
        gap
            The relative gap to prove: by default 1e-6 on blocks and 1e-5 on every hour, 5e-4 with over
            500 integer decisions, and 1e-3 where storage is streamed.
        time_limit
            Seconds for each solve, which then returns its best plan so far, with status `time_limit`.
            Building the model, compiling and writing results are not counted, and dispatching that plan may
            take as long again.
        workers, client
            Local workers for subproblems or segments of time (by default, one per core), or a Dask client.
        progress
            Whether to show progress on standard error: a live bar on a terminal, else a line for each step.
            The level DEBUG on the logger `pypsa_coopt` adds the rounds, and a handler there takes them all.
        **model_options
            Those of `n.optimize` that shape the model: `transmission_losses`, `linearized_unit_commitment`,
            `committable_big_m`, `meshed_thresholds`, `piecewise_options`, `cycle_basis_method` and
            `model_kwargs`. The plan remembers them for `evaluate`, `refine` and `check_physics`.

        Returns
        -------
        Plan
            With its own copy of the solved network.
        """
        options = SolveOptions.of(
            method=method,
            solver_name=solver_name,
            solver_options=solver_options,
            gap=gap,
            time_limit=time_limit,
            workers=workers,
            client=client,
            progress=progress,
            **model_options,
        )
        with holding(self._n, builds, str(mode)):
            return run.optimize(self._n, options, mode, iterations, extra_functionality)

    @quiet_libraries()
    def compare(
        self,
        iterations: int = 10,
        method: str = "auto",
        extra_functionality: Callback | None = None,
        *,
        checkpoint: str | Path | None = None,
        **options: Any,
    ) -> Study:
        """Plan together and in turn, and leave the network as it was.

        Takes the options of `optimize`. With a `checkpoint` folder, each finished solve is saved there,
        and the same call resumes from it. The saving of plans on blocks is an estimate, which
        `pypsa_coopt.evaluate` checks over every hour.

        Returns
        -------
        Study
            The co-optimized, generation-only and sequential plans, and each iteration's cost.
        """
        solving = SolveOptions.of(method=method, **options)
        if checkpoint is None:
            return run.compare(self._n, solving, iterations, extra_functionality)
        with locked(path := ResultFolder(checkpoint).path):
            return run.compare(self._n, solving, iterations, extra_functionality, path / "coopt-checkpoint")

    @quiet_libraries()
    def plan(self) -> Plan:
        """The plan of the last solve, be it ours or `n.optimize` with `extra_functionality`."""
        n = self._n
        if has_record(n) and not run.failed_since(n):
            return recorded_plan(detached_copy(n))
        if not internals.has_model(n):
            raise InputError("The network holds no plan. Solve it first.")
        return run.plan_after_stock_solve(n)

    @property
    def settings(self) -> dict[str, Any]:
        """A copy of the keys of `case.toml` in force."""
        return dict(PlanningData(self._n).settings)

    @quiet_libraries()
    def update_settings(self, **settings: Any) -> None:
        """Change keys of `case.toml`, such as `carbon_price=18` or `resolution="hours"`, and what follows."""
        update_settings(self._n, settings)

    @quiet_libraries()
    def set_horizon(
        self,
        years: Iterable[int] | None = None,
        *,
        lead_time: int | None = None,
        final_years: int | None = None,
        discount_rate: float | None = None,
        **settings: Any,
    ) -> None:
        """Set or change the planning years and their weights, and any other key of `case.toml`.

        A new year repeats the snapshots of the year before it, and candidates are offered anew. What is
        not given stays as it is. At first that is the network's periods, no lead time, no discounting,
        and a last year that lasts as long as the one before.

        A network of one year gives that same year in each period: its global constraints, energy limits,
        storage cycles, initial states and start-up costs stay yearly, and an asset with a lifetime but no
        build year never retires. A network that has several periods keeps PyPSA's meaning.
        """
        if years is None and not self._n.has_periods:
            raise InputError("The network has no periods, so a horizon needs its `years`.")
        horizon = {"lead_time": lead_time, "final_years": final_years, "discount_rate": discount_rate}
        given = {key: value for key, value in horizon.items() if value is not None}
        years = self._n.periods.tolist() if years is None else list(years)
        update_settings(self._n, {"years": years, **given, **settings})

    @quiet_libraries()
    def add_candidate_generators(
        self,
        candidates: own_network.Rows,
        *,
        profiles: pd.DataFrame | None = None,
        fuels: Mapping[str, float] | None = None,
        **columns: Any,
    ) -> None:
        """Offer generators, each as one extendable asset per decision year.

        Parameters
        ----------
        candidates, **columns
            A `candidate_generators` table, or names, and further columns. A new technology may bring
            its `kind`, `capacity_credit`, `emission_rate` and `renewable` as columns too. These also hold
            for the network's own plants of that carrier. With no `emission_rate`, it emits as its carrier.
        profiles
            A column per profile, and a row per snapshot or timestep. A candidate that names no profile
            takes the column of its own name, if there is one.
        fuels
            The price per MMBtu of each new fuel.
        """
        rows = list(candidates) if isinstance(candidates, Iterator) else candidates

        def add(n: Network, shapes: pd.DataFrame | None) -> None:
            own_network.add_candidate_generators(n, rows, fuels or {}, columns, shapes)

        self._change(additions.add_candidates, "Generator", add, profiles)

    @quiet_libraries()
    def add_candidate_storage(self, candidates: own_network.Rows, **columns: Any) -> None:
        """Offer storage: a `candidate_storage` table, or names, and further columns.

        A new technology may bring its `capacity_credit` as a column too. With a `duration`, each decision
        year gets a `StorageUnit`. Without, it gets a `Store` and two links, which the plan sizes apart.
        """
        self._change(own_network.add_candidate_storage, candidates, columns)

    @quiet_libraries()
    def add_candidate_lines(
        self, candidates: own_network.Rows, *, profiles: pd.DataFrame | None = None, **columns: Any
    ) -> None:
        """Offer lines and uprates: a `candidate_lines` table, or names, and further columns.

        `profiles` are for dynamic ratings, and are given as to `add_candidate_generators`.
        """
        rows = list(candidates) if isinstance(candidates, Iterator) else candidates

        def add(n: Network, shapes: pd.DataFrame | None) -> None:
            own_network.add_candidate_lines(n, rows, columns, shapes)

        if profiles is None:  # Lines have no part in the choice of days.
            self._change(add, None)
        else:
            self._change(additions.add_candidates, "Link", add, profiles)

    @quiet_libraries()
    def add_path(
        self,
        name: str,
        lines: Mapping[str, int] | Sequence[str],
        max_mw: float | None = None,
        reverse_max_mw: float | None = None,
        *,
        added_mw: Mapping[str, float] | None = None,
        **by_year: float,
    ) -> None:
        """Limit the summed flow of `lines`, each with its direction, 1 or -1. Replaces a path of that name.

        `added_mw` is what a circuit of each candidate among the lines adds to the rating, and `by_year`
        takes overrides such as `max_mw_2030`.
        """
        limits = {"max_mw": max_mw, "reverse_max_mw": reverse_max_mw, **by_year}
        self._change(own_network.add_path, name, lines, added_mw or {}, limits)

    @quiet_libraries()
    def add_reserve_region(
        self,
        name: str,
        buses: Iterable[str],
        reserve_margin: float | None = None,
        *,
        reserve_shortage_penalty: float | None = None,
        capacity_credit: Mapping[str, float] | None = None,
    ) -> None:
        """Require firm capacity above the peaks of `buses`. Replaces a region of that name.

        The margin and the penalty default to the settings; with no penalty at all, the region may not
        fall short. `capacity_credit` sets the credit of power plants (links too) and storage units by
        carrier, those added later included.
        """
        terms = {"reserve_margin": reserve_margin, "reserve_shortage_penalty": reserve_shortage_penalty}
        self._change(own_network.add_reserve_region, name, buses, terms, capacity_credit or {})

    @quiet_libraries()
    def add_policy(
        self,
        name: str,
        kind: str,
        limit: float | None = None,
        *,
        states: Iterable[str] = (),
        eligible_states: Iterable[str] = (),
        compliance_price: float | None = None,
        **by_year: float,
    ) -> None:
        """Add an `emission_cap` (t/year) or a `renewable_share` (0-1), for some states or the system.

        The plants of `eligible_states` count towards a share, by default those of its `states`. With a
        `compliance_price`, each ton over or MWh short may be paid for instead. `by_year` takes overrides such
        as `limit_2030`. Replaces a policy of that name.
        """
        terms = {"kind": kind, "limit": limit, "compliance_price": compliance_price, **by_year}
        self._change(own_network.add_policy, name, states, eligible_states, terms)

    @quiet_libraries()
    def cluster_blocks(
        self,
        blocks: int = 20,
        peak_hours: int = 44,
        *,
        rescale_profiles: bool = False,
        seed: int = 0,
        clusterer: Clusterer | None = None,
    ) -> pd.DataFrame:
        """Replace hourly snapshots by operating blocks, or cluster a case's hours afresh.

        The network keeps its hours for `pypsa_coopt.evaluate` and `resolution="hours"`, and each bus's
        highest demand as `peak_mw`. Returns how far the blocks misstate each profile's annual mean.

        Parameters
        ----------
        blocks, peak_hours
            The blocks of each year. One of them holds this many hours of highest netload.
        rescale_profiles
            Whether to scale each profile's other blocks to its annual mean.
        seed, clusterer
            The seed of k-medoids, or an estimator like scikit-learn-extra's `KMedoids` in its place.
        """
        sizes = {"blocks": blocks, "peak_hours": peak_hours}
        settings = {**sizes, "rescale_profiles": bool(rescale_profiles), "seed": seed}

        def cluster(n: Network) -> pd.DataFrame:
            with additions.days_chosen_anew(n):
                return network_blocks.cluster_blocks(n, settings, clusterer)

        return in_each_scenario(self._n, cluster)

    @quiet_libraries()
    def fix_transmission(self) -> None:
        """Fix transmission at the last plan (with no plan, at what exists), and free generation."""
        fixing.hold(self._n, "transmission")
        fixing.release(self._n, "generation")

    @quiet_libraries()
    def fix_generation(self) -> None:
        """Fix generation at the last plan (with no plan, at what exists), and free transmission.

        Stock `n.optimize` then solves only the network's snapshots, whatever its `resolution`.
        """
        fixing.hold(self._n, "generation")
        fixing.release(self._n, "transmission")

    @quiet_libraries()
    def release(self) -> None:
        """Free both generation and transmission again."""
        fixing.release(self._n, "generation")
        fixing.release(self._n, "transmission")

    def _change(self, change: Callable[..., None], *arguments: Any) -> None:
        arguments = tuple(list(one) if isinstance(one, Iterator) else one for one in arguments)
        in_each_scenario(self._n, lambda n: change(n, *arguments))
