"""Paper cases side by side in one network, as a model takes as long to build for many as for one."""

from collections import defaultdict
from functools import partial

import pandas as pd
from paper_cases import TABLES, paper_network, solve, table

_PAIR = {name: TABLES[name] for name in ("buses", "lines", "generators", "loads")}
_NAMES = ("name", "bus", "from_bus", "to_bus", "region", "site")
_NAMES += ("line", "path", "generator", "storage", "load")


class Islands:
    """Cases that share their settings, technologies, fuels and hours. `network` makes it from the tables."""

    def __init__(self, network=paper_network, **defaults):
        self._network, self._defaults, self._cases, self._plans = network, {**_PAIR, **defaults}, {}, {}

    def add(self, **tables):
        """A function that gives this case's part of the plan, by a method. The first call solves them all."""
        assert not self._plans, "add every case before the first solve"
        prefix = f"case {len(self._cases)} "
        self._cases[prefix] = {**self._defaults, **tables}
        return partial(self._part, prefix)

    def _part(self, prefix, method="direct", **options):
        if (key := (method, *options.items())) not in self._plans:
            self._plans[key] = solve(self._network(**self._tables()), method, **options)
        return Part(self._plans[key], prefix)

    def _tables(self):
        parts = defaultdict(list)
        for prefix, tables in self._cases.items():
            for name, given in tables.items():
                rows = table(given) if isinstance(given, str) else given.astype(object).fillna("")
                named = {key: (prefix + rows[key]).mask(rows[key] == "", "") for key in rows if key in _NAMES}
                parts[name].append(rows.assign(**named))
        return {name: pd.concat(rows, ignore_index=True).fillna("") for name, rows in parts.items()}


class Part:
    """What the `whole` plan says of the buses and assets whose names have a prefix, without that prefix."""

    def __init__(self, whole, prefix):
        self.whole, self.network, self._prefix = whole, whole.network, prefix
        self.costs_by_bus = self.columns(whole.costs_by_bus.T, "bus").T
        self.costs = self.costs_by_bus.sum()
        self.total_cost = self.costs.sum()

    def columns(self, frame, level=0):
        own = frame.loc[:, frame.columns.get_level_values(level).str.startswith(self._prefix)]
        return own.rename(columns=lambda name: name.removeprefix(self._prefix), level=level)

    def rows(self, frame, key="name"):
        own = frame[[name.startswith(self._prefix) for name in frame[key]]] if len(frame) else frame
        return own.assign(**{key: [name.removeprefix(self._prefix) for name in own[key]]})

    @property
    def generation(self):
        return self.rows(self.whole.generation)

    @property
    def transmission(self):
        return self.rows(self.whole.transmission)

    @property
    def retirements(self):
        return self.rows(self.whole.retirements)
