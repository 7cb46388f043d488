"""What storage keeps from one solve to the next."""

from __future__ import annotations

from pypsa_coopt.solver.checkpoint import State
from pypsa_coopt.solver.storage.bids import Iterate
from pypsa_coopt.solver.storage.unit import Schedule

_LATEST_PLANS = 2


class StorageMemory:
    """All of a network's solvers share it. It is only a start, so their lines and limits may differ."""

    def __init__(self) -> None:
        self._names: list[int] = []
        self.iterates: list[Iterate] = []
        """By bidder; empty until the hours have given prices."""
        self.schedules: list[list[Schedule]] = []
        """Those of the first plan and of the latest ones, each by bidder."""

    def expect(self, names: list[int]) -> None:
        """Forget everything unless it is of the bidders with these names."""
        if names != self._names:
            self._names, self.iterates, self.schedules = names, [], []

    def note(self, schedules: list[Schedule]) -> None:
        if not self.schedules or schedules is not self.schedules[-1]:
            self.schedules = [*self.schedules[:1], *[*self.schedules[1:], schedules][-_LATEST_PLANS:]]

    def state(self) -> State:
        iterates = [{**vars(one), "schedule": one.schedule._asdict()} for one in self.iterates]
        schedules = [_numbered([one._asdict() for one in plan]) for plan in self.schedules]
        return {"iterates": _numbered(iterates), "schedules": _numbered(schedules)}

    def restore(self, state: State) -> None:
        iterates, plans = (state.get(name, {}).values() for name in ("iterates", "schedules"))
        self.iterates = [Iterate(**{**one, "schedule": Schedule(**one["schedule"])}) for one in iterates]
        self.schedules = [[Schedule(**one) for one in plan.values()] for plan in plans]


def _numbered(states: list[State]) -> State:
    return {str(number): state for number, state in enumerate(states)}
