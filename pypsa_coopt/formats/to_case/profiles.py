"""Stating a network's series as sizes times profiles, with its case's profiles where they still fit."""

import numpy as np
import pandas as pd

from pypsa_coopt.case.notes import unique_names


def agree(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Equal but for rounding. A NaN in `b` stands for a value that does not matter."""
    return np.isclose(a, b, rtol=1e-10, atol=1e-11) | np.isnan(b)


class Profiles:
    """The profiles so far, each with a value for every snapshot."""

    def __init__(self, known: pd.DataFrame, year_of: np.ndarray) -> None:
        self.values = {"": np.ones(len(year_of))} | {
            str(k): v.to_numpy(dtype=float) for k, v in known.items()
        }
        self.added: list[str] = []
        self._years = [year_of == year for year in pd.unique(year_of)]
        self._by_content: dict[bytes, str] = {}

    def table(self) -> pd.DataFrame:
        return pd.DataFrame({name: values for name, values in self.values.items() if name}, index=self._rows)

    @property
    def _rows(self) -> pd.RangeIndex:
        return pd.RangeIndex(len(self.values[""]))

    def matching(self, values: np.ndarray, hint: str, new_name: str) -> str:
        """The name of a profile with these values: `hint`, or blank for 1, or else a new one."""
        for name in (hint, ""):
            if name in self.values and agree(self.values[name], values).all():
                return name
        values = np.nan_to_num(self._as_in_other_years(values)) + 0.0
        content = values.round(11).tobytes()
        if content not in self._by_content:
            [name] = unique_names([new_name], self.values)
            self.values[name], self._by_content[content] = values, name
            self.added.append(name)
        return self._by_content[content]

    def scaled(self, values: np.ndarray, hint: str, new_name: str) -> tuple[np.ndarray, str]:
        """A size for each year, NaN where any will do, and the profile that they multiply."""
        for name in (hint, ""):
            if name in self.values:
                shape = self.values[name]
                sizes = np.array([_ratio(values[rows], shape[rows]) for rows in self._years])
                if agree(shape * self._spread(np.nan_to_num(sizes)), values).all():
                    return sizes, name
        sizes = np.array([np.abs(np.nan_to_num(values[rows])).max() for rows in self._years])
        size = self._spread(sizes)
        shape = values / np.where(size > 0, size, np.nan)
        return sizes, self.matching(shape, "", new_name)

    def _as_in_other_years(self, values: np.ndarray) -> np.ndarray:
        """Fill the values that do not matter, so that years which repeat the same hours still do."""
        if len({int(rows.sum()) for rows in self._years}) > 1:
            return values
        return pd.DataFrame(values.reshape(len(self._years), -1)).ffill().bfill().to_numpy().ravel()

    def _spread(self, yearly: np.ndarray) -> np.ndarray:
        return yearly @ np.array(self._years)


def _ratio(values: np.ndarray, shape: np.ndarray) -> float:
    weight = np.where(np.isnan(values), 0.0, np.abs(shape))
    at = weight.argmax()
    return float(values[at] / shape[at]) if weight[at] else np.nan
