"""The scopes of several futures as one, whose solver plans for them all at once."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, cast

import pandas as pd

from pypsa_coopt.core import assets
from pypsa_coopt.errors import InputError, InputWarning
from pypsa_coopt.model.pins import Pins
from pypsa_coopt.planning.options import SolveOptions
from pypsa_coopt.planning.physics.held import HeldSolver
from pypsa_coopt.planning.physics.real_lines import RealLinesSolver
from pypsa_coopt.planning.scope import Scope
from pypsa_coopt.solver.choose import Choice, open_stack
from pypsa_coopt.solver.contract import Solver
from pypsa_coopt.solver.futures.stacking import Stacking

if TYPE_CHECKING:
    from pypsa import Network


class JointPins:
    """As `Pins`, by the labels of the stack."""

    def __init__(self, futures: Sequence[Pins], stacking: Stacking) -> None:
        self._futures, self._stacking = futures, stacking

    def sizes(self, role: assets.Role, decisions: pd.Series | None = None) -> pd.Series:
        stacking, each = self._stacking, [pins.sizes(role, own) for pins, own in self._parts(decisions)]
        if decisions is not None:
            return stacking.joined(each)
        # What one future forces in among the commitments, all have.
        every = pd.concat([own.set_axis(stacking.labels(at, own.index)) for at, own in enumerate(each)])
        floor = every[every.index.isin(stacking.shared[0])].groupby(level=0).max()
        return stacking.joined([pins.sizes(role, floor=own) for pins, own in self._parts(floor)])

    def completed(self, pinned: pd.Series | None) -> pd.Series | None:
        parts = [pins.completed(own) for pins, own in self._parts(pinned)]
        if all(part is None for part in parts):
            return None
        return self._stacking.joined([pd.Series(dtype=float) if part is None else part for part in parts])

    def _parts(self, values: pd.Series | None) -> list[tuple[Pins, pd.Series | None]]:
        pairs = enumerate(self._futures)
        return [(pins, None if values is None else self._stacking.part(at, values)) for at, pins in pairs]


class JointScope:
    def __init__(self, futures: Mapping[str, Scope], stacking: Stacking, options: SolveOptions) -> None:
        self.futures, self.stacking, self._options = futures, stacking, options
        self.pins = JointPins([scope.pins for scope in futures.values()], stacking)

    @property
    def modelled(self) -> dict[str, Network]:
        return {name: scope.modelled for name, scope in self.futures.items()}

    def join(self, choices: Sequence[Choice]) -> Choice:
        """A solver of all futures, which shares the rows and the cuts of the solver of each."""
        scopes, solvers = list(self.futures.values()), [choice.solver for choice in choices]
        if len({choice.route.grid for choice in choices}) > 1:
            raise InputError("The futures call for different methods for their real lines. Set kvl_method.")
        if (grid := choices[0].route.grid) == "one solve":
            return self._stack(solvers)
        rows = [scope.held[solver] for scope, solver in zip(scopes, solvers, strict=True)]
        held = HeldSolver(rows, self.stacking, self._again)
        if grid == "row generation":
            return self._stack([one.opened(coarse=False) for one in rows])._replace(solver=held)
        hybrid = self._stack([cast(RealLinesSolver, solver).hybrid for solver in solvers])
        return hybrid._replace(solver=RealLinesSolver(hybrid.solver, held, self._options.resources))

    def _stack(self, solvers: Sequence[Solver]) -> Choice:
        each, options = [scope.features for scope in self.futures.values()], self._options
        features = replace(each[0], hours=sum(one.hours for one in each))
        return open_stack(solvers, self.stacking, features, options.resources, options.solver_options)

    def _again(self, solvers: Sequence[Solver]) -> Solver:
        with warnings.catch_warnings(action="ignore", category=InputWarning):  # The first solver gave them.
            return self._stack(solvers).solver
