"""A clock for time limits that moves only when a test says so."""

import functools

from pypsa_coopt.solver import deadline


class Clock:
    def __init__(self, monkeypatch):
        self.now, self._monkeypatch = 0.0, monkeypatch
        monkeypatch.setattr(deadline, "time", self)

    def monotonic(self):
        return self.now

    def runs_on_in(self, owner, name, seconds=1e6):
        """Each call of this method starts by taking that long."""
        method = getattr(owner, name)

        @functools.wraps(method)  # So that Dask sends it by name, and no copy of the clock with it.
        def slow(*args, **kwargs):
            self.now += seconds
            return method(*args, **kwargs)

        self._monkeypatch.setattr(owner, name, slow)
