"""The `generators`, `candidate_generators` and `loads` tables of a network."""

import numpy as np
import pandas as pd

from pypsa_coopt.case.notes import unique_names
from pypsa_coopt.core.assets import given_names, is_extendable, number, text, unexpanded_size
from pypsa_coopt.core.fleet import Fleet
from pypsa_coopt.core.technologies import CURTAILABLE, DISPATCHABLE, MOTOR_LOAD, PUMPED_STORAGE, SHEDDING
from pypsa_coopt.core.years import renamed
from pypsa_coopt.formats.to_case.profiles import agree
from pypsa_coopt.formats.to_case.running_costs import running_costs
from pypsa_coopt.formats.to_case.simplify import CONSTANT_COLUMN
from pypsa_coopt.formats.to_case.source import Source, stacked
from pypsa_coopt.formats.to_case.technologies import technologies

_UNLIMITED_MW = 1e6


def load_table(source: Source) -> pd.DataFrame:
    static = source.n.c["Load"].static
    demand = source.timeline.series("Load", "p_set") * -static["sign"] * static["active"]
    fits = [
        source.profiles.scaled(values, hint, f"{name} demand")
        for name, hint, values in zip(
            static.index, text(static, "source_profile"), demand.to_numpy().T, strict=True
        )
    ]
    sizes = pd.DataFrame([size for size, _ in fits], index=static.index, columns=source.years, dtype=float)
    mw = source.settled(sizes, "mw", renamed(static, "source_mw", "mw"))
    table = static[["bus"]].join(mw).assign(profile=[profile for _, profile in fits])
    return table.join(source.extras("Load", "loads", static))


def plant_tables(source: Source) -> dict[str, pd.DataFrame]:
    """Those of the generators and the candidates, with their `technologies` and `fuels`."""
    n, fleet = source.n, Fleet(source.timeline)
    vintages, own = source.split("Generator")
    first = source.first_vintages("Generator", vintages)
    own = _producers(source, fleet, own[fleet.kind[own.index] != SHEDDING])
    static = n.c["Generator"].static.loc[[*own.index, *first.index]]

    kind, profile = _output(source, fleet, static)
    costs, fuels, emission_rate = running_costs(source, fleet, static, kind)
    technology, technology_table = technologies(source, fleet, static, kind, emission_rate)
    place = static[["bus"]].assign(technology=technology)
    operation = costs.join(_fixed_om(source, fleet, static)).assign(profile=profile)

    extendable = is_extendable(n, "Generator")[own.index]
    built = unexpanded_size(n, "Generator")[own.index].where(extendable, own["p_nom"])
    stands = own[~extendable | (built > 0)]
    parts = [
        _capacity(source, fleet, stands, built),
        operation,
        source.extras("Generator", "generators", stands),
    ]
    generators = place.loc[stands.index].join(parts, how="left")

    growing = own[extendable & source.timeline.active("Generator").any(axis=1)[own.index]]
    offers = stacked(
        [_candidates(source, vintages, first), _expansions(source, growing, built[growing.index])]
    )
    extras = source.extras("Generator", "candidate_generators", static.loc[offers.index])
    candidates = place.loc[offers.index].join([offers, operation, extras], how="left")
    return {
        "generators": generators,
        "candidate_generators": candidates.set_axis(unique_names(candidates.pop("offered_as"), stands.index)),
        "technologies": technology_table,
        "fuels": fuels,
    }


def _producers(source: Source, fleet: Fleet, own: pd.DataFrame) -> pd.DataFrame:
    """Leave out generators that choose how much to consume, and those that inject nothing."""
    low, high = (source.timeline.series("Generator", attr)[own.index] for attr in ("p_min_pu", "p_max_pu"))
    flexible = (high <= 0).all() & (low < high).any() & (fleet.kind[own.index] == "")
    unfit = flexible | (own["sign"] != 1)
    source.notes.about(own.index[unfit], "Flexible loads, and generators whose sign is not 1, are left out")
    return own[~unfit]


def _output(source: Source, fleet: Fleet, static: pd.DataFrame) -> tuple[pd.Series, list[str]]:
    """Each generator's kind and profile."""
    series = source.timeline.series
    low, high = (series("Generator", attr)[static.index] for attr in ("p_min_pu", "p_max_pu"))
    is_free = (series("Generator", "marginal_cost")[static.index] == 0).all()
    is_free &= (fleet.emission_intensity[static.index] == 0).all() & (not fleet.curtailment_penalty)
    is_fixed = (low == high).all() & (high != 0).any()
    by_behaviour = np.select(
        [is_fixed & (high <= 0).all(), (high < 0).any(), is_fixed | (is_free & (high.min() < high.max()))],
        [MOTOR_LOAD, PUMPED_STORAGE, CURTAILABLE],
        DISPATCHABLE,
    )
    stated = fleet.kind[static.index]
    kind = stated.where(stated.isin([DISPATCHABLE, CURTAILABLE, PUMPED_STORAGE, MOTOR_LOAD]), by_behaviour)

    least = high.clip(upper=0.0) * kind.isin([MOTOR_LOAD, PUMPED_STORAGE])
    source.notes.about(
        static.index[~agree(low.to_numpy(), least.to_numpy()).all(axis=0)],
        "A case holds no minimum output (p_min_pu), so these may run at anything from 0",
    )
    share = source.timeline.spread(fleet.yearly("in_service", 1.0))[static.index]
    shapes = high / share.where(share > 0) * np.where(kind == MOTOR_LOAD, -1.0, 1.0)
    hints = text(static, "source_profile")
    names = given_names(static)
    return kind, [
        source.profiles.matching(values, hint, f"{name} output")
        for name, hint, values in zip(names, hints, shapes.to_numpy().T, strict=True)
    ]


def _fixed_om(source: Source, fleet: Fleet, static: pd.DataFrame) -> pd.DataFrame:
    """With the constant of an imported cost curve, which is a cost per MW-year too."""
    constant = number(static, CONSTANT_COLUMN, 0.0)
    fits = (constant >= 0) & (static["p_nom"] > 0)
    lost = constant[~fits & (constant != 0)]
    source.notes.about(lost.index, f"A case cannot hold these constant costs, of {lost.sum():,.6g} an hour")
    hours = pd.Series(source.hours).groupby(source.timeline.year_of).sum()[source.years]
    added = np.outer((constant / static["p_nom"]).where(fits, 0.0), hours)
    actual = fleet.yearly("fixed_om").loc[static.index] + added
    table = source.settled(actual, "fom", renamed(static, "fixed_om", "fom"))
    return table.replace({"fom": {0.0: np.nan}})


def _capacity(source: Source, fleet: Fleet, static: pd.DataFrame, built: pd.Series) -> pd.DataFrame:
    size = built[static.index].replace(np.inf, _UNLIMITED_MW)
    source.notes.about(
        static.index[size < built[static.index]], "Generators of no limit are given 1,000,000 MW"
    )
    given = renamed(static, "in_service", "capacity_mw", 1.0).mul(size, axis=0)
    return source.settled(fleet.in_service.loc[static.index].mul(size, axis=0), "capacity_mw", given)


def _candidates(source: Source, vintages: pd.DataFrame, first: pd.DataFrame) -> pd.DataFrame:
    capex = renamed(source.candidate_capital(vintages, first, 1.0), "capital", "capex")
    given = {column: number(first, column) for column in ("lead_time", "first_year", "site_max_mw")}
    limit, lifetime = (first[column].replace(np.inf, np.nan) for column in ("p_nom_max", "lifetime"))
    return capex.assign(
        max_mw=limit, **given, lifetime=lifetime, site=text(first, "site"), offered_as=first["candidate"]
    )


def _expansions(source: Source, static: pd.DataFrame, built: pd.Series) -> pd.DataFrame:
    """A candidate for each of PyPSA's own extendable generators, beside the size that it has."""
    source.notes.about(
        static.index[built > 0],
        "What exists of extendable assets (p_nom, p_nom_min or p_nom_set) stays, with no capital cost",
    )
    capital = source.own_capital("Generator", static.index, 1.0)
    return renamed(capital, "capital", "capex").assign(
        max_mw=(static["p_nom_max"] - built).replace(np.inf, np.nan),
        **capital[["lead_time", "first_year"]],
        site=text(static, "site"),
        site_max_mw=number(static, "site_max_mw"),
        offered_as=[f"{name} new" if mw > 0 else name for name, mw in built.items()],
    )
