"""A network as the exporter reads it: by year, by snapshot, and by candidate."""

import re

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_coopt.assemble.extra_columns import passed_through
from pypsa_coopt.assemble.series import block_profiles
from pypsa_coopt.assemble.vintages import CAPITAL, as_vintages, overnight_capital
from pypsa_coopt.case.notes import Notes
from pypsa_coopt.case.schema import SCHEMAS, Number, keyword
from pypsa_coopt.core.assets import SIZE, is_extendable, number, text
from pypsa_coopt.core.derived import capital_cost
from pypsa_coopt.core.horizon import Horizon
from pypsa_coopt.core.planning_data import PlanningData
from pypsa_coopt.core.settings import Settings
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.core.years import as_overrides, by_year, renamed, split_year
from pypsa_coopt.formats.powerflow.system import PART_OF, POWER_FLOW
from pypsa_coopt.formats.to_case.profiles import Profiles, agree
from pypsa_coopt.model.kvl.corridors import has_shifter

_OURS = re.compile(
    r"kind|candidate|site|site_max_mw|renewable|in_service|fixed_om|fuel_cost|capacity_credit|state|peak_mw"
    r"|emission_intensity|circuit_mw|x_pu|lead_time|first_year|decision_year|reserve_region|planning_role|per_year"
    rf"|size_before_fixing|(forward|reverse)_limit_mw|source_.*|v_nom|{PART_OF}|{POWER_FLOW}"
    r"|r_pu|uprate_\w*pu|held_build|outage_area"
    r"|planning_sector|phase_shifter|(bus|efficiency|p|delay|cyclic_delay)\d+"
)
_SHARED_BY_VINTAGES = re.compile(
    r"lifetime|bus\d*|carrier|p_nom_max|kind|site.*|x_pu|circuit_mw|renewable|(fixed_om|capacity_credit|emission_int).*"
)


class Source:
    """A working copy of the network, the settings of its case, and the profiles found so far."""

    def __init__(self, n: Network, settings: Settings, notes: Notes) -> None:
        self.n, self.settings, self.notes = n, settings, notes
        self.timeline = Timeline(n)
        if not n.has_periods:
            self.timeline.years = list(settings.years[:1])
            self.timeline.year_of = np.full(len(n.snapshots), settings.years[0])
        self.years = self.timeline.years
        self.horizon = Horizon.from_settings(settings.changed(years=self.years))
        self.hours = n.snapshot_weightings["objective"].to_numpy(dtype=float)
        blocks = PlanningData(n).blocks
        known = pd.DataFrame() if blocks.empty else block_profiles(blocks).select_dtypes("number")
        self.has_its_blocks = bool(len(known) and n.has_periods and n.snapshots.isin(known.index).all())
        known = known.loc[n.snapshots] if self.has_its_blocks else pd.DataFrame()
        self.profiles = Profiles(known, self.timeline.year_of)

    @property
    def has_whole_years(self) -> bool:
        """Whether the snapshots of each year are its hours."""
        counts = set(pd.Series(self.timeline.year_of).value_counts())
        return counts in ({8760}, {8784}) and bool((self.hours == 1).all())

    def yearly(self, series: pd.DataFrame, how: str) -> pd.DataFrame:
        """The `min` or `max` of each series (rows) in each year (columns)."""
        return series.groupby(self.timeline.year_of, sort=False).agg(how).T.reindex(columns=self.years)

    def settled(self, actual: pd.DataFrame, name: str, given: pd.DataFrame | None = None) -> pd.DataFrame:
        """Columns `name`, `name_2026` and so on for values by year, of which NaN means any.

        A row of `given` that has these values stays as it is, with what it says of other years.
        """
        actual = tidied(actual)
        fresh = as_overrides(actual.ffill(axis=1).bfill(axis=1).fillna(0.0), name)
        if given is None:
            return fresh
        holds = agree(by_year(given, name, self.years).to_numpy(), actual.to_numpy()).all(axis=1)
        holds &= given[name].notna().to_numpy()
        kept = tidied(given).where(pd.Series(holds, index=given.index), axis=0)
        merged = kept.combine_first(fresh[~holds]).reindex(actual.index)
        columns = sorted(merged.columns[merged.notna().any()].union([name]))
        return merged[columns].astype(float)

    def split(self, component: str) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The vintages of candidates that are on offer, and the assets that are no candidate's."""
        static = self.n.c[component].static
        is_ours = text(static, "candidate") != ""
        offered = is_ours & (is_extendable(self.n, component) | number(static, "decision_year").isna())
        built = static["active"] & (static[SIZE[component]] > 0)
        return static[offered & ~has_shifter(static)], static[~offered & (~is_ours | built)]

    def first_vintages(self, component: str, vintages: pd.DataFrame) -> pd.DataFrame:
        """The vintage that stands for each candidate. Candidates whose vintages differ are noted."""
        candidate = text(vintages, "candidate")
        first = vintages[~candidate.duplicated()]
        if first.empty:
            return first.assign(candidate="")
        template = candidate.map(pd.Series(first.index, index=first["candidate"]))
        shared = vintages[[c for c in vintages if _SHARED_BY_VINTAGES.fullmatch(c)]].astype(str).fillna("")
        alike = (shared.to_numpy() == shared.loc[template].to_numpy()).all(axis=1) & (
            vintages[f"{SIZE[component]}_min"] == 0
        )
        for attr in ("p_min_pu", "p_max_pu", "marginal_cost"):
            series = self.timeline.series(component, attr)
            alike &= agree(series[vintages.index].to_numpy(), series[template].to_numpy()).all(axis=0)
        usual = as_vintages(first.set_index("candidate"), self.horizon, size=SIZE[component])
        keys = ["candidate", "decision_year", "build_year"]
        both = pd.concat([usual[keys], vintages[keys]]).drop_duplicates(keep=False)
        misdated = both["candidate"] if self.n.has_periods else []
        self.notes.about(
            [*candidate[~alike], *misdated],
            "A case offers a candidate alike each year, with no minimum. These follow their first vintage",
        )
        return first

    def candidate_capital(self, vintages: pd.DataFrame, first: pd.DataFrame, factor: float) -> pd.DataFrame:
        """Columns `capital`, `capital_2026` and so on: dollars per MW of `first`, by decision year."""
        dated = vintages[number(vintages, "decision_year").notna() & (factor > 0)]
        actual = pd.DataFrame(np.nan, index=first["candidate"], columns=self.years)
        if len(dated):
            dollars = overnight_capital(dated, self.horizon) / factor
            table = dollars.groupby([dated["candidate"], dated["decision_year"].astype(int)]).first()
            actual = table.unstack().reindex_like(actual)
        return self.settled(actual.set_axis(first.index), "capital", renamed(first, CAPITAL, "capital"))

    def own_capital(self, component: str, names: pd.Index, factor: float) -> pd.DataFrame:
        """The same for PyPSA's own extendable assets: what it charges from each year on, as one payment."""
        active = self.timeline.active(component).loc[names]
        annual = capital_cost(self.n, component)[names] if len(names) else 0.0
        charges = active.mul(annual, axis=0) * self.horizon.weights / (factor or 1.0)
        to_come = charges.iloc[:, ::-1].cumsum(axis=1).iloc[:, ::-1] / self.horizon.discount_factors
        if self.horizon.annuity_years is not None:
            years = pd.DataFrame({"decision_year": self.years, "build_year": self.years})
            to_come = charges / self.horizon.weights / self.horizon.levelling(years)
        if len(self.years) > 1:
            self.notes.about(
                names,
                "In a case, extendable assets can be built after their build_year, and have no lifetime",
            )
        first_year = active.idxmax(axis=1).where(~active.iloc[:, 0]) if len(names) else np.nan
        return self.settled(to_come.where(active), "capital").assign(lead_time=0.0, first_year=first_year)

    def extras(self, component: str, table: str, static: pd.DataFrame) -> pd.DataFrame:
        """The columns that a case and a network share, and the user's own under their names in the case."""
        names = PlanningData(self.n).extra_columns.get(table, {})
        kept = {}
        for column in static.columns.difference(self.n.c[component].defaults.index, sort=False):
            values = static[column]
            if column not in names and _OURS.fullmatch(split_year(column)[0]):
                continue
            if values.isna().all() or text(static, column).eq("").all():
                continue
            if (shared := SCHEMAS[table].column(column)) in passed_through(table):
                name = column
                if isinstance(shared, Number):
                    values = self._within(shared, pd.to_numeric(values.replace("", np.nan), errors="coerce"))
            else:
                has_meaning = SCHEMAS[table].column(keyword(column)) is not None
                name = names.get(column, f"pypsa_{column}" if has_meaning else column)
            kept[name] = values if values.dtype.kind in "fiu" else text(static, column)
        return pd.DataFrame(kept, index=static.index)

    def _within(self, column: Number, values: pd.Series) -> pd.Series:
        fits = values.between(column.low, column.high) & (np.isfinite(values) | column.limit)
        fits &= (values % 1 == 0) | (not column.whole)
        self.notes.about(
            values.index[values.notna() & ~fits],
            f"In a case, {column.name} is {column.bounds}, so it is left blank for",
        )
        return values.where(fits)


def tidied(numbers: pd.DataFrame) -> pd.DataFrame:
    """Thirteen significant digits, which drops the noise of converting units there and back."""
    digits = [float(f"{value:.13g}") for value in numbers.to_numpy(dtype=float).ravel()]
    return pd.DataFrame(np.reshape(digits, numbers.shape), index=numbers.index, columns=numbers.columns)


def stacked(parts: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([part for part in parts if len(part)] or parts[:1])
