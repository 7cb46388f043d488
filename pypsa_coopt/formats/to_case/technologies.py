"""The `technologies` table of a network: its carriers, divided where their generators differ."""

import numpy as np
import pandas as pd

from pypsa_coopt.case.notes import unique_names
from pypsa_coopt.core.assets import number, text
from pypsa_coopt.core.fleet import Fleet
from pypsa_coopt.core.planning_data import PlanningData
from pypsa_coopt.core.technologies import CURTAILABLE
from pypsa_coopt.core.years import by_year, split_year
from pypsa_coopt.formats.to_case.source import Source, stacked, tidied

_TRAITS = ["emission_rate", "renewable"]


def technologies(
    source: Source, fleet: Fleet, static: pd.DataFrame, kind: pd.Series, emission_rate: pd.Series
) -> tuple[pd.Series, pd.DataFrame]:
    """Each generator's technology, and the table. A technology of the case stays while it still fits."""
    stored = PlanningData(source.n).technologies
    known = _traits(source, stored, text(stored, "kind"), number(stored, "emission_rate", 0.0))
    carrier = text(static, "carrier").where(static["carrier"] != "", kind)
    for usual in (
        carrier.map(known["emission_rate"]),
        emission_rate.groupby(carrier).transform("first"),
        0.0,
    ):
        emission_rate = emission_rate.where(emission_rate.notna(), usual).astype(float)
    traits = _traits(source, fleet.planned.loc[static.index], kind, emission_rate)

    fits = (traits.to_numpy() == known.reindex(carrier).to_numpy()).all(axis=1)
    changed = traits[~fits].assign(carrier=carrier[~fits])
    group = changed.groupby(list(changed.columns), sort=False).ngroup()
    rows = changed[~group.duplicated()]
    outdated = stored.index.intersection(rows["carrier"]).difference(carrier[fits])
    names = unique_names(rows["carrier"], stored.index.difference(outdated))
    technology = carrier.where(fits, group.map(dict(enumerate(names))))

    new = rows.set_axis(names)
    credits = source.settled(new[source.years], "capacity_credit")
    table = new[["kind"]].join([credits, new[_TRAITS]])
    return technology, stacked([stored.drop(outdated), with_inherited(source, table, new["carrier"])])


def with_inherited(source: Source, table: pd.DataFrame, carriers: pd.Series) -> pd.DataFrame:
    """New rows of `technologies`, with whatever else the network's row of each one's carrier holds."""
    stored = PlanningData(source.n).technologies
    others = [
        column for column in stored if split_year(column)[0] not in ("kind", "capacity_credit", *_TRAITS)
    ]
    inherited = stored[others].reindex(carriers).set_axis(table.index)
    is_limited = np.isfinite(by_year(inherited, "max_build_mw", source.years, np.inf)).any(axis=1)
    source.notes.about(
        carriers[is_limited & (carriers != table.index)],
        "These technologies are divided, as their plants differ, and each part has the whole max_build_mw",
    )
    return table.join(inherited)


def _traits(source: Source, table: pd.DataFrame, kind: pd.Series, emission_rate: pd.Series) -> pd.DataFrame:
    """What the generators of one technology have in common; their capacity credit is under each year."""
    renewable = number(table, "renewable").fillna((kind == CURTAILABLE).astype(float))
    numbers = by_year(table, "capacity_credit", source.years, 0.0)
    numbers = numbers.assign(emission_rate=np.round(emission_rate, 10), renewable=renewable)
    return tidied(numbers).assign(kind=kind)
