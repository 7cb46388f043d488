"""The stores' standings, from one solve to the next."""

from __future__ import annotations

import zipfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pypsa_coopt.atomic import atomic_path
from pypsa_coopt.errors import InputError
from pypsa_coopt.solver.ties.chain import Operation
from pypsa_coopt.solver.ties.offers import Standing

_FILE = "storage.npz"


class Knowledge:
    """It only says where a solve starts, so it may be of a model with other lines or limits."""

    def __init__(self) -> None:
        self._names: list[int] = []
        self.standings: list[Standing] = []
        """By site; empty until the hours have given prices."""
        self.schedules: list[Operation] | None = None
        """The latest with which any solver had a plan."""

    def expect(self, names: list[int]) -> None:
        """Forget the standings unless they are of the ports with these names."""
        if names != self._names:
            self._names, self.standings, self.schedules = names, [], None

    def save(self, folder: Path, kept: Sequence[Operation] | None) -> None:
        """With the schedules of the last plan."""
        operations = [one.operation for one in self.standings] + list(kept or [])
        arrays = [part for one in operations for part in one]
        arrays += [part for one in self.standings for part in (one.prices, one.stiffness)]
        with atomic_path(folder / _FILE) as scratch:
            np.savez(scratch, *arrays, counts=[len(self.standings), len(operations)])

    def load(self, folder: Path) -> list[Operation] | None:
        try:
            with np.load(folder / _FILE, allow_pickle=False) as stored:
                sites, count = stored["counts"].tolist()
                arrays = (stored[f"arr_{number}"] for number in range(len(stored) - 1))
                operations = [
                    Operation(next(arrays), next(arrays), float(next(arrays))) for _ in range(count)
                ]
                self.standings = [Standing(one, next(arrays), next(arrays)) for one in operations[:sites]]
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(f"The solver's saved state in {folder} cannot be read: {error}") from error
        self.schedules = operations[sites:] or None
        return self.schedules
