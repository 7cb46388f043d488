"""The `storage` and `candidate_storage` tables of a network."""

import numpy as np
import pandas as pd

from pypsa_coopt.assemble.storage import ENERGY_CAPITAL, SIZES
from pypsa_coopt.case.notes import unique_names
from pypsa_coopt.core.assets import is_extendable, number, text, unexpanded_size
from pypsa_coopt.core.storage import COMPONENT, MIN_DURATION, OWNER, STORAGE, Part, parts
from pypsa_coopt.core.technologies import with_technology
from pypsa_coopt.core.years import as_overrides, by_year, renamed, year_keys
from pypsa_coopt.formats.to_case.profiles import agree
from pypsa_coopt.formats.to_case.source import Source, stacked
from pypsa_coopt.formats.to_case.technologies import with_inherited


class StorageTables:
    """Made before the other tables. It takes the links, stores and buses of storage off the working copy."""

    def __init__(self, source: Source) -> None:
        self._source, n = source, source.n
        self._traits: list[pd.DataFrame] = []
        vintages, own = source.split("StorageUnit")
        self._rows = {
            *text(pd.concat([n.c[c].static.filter([OWNER]) for c in ("StorageUnit", "Link")]), OWNER)
        } - {""}
        """Of the storage that was added as rows of a case, and is not the network's own."""
        self._note_open_years(pd.concat([own, vintages]))
        grows = is_extendable(n, "StorageUnit")[own.index]
        built = unexpanded_size(n, "StorageUnit")[own.index].where(grows, own["p_nom"])
        self._existing = self._standing(own[own["active"] & (~grows | (built > 0))], built)
        offers = [self._offered_units(vintages), self._expansions(own[grows], built), self._offered_stores()]
        self._offers = stacked(offers)
        buses = pd.concat([parts(n, "energy")["bus"], parts(n, "discharger")["bus1"]]).unique()
        for part in ("discharger", "charger", "energy"):
            n.remove(COMPONENT[part], parts(n, part).index)
        n.remove("Bus", buses)

    def __bool__(self) -> bool:
        return bool(len(self._existing) or len(self._offers))

    def leave_out_own(self) -> None:
        """For a case without hours."""
        lost = [
            name for table in (self._existing, self._offers) for name in table.index if name not in self._rows
        ]
        self._source.notes.about(
            lost, "A case cannot hold a StorageUnit without the hours of a year, so these are left out"
        )
        self._existing, self._offers = (t.drop(lost, errors="ignore") for t in (self._existing, self._offers))

    def tables(self, technologies: pd.DataFrame) -> dict[str, pd.DataFrame]:
        """With the `technologies` that they need beside these. A carrier is divided by its traits."""
        if not self:
            return {}
        years, traits = self._source.years, pd.concat(self._traits).drop_duplicates()
        known = _traits(technologies[text(technologies, "kind") == STORAGE], years)
        fits = agree(known.reindex(traits["carrier"]).to_numpy(), traits[known.columns].to_numpy()).all(
            axis=1
        )
        names = traits["carrier"].to_numpy(dtype=object, copy=True)
        names[~fits] = unique_names(names[~fits], technologies.index)
        fresh = traits.set_axis(names)[~fits]
        new = self._source.settled(fresh[years], "capacity_credit")
        new = new.assign(kind=STORAGE, renewable=fresh["renewable"].replace(0.0, np.nan))
        new = with_inherited(self._source, new, fresh["carrier"])
        named = dict(zip(traits.index, names, strict=True))
        existing, offers = (
            table.assign(technology=table["technology"].map(named)) if len(table) else table
            for table in (self._existing, self._offers)
        )
        offers = offers.set_axis(unique_names(offers.index, existing.index))
        return {
            "storage": existing,
            "candidate_storage": offers,
            "technologies": stacked([technologies, new]),
        }

    def _note_open_years(self, units: pd.DataFrame) -> None:
        cycles = units["cyclic_state_of_charge"] & (len(self._source.years) == 1)
        cycles |= units["cyclic_state_of_charge_per_period"] & self._source.n.has_periods
        self._source.notes.about(
            units.index[~cycles], "In a case, storage ends each year as it began. So do these"
        )

    def _common(self, component: str, static: pd.DataFrame, table: str) -> pd.DataFrame:
        """The bus, costs and extras, and in place of the technology a key to its traits."""
        source, is_link = self._source, component == "Link"
        traits = _traits(with_technology(source.n, component).loc[static.index], source.years)
        traits = traits.assign(carrier=text(static, "carrier").replace("", STORAGE))
        keys = [repr(row) for row in traits.to_numpy().tolist()]
        self._traits.append(traits.set_axis(keys))
        running = source.timeline.series(component, "marginal_cost")[static.index] * (-1 if is_link else 1)
        low, vom = source.yearly(running, "min"), source.yearly(running, "mean")
        source.notes.about(
            static.index[~agree(low.to_numpy(), vom.to_numpy()).all(axis=1) | (low < 0).any(axis=1)],
            "In a case, storage has one marginal_cost a year, of 0 or more. These get their mean",
        )
        ours = static.where(text(static, OWNER) != "", axis=0)
        costs = [
            source.settled(vom.clip(lower=0.0), "vom", renamed(ours, "source_vom", "vom")),
            renamed(static, "fixed_om", "fom"),
            source.extras(component, table, static),
        ]
        return pd.DataFrame({"bus": static["bus0" if is_link else "bus"], "technology": keys}).join(costs)

    def _steady(self, component: str, attr: str, names: pd.Index) -> pd.Series:
        series = self._source.timeline.series(component, attr)[names]
        varying = names[series.max() > series.min()]
        self._source.notes.about(varying, f"In a case, storage has one {attr}. These get their mean")
        return series.iloc[0].mask(names.isin(varying), series.mean())

    def _unit(self, static: pd.DataFrame, table: str) -> pd.DataFrame:
        attrs = {
            "charge_efficiency": "efficiency_store",
            "discharge_efficiency": "efficiency_dispatch",
            "standing_loss": "standing_loss",
        }
        steady = {column: self._steady("StorageUnit", attr, static.index) for column, attr in attrs.items()}
        return self._common("StorageUnit", static, table).assign(**steady)

    def _standing(self, static: pd.DataFrame, built: pd.Series) -> pd.DataFrame:
        """The units that one row became, each for some years, are that row again."""
        if static.empty:
            return pd.DataFrame()
        source = self._source
        owner = text(static, OWNER).where(text(static, "candidate") == "", "")
        owner = owner.where(owner != "", static.index.to_numpy())
        first = static[~owner.duplicated()]
        start, end = static["build_year"], static["build_year"] + static["lifetime"]
        if not source.n.has_periods:
            start, end = 0 * start, 0 * start + np.inf
        years = sorted({0, *start, *end[np.isfinite(end)].apply(np.ceil).astype(int)})
        serves = pd.DataFrame({year: (start <= year) & (year < end) for year in years})
        highest, lowest = (
            self._steady("StorageUnit", attr, static.index) for attr in ("p_max_pu", "p_min_pu")
        )
        power, energy, charge = (
            serves.mul(built[static.index] * per_mw, axis=0)
            .groupby(owner, sort=False)
            .sum()
            .set_axis(first.index)
            for per_mw in (highest, static["max_hours"], -lowest)
        )
        sizes = [
            as_overrides(values, name) for values, name in zip((power, energy, charge), SIZES, strict=True)
        ]
        if charge.equals(power):
            del sizes[2]
        inflow = source.timeline.series("StorageUnit", "inflow")[first.index]
        fits = [
            source.profiles.scaled(inflow[name].to_numpy(), hint, f"{name} inflow")
            for name, hint in text(first, "source_profile").items()
        ]
        means = pd.DataFrame([size for size, _ in fits], index=first.index, columns=source.years, dtype=float)
        sizes.append(source.settled(means, "inflow_mw", renamed(first, "source_inflow", "inflow_mw")))
        table = self._unit(first, "storage").join(sizes).assign(profile=[profile for _, profile in fits])
        # These are per MW of p_nom on the network, and per MW that can be discharged in a case.
        per_mw = [*year_keys(table.columns, "fom"), *table.columns.intersection(["retirement_cost"])]
        table[per_mw] = table[per_mw].div(highest[first.index].where(highest > 0, 1.0), axis=0)
        return table.set_axis(owner[first.index].tolist())

    def _offered(self, static: pd.DataFrame) -> pd.DataFrame:
        series = self._source.timeline.series
        is_plain = (series("StorageUnit", "p_max_pu") == 1) & (series("StorageUnit", "p_min_pu") == -1)
        is_plain &= series("StorageUnit", "inflow") == 0
        self._source.notes.about(
            static.index[~is_plain[static.index].all()],
            "In a case, new storage charges and discharges at its full size, and has no inflow. So do these",
        )
        return self._unit(static, "candidate_storage").assign(duration=static["max_hours"])

    def _capital(self, component: str, vintages: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
        first = self._source.first_vintages(component, vintages)
        return first, self._source.candidate_capital(vintages, first, 1.0)

    def _offered_units(self, vintages: pd.DataFrame) -> pd.DataFrame:
        if vintages.empty:
            return pd.DataFrame()
        first, capital = self._capital("StorageUnit", vintages)
        years = self._source.years
        per_mwh = by_year(first, ENERGY_CAPITAL, years, 0.0)
        per_mw = by_year(capital, "capital", years) - per_mwh.mul(first["max_hours"], axis=0)
        holds = (per_mw >= 0).all(axis=1)
        costs = [
            self._source.settled(per_mw.where(holds, by_year(capital, "capital", years), axis=0), "capex"),
            renamed(first, ENERGY_CAPITAL, "energy_capex").where(holds, axis=0),
        ]
        return self._offered(first).join([*costs, _terms(first)]).set_axis(first["candidate"].tolist())

    def _expansions(self, static: pd.DataFrame, built: pd.Series) -> pd.DataFrame:
        if static.empty:
            return pd.DataFrame()
        self._source.notes.about(
            static.index[built[static.index] > 0],
            "What exists of extendable assets (p_nom, p_nom_min or p_nom_set) stays, with no capital cost",
        )
        capital = self._source.own_capital("StorageUnit", static.index, 1.0)
        table = self._offered(static).join(
            [renamed(capital, "capital", "capex"), capital[["lead_time", "first_year"]]]
        )
        return table.assign(max_mw=(static["p_nom_max"] - built[static.index]).replace(np.inf, np.nan))

    def _offered_stores(self) -> pd.DataFrame:
        def offered(part: Part) -> tuple[pd.DataFrame, pd.DataFrame]:
            first, capital = self._capital(COMPONENT[part], parts(self._source.n, part))
            return first, capital.set_axis(first[OWNER].tolist())

        if parts(self._source.n, "discharger").empty:
            return pd.DataFrame()
        (out, per_mw), (into, _), (stores, per_mwh) = (
            offered("discharger"),
            offered("charger"),
            offered("energy"),
        )
        table = self._common("Link", out, "candidate_storage").join(_terms(out))
        table = table.assign(
            discharge_efficiency=1 / self._steady("Link", "efficiency", out.index),
            min_duration=out[MIN_DURATION],
        ).set_axis(out[OWNER].tolist())
        return table.join(
            [renamed(per_mw, "capital", "capex"), renamed(per_mwh, "capital", "energy_capex")]
        ).assign(
            charge_efficiency=self._steady("Link", "efficiency", into.index).set_axis(into[OWNER]),
            standing_loss=self._steady("Store", "standing_loss", stores.index).set_axis(stores[OWNER]),
            max_mwh=stores["e_nom_max"].replace(np.inf, np.nan).set_axis(stores[OWNER]),
        )


def _traits(table: pd.DataFrame, years: list[int]) -> pd.DataFrame:
    """What the storage of one technology has in common; its capacity credit is under each year."""
    return by_year(table, "capacity_credit", years, 0.0).assign(renewable=number(table, "renewable", 0.0))


def _terms(first: pd.DataFrame) -> pd.DataFrame:
    limits = first[["p_nom_max", "lifetime"]].replace(np.inf, np.nan).rename(columns={"p_nom_max": "max_mw"})
    return limits.assign(**{column: number(first, column) for column in ("lead_time", "first_year")})
