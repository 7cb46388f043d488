"""The program of an hour that sheds the least load, read from the planning model."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse

from pypsa_coopt.core import assets
from pypsa_coopt.core.technologies import SHEDDING
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.errors import InputError, InputWarning
from pypsa_coopt.model.build import Callback
from pypsa_coopt.model.expressions import FLOW, size_terms, without_semantics_notices, zero
from pypsa_coopt.model.kvl import circuits
from pypsa_coopt.model.kvl.corridors import Corridors, ac_vintages
from pypsa_coopt.model.kvl.disjunction import obeys_kvl
from pypsa_coopt.planning.hours.streamed import StreamedHours
from pypsa_coopt.planning.options import SolveOptions
from pypsa_coopt.solver.arrays import entry_rows, picker
from pypsa_coopt.solver.decomposition.parametric import NONE, ParametricProgram, Terms
from pypsa_coopt.solver.simulation.system import Resized
from pypsa_coopt.solver.stream.layout import HOURLY_DIMS, NotStreamableError, SnapshotLayout, raw_hour
from pypsa_coopt.temporal.network_hours import Year, with_samples

if TYPE_CHECKING:
    from linopy import Model
    from pypsa import Network

_SHOWN_HOURS = 2
# Storage gets a rule of its own, and nothing else may tie the hours together.
_LIFTED = re.compile(r"(StorageUnit|Store)-.*|.*ramp_limit.*|(Link|Process)-p_set")
_SIZED = re.compile(r"(\w+)-(fix-[ps]-(lower|upper)|(forward|reverse)_limit_mw)")


@dataclass(frozen=True, eq=False)
class Hour:
    """Of one planning year, row for row and column for column as the model has it."""

    program: ParametricProgram
    """Without costs. The factors of its limits are the sizes of all assets."""
    parameters: np.ndarray
    rows: dict[str, pd.Series]
    columns: dict[str, pd.Series]
    """By family and name, the places in the program."""
    resized: Resized

    def places(self, pattern: str, of_rows: bool = True) -> pd.Series:
        """By name, in all the families that match."""
        families = self.rows if of_rows else self.columns
        found = [places for name, places in families.items() if re.fullmatch(pattern, name)]
        return pd.concat([pd.Series(dtype=np.int64), *found])

    @property
    def balances(self) -> pd.Series:
        return self.places(r".*nodal_balance")


class HourModel:
    """The model of a network `for_emergencies`, with every size as a parameter."""

    def __init__(
        self, n: Network, years: Sequence[Year], options: SolveOptions, callback: Callback | None
    ) -> None:
        few = [_with_few_blocks(year) for year in years]
        try:
            # The plan's own model has given them.
            with warnings.catch_warnings(action="ignore", category=InputWarning):
                self._hours = StreamedHours(
                    with_samples(n, few, [one.blocks for one in few]), few, options, callback, False, False
                )
        except NotStreamableError as error:
            raise _refusal(error) from None
        self.n, self._timeline = self._hours.n, Timeline(self._hours.n)
        self.assets = pd.concat(
            {name: static[[]] for name, _, static in assets.sized_components(self.n)}
        ).index
        self._laws = [_untied(one) for one in (self.n, self._hours.probe)]
        self._layouts: tuple[bytes, list[SnapshotLayout]] | None = None
        self._read: dict[int, Hour] = {}

    @property
    def shedders(self) -> pd.Series:
        """By shedding generator, its bus."""
        static = self.n.c["Generator"].static
        return static["bus"][(assets.text(static, "kind") == SHEDDING) & static["active"]]

    def hour(self, year: int, sizes: pd.Series) -> Hour:
        """Real circuits are written into the matrix, so other `sizes` of those have the model read again."""
        built = pd.DataFrame() if self._laws[0] is None else self._laws[0].corridors.circuits(sizes["Link"])
        built = built.where(built > 1e-6, 0.0)
        try:
            if self._layouts is None or self._layouts[0] != built.to_numpy().tobytes():
                with without_semantics_notices():
                    for law in filter(None, self._laws):
                        law.impose(built)
                layouts = [SnapshotLayout.of(one.model) for one in (self.n, self._hours.probe)]
                self._layouts, self._read = (built.to_numpy().tobytes(), layouts), {}
            if year not in self._read:
                self._read[year] = self._hour(year, sizes, *self._layouts[1])
        except NotStreamableError as error:
            raise _refusal(error) from None
        return self._read[year]

    def _hour(self, year: int, sizes: pd.Series, shown: SnapshotLayout, probed: SnapshotLayout) -> Hour:
        model, number = self.n.model, self._timeline.years.index(year)
        period, snapshot = self._hours.periods[number], self._hours.first_snapshot(number)
        raw, used = raw_hour(shown, probed, period)
        rows = _places(model.constraints, snapshot, shown.labels.constraints[raw.rows[0]])
        columns = _places(model.variables, snapshot, shown.labels.variables[raw.columns[0]])
        if (whole := shown.program.integer[raw.columns[0]]).any():
            shown.refuse_column(raw.columns[0, whole.argmax()], "is a whole number in each hour")
        at_least = raw.at_least.copy()
        at_least[rows.get("Generator-p_set", [])] = False  # A schedule is the most that a plant can give.
        limits = self._in_sizes(raw.limits, shown, rows, year)
        program = ParametricProgram(
            raw.matrix, at_least, raw.at_most, Terms.of(np.zeros(raw.matrix.shape[1])), limits
        )
        return Hour(
            program,
            period.parameters(used),
            rows,
            columns,
            self._resized(program, rows, columns, year, sizes),
        )

    def _in_sizes(self, limits: Terms, shown: SnapshotLayout, rows: dict[str, pd.Series], year: int) -> Terms:
        """An asset of fixed size has it in the constants of its own limits, which are divided by it."""
        terms = [size_terms(self._timeline, name) for name in self.assets.unique(0)]
        labels, fixed = (np.concatenate([pair[part][year] for pair in terms]) for part in (0, 1))
        size_of = pd.Series(np.flatnonzero(labels >= 0), labels[labels >= 0])
        size_of = size_of.reindex(shown.labels.variables[shown.master_columns], fill_value=NONE - 1)
        factor = np.append(size_of, NONE)[limits.factor[limits.coefficients.indices]]
        if (is_foreign := factor < NONE).any():
            column = limits.factor[limits.coefficients.indices[is_foreign.argmax()]]
            shown.refuse_column(
                shown.master_columns[column], "bears on the hours, but is no size of an asset"
            )

        owner, is_sized = np.full(len(limits), NONE), np.append(np.isfinite(fixed) & (fixed > 0), False)
        is_sized[self.numbers("Generator", self.shedders.index)] = False
        for family, places in rows.items():
            if match := _SIZED.fullmatch(family):
                own = self.numbers(match[1], places.index)
                owner[places] = np.where(is_sized[own], own, NONE)
        target = entry_rows(limits.coefficients)
        is_divided = (factor == NONE) & (owner[target] != NONE)
        factor = np.where(is_divided, owner[target], factor)
        data = limits.coefficients.data / np.where(is_divided, fixed[factor], 1.0)
        matrix = picker(target, data, len(limits)).T.tocsr()
        return Terms(matrix, limits.parameter[limits.coefficients.indices], factor, limits.infinite)

    def numbers(self, component: str, names: pd.Index) -> np.ndarray:
        """Of some assets among all."""
        return np.asarray(
            self.assets.get_indexer(pd.MultiIndex.from_product([[component], names.astype(object)]))
        )

    def _resized(
        self,
        program: ParametricProgram,
        rows: dict[str, pd.Series],
        columns: dict[str, pd.Series],
        year: int,
        sizes: pd.Series,
    ) -> Resized:
        laws = rows.get(circuits.CONSTRAINT, pd.Series(dtype=np.int64))
        is_flow = np.isin(np.arange(program.matrix.shape[1]), columns.get(FLOW["Link"], []))
        law, weight = np.full(len(self.assets), -1), np.zeros(len(self.assets))
        if len(laws):
            corridor = ac_vintages(self.n)["corridor"][
                lambda own: self._timeline.active("Link")[year][own.index]
            ]
            total = sizes["Link"][corridor.index].groupby(corridor).transform("sum")
            own = self.numbers("Link", corridor.index)
            law[own], weight[own] = laws.index.get_indexer(corridor), 1 / total.where(total > 0, np.inf)
        flows = program.matrix[laws.to_numpy()] @ sparse.diags_array(1.0 * is_flow)
        return Resized(laws.to_numpy(), sparse.csr_array(flows), picker(law, weight, len(laws)))


def _with_few_blocks(year: Year) -> Year:
    """Any few hours show the model, and their weights bear on nothing that is read from it."""
    hours = replace(year.hours, weights=np.ones(len(year.hours)))
    rows = np.unique(np.linspace(0, len(hours) - 1, _SHOWN_HOURS).astype(int))
    blocks = hours.sample(rows, np.full(len(rows), len(hours) / len(rows)))
    return replace(year, hours=hours, blocks=blocks, weightings=year.weightings * 0 + 1, uneven=None)


def _untied(n: Network) -> circuits.CircuitLaw | None:
    """Leaves the model only the rows of single hours. Returns the voltage law of new circuits, if any."""
    model: Model = n.model
    with without_semantics_notices():
        model.objective = zero(model)
        is_yearly = {name: not HOURLY_DIMS & set(rows.coord_dims) for name, rows in model.constraints.items()}
        model.remove_constraints([name for name in is_yearly if is_yearly[name] or _LIFTED.fullmatch(name)])
        if "StorageUnit-spill" in model.variables:
            model.remove_variables("StorageUnit-spill")
        return circuits.CircuitLaw(Corridors(Timeline(n), ac_vintages(n))) if obeys_kvl(n) else None


def _places(families: Model, snapshot: int, labels: np.ndarray) -> dict[str, pd.Series]:
    index, found = pd.Index(labels), {}
    for name, family in families.items():
        if "snapshot" in family.labels.dims and family.labels.ndim == 2:
            own = family.labels.isel(snapshot=snapshot, drop=True).to_series()
            places = pd.Series(index.get_indexer(own), own.index)
            found[name] = places[places >= 0]
    return found


def _refusal(error: NotStreamableError) -> InputError:
    return InputError(f"The adequacy of this network cannot be simulated hour by hour, since {error}.")
