"""The `lines`, `candidate_lines` and `path_lines` tables of a network."""

import numpy as np
import pandas as pd

from pypsa_coopt.assemble.branches import EQUIVALENT_ANGLE_LIMIT
from pypsa_coopt.case.notes import unique_names
from pypsa_coopt.core import uprates
from pypsa_coopt.core.assets import SIZE, given_names, is_extendable, number, text, unexpanded_size
from pypsa_coopt.core.derived import branch_tables
from pypsa_coopt.core.planning_data import PlanningData
from pypsa_coopt.core.years import as_overrides, by_year, renamed, split_year
from pypsa_coopt.formats.powerflow.branches import SMALLEST_REACTANCE
from pypsa_coopt.formats.to_case.outages import with_emergency_rating, with_groups
from pypsa_coopt.formats.to_case.source import Source, stacked, tidied
from pypsa_coopt.model.outages.equipment import CIRCUITS, GROUP

_SIDES = ("forward_limit_mw", "reverse_limit_mw")
_CIRCUIT_MW = 100.0
_UNLIMITED_MW = 1e6


def line_tables(source: Source) -> tuple[dict[str, pd.DataFrame], pd.DataFrame]:
    """The tables, and for each of their lines what it was on the network.

    That is its `component`, the name of its `origin`, whether it `is_offered`, its outage `group`, and
    whether it `always_fails`, as the built circuits of an AC candidate do.
    """
    passive = branch_tables(source.n)
    vintages = source.split("Link")[0]
    offers = _candidates(source, vintages)
    existing, candidates = [], [(offers, _origins("Link", offers.index.to_series(), is_offered=True))]
    for component in ("Line", "Transformer", "Link"):
        own = source.split(component)[1]
        looped = own["bus0"] == own["bus1"]
        source.notes.about(own.index[looped], "Branches that start and end at the same bus are left out")
        own = own[~looped]
        r_pu = (
            passive[component]["r_pu_eff"] * source.settings.base_mva
            if component in passive
            else number(own, "r_pu")
        )
        x_pu = passive[component]["impedance"] * source.settings.base_mva if component in passive else np.nan
        own = own.assign(x_pu=x_pu, r_pu=r_pu.replace(0.0, np.nan)).loc[own.index]
        stands, grows = _existing(source, component, own), _expansions(source, component, own)
        is_circuit = (text(own, "candidate")[stands.index] != "") & (component != "Link")
        origins = _origins(component, given_names(own)[stands.index], is_offered=False)
        existing.append((stands, origins.assign(always_fails=is_circuit)))
        names = [f"{name} new" if name in stands.index else name for name in grows.index]
        candidates.append(
            (grows.set_axis(names), _origins(component, grows.index.to_series(), is_offered=True))
        )
    lines, offered = (stacked([table for table, _ in parts]) for parts in (existing, candidates))

    # Names are unique within a PyPSA component only. Lines come first, and keep theirs.
    names = unique_names([*lines.index, *offered.index])
    branches = stacked([origins for _, origins in (*existing, *candidates)]).set_axis(names)
    branches["group"] = [group.strip() for table in (lines, offered) for group in text(table, GROUP)]
    if uprates.TARGET in offered:
        offered[uprates.TARGET] = _uprated_lines(source, offered, branches)
    tables = {
        "lines": with_groups(lines.set_axis(names[: len(lines)]), branches),
        "candidate_lines": with_groups(offered.set_axis(names[len(lines) :]), branches),
        "path_lines": _path_lines(source, branches),
    }
    return tables, branches


def _uprated_lines(source: Source, offered: pd.DataFrame, branches: pd.DataFrame) -> pd.Series:
    """Under the names that they have in the case."""
    table, standing = uprates.Uprates(source.n).table, branches[~branches["is_offered"].astype(bool)]
    names = dict(
        zip(zip(standing["component"], standing["origin"], strict=True), standing.index, strict=True)
    )
    candidates = given_names(source.n.c["Link"].static)
    found = {candidates[link]: names.get((c, line), line) for link, c, line, _ in table.itertuples()}
    stated = text(offered, uprates.TARGET)
    return pd.Series([found.get(name, line) for name, line in stated.items()], offered.index)


def _origins(component: str, names: pd.Series, is_offered: bool) -> pd.DataFrame:
    return names.to_frame("origin").assign(component=component, is_offered=is_offered, always_fails=False)


def _ends(static: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame({"from_bus": static["bus0"], "to_bus": static["bus1"]})


def _shares(source: Source, component: str, names: pd.Index) -> list[pd.DataFrame]:
    """The share of its size that each branch may carry in each year, forward and in reverse."""
    series = source.timeline.series
    if component == "Link":
        attrs = ["p_max_pu", "p_min_pu"]
        sides = [series(component, "p_max_pu")[names], -series(component, "p_min_pu")[names]]
    else:
        attrs = ["s_max_pu"] * 2
        sides = [series(component, "s_max_pu")[names]] * 2
    lowest = [source.yearly(side, "min") for side in sides]
    for attr, side, low in zip(attrs, sides, lowest, strict=True):
        source.notes.about(
            names[(source.yearly(side, "max") > low).any(axis=1)],
            f"A rating whose {attr} varies within a year becomes that year's lowest",
        )
        source.notes.about(
            names[(low < 0).any(axis=1)], f"A case holds no least flows ({attr}); these may carry 0"
        )
    return [low.clip(lower=0.0) for low in lowest]


def _existing(source: Source, component: str, static: pd.DataFrame) -> pd.DataFrame:
    extendable = is_extendable(source.n, component)[static.index]
    size = unexpanded_size(source.n, component)[static.index].where(extendable, static[SIZE[component]])
    active = source.timeline.active(component).loc[static.index]
    source.notes.about(static.index[~active.any(axis=1)], "Branches that are never active are left out")
    if component != "Link":
        source.notes.about(
            static.index[active.any(axis=1) & ~active.all(axis=1)],
            "An AC line of a case has no build_year or lifetime, so these now serve in every year",
        )
    static = static[active.any(axis=1) & ~(extendable & (size == 0))]
    if component == "Transformer":
        static = _with_impedance_base(source, static, size[static.index])
    forward, reverse = _ratings(source, component, static, size[static.index])
    table = _ends(static).assign(kind="dc", x_pu=np.nan)
    highest = np.maximum(forward.max(axis=1), reverse.max(axis=1))
    if component != "Link":
        x_pu = _reactances(source, static)
        ceiling = source.settings.base_mva * EQUIVALENT_ANGLE_LIMIT / x_pu.abs()
        is_equivalent = (text(static, "kind") == "equivalent") & (highest <= ceiling * (1 + 1e-9))
        source.notes.about(
            static.index[(text(static, "kind") == "equivalent") & ~is_equivalent],
            "Equivalent lines that are rated above 30 degrees become preserved lines, which can fail",
        )
        implied = (ceiling * (1 - 1e-9)).where(is_equivalent, np.inf)
        forward, reverse = (side.where(side.lt(implied, axis=0), np.inf) for side in (forward, reverse))
        table = table.assign(kind=np.where(is_equivalent, "equivalent", "preserved"), x_pu=x_pu)
    reverse = reverse.where(reverse.ne(forward).cummax(axis=1))
    limits = as_overrides(forward, "max_mw").replace({"max_mw": {np.inf: np.nan}})
    extras = with_emergency_rating(source, component, source.extras(component, "lines", static), highest)
    return table.join([limits, as_overrides(reverse, "reverse_max_mw"), _with_resistance(extras, static)])


def _with_resistance(extras: pd.DataFrame, static: pd.DataFrame) -> pd.DataFrame:
    """An older network has `r_pu` among the user's own columns."""
    own = tidied(number(static, "r_pu").replace([np.inf, -np.inf], np.nan).to_frame("r_pu"))["r_pu"]
    return extras.assign(r_pu=own.fillna(pd.to_numeric(text(extras, "r_pu"), errors="coerce")))


def _with_impedance_base(source: Source, transformers: pd.DataFrame, size: pd.Series) -> pd.DataFrame:
    """A transformer's `x` is per unit of its `s_nom`. Where that is 0, the size that it must have serves."""
    baseless = transformers["s_nom"] == 0
    absent = baseless & (size == 0)
    source.notes.about(transformers.index[absent], "Transformers whose s_nom is 0 are left out")
    source.notes.about(
        transformers.index[baseless & ~absent],
        "These transformers have an s_nom of 0, so their x is read as per unit of their least size",
    )
    on_size = transformers["x"] * transformers["tap_ratio"] * source.settings.base_mva / size
    return transformers.assign(x_pu=transformers["x_pu"].mask(baseless, on_size))[~absent]


def _reactances(source: Source, static: pd.DataFrame) -> pd.Series:
    none = static["x_pu"] == 0
    source.notes.about(static.index[none], "Lines with no reactance are given 1e-8 per unit on 100 MVA")
    return tidied(static[["x_pu"]])["x_pu"].mask(none, SMALLEST_REACTANCE * source.settings.base_mva)


def _ratings(source: Source, component: str, static: pd.DataFrame, size: pd.Series) -> list[pd.DataFrame]:
    """Forward and reverse MW in each planning year, and in any other year in which one changes."""
    changes = [year for base, year in map(split_year, static.columns) if base in _SIDES and year]
    years = sorted({*source.years, *(year for year in changes if year > source.years[0])})
    ratings = []
    for column, share in zip(_SIDES, _shares(source, component, static.index), strict=True):
        if component == "Link":
            share = share * source.timeline.active(component).loc[static.index]
        mw = share.mul(size, axis=0).fillna(0.0).reindex(columns=years).ffill(axis=1)
        ratings.append(tidied(np.minimum(mw, by_year(static, column, years, np.inf))))
    return ratings


def _per_circuit(
    source: Source, component: str, static: pd.DataFrame, circuit_mw: pd.Series, capital: pd.DataFrame
) -> pd.DataFrame:
    """The ratings and the cost of a circuit, and the candidate's extras."""
    source.notes.about(
        given_names(static)[
            np.isfinite(static.filter(regex=f"^({'|'.join(_SIDES)})").astype(float)).any(axis=1)
        ],
        f"A candidate of a case has no {' or '.join(_SIDES)}, so they do not limit what is added to",
    )
    forward, reverse = (s.min(axis=1) * circuit_mw for s in _shares(source, component, static.index))
    forward, reverse = (
        (number(static, column) * circuit_mw).fillna(side)
        for column, side in zip(uprates.SHARES, (forward, reverse), strict=True)
    )
    ratings = pd.DataFrame({"max_mw": forward, "reverse_max_mw": reverse.where(reverse != forward)})
    extras = _with_resistance(source.extras(component, "candidate_lines", static), static)
    if component != "Link":
        extras = extras.drop(columns=CIRCUITS, errors="ignore")
    extras = with_emergency_rating(source, component, extras, np.maximum(forward, reverse))
    return tidied(ratings.join(renamed(capital, "capital", "cost").mul(circuit_mw, axis=0))).join(extras)


def _candidates(source: Source, vintages: pd.DataFrame) -> pd.DataFrame:
    first = source.first_vintages("Link", vintages)
    circuit_mw = number(first, "circuit_mw", _CIRCUIT_MW)
    capital = source.candidate_capital(vintages, first, source.settings.transmission_cost_factor)
    circuits = (first["p_nom_max"].replace(np.inf, _UNLIMITED_MW) / circuit_mw).to_frame("max_circuits")
    given = pd.DataFrame({column: number(first, column) for column in ("x_pu", "lead_time", "first_year")})
    given["lifetime"] = first["lifetime"].replace(np.inf, np.nan)
    parts = [_per_circuit(source, "Link", first, circuit_mw, capital), tidied(circuits), given]
    table = _ends(first).assign(kind=text(first, "kind")).join(parts)
    if (own := first[uprates.is_uprate(first)]).size:
        shares = source.timeline.series("Link", uprates.PROFILE)
        table["profile"] = pd.Series(
            {
                name: source.profiles.matching(
                    shares[name].to_numpy(), hint, f"{own.at[name, 'candidate']} rating"
                )
                for name, hint in text(own, "source_profile").items()
            }
        ).reindex(table.index, fill_value="")
    return table.set_axis(first["candidate"].tolist())


def _expansions(source: Source, component: str, static: pd.DataFrame) -> pd.DataFrame:
    """A candidate for each of PyPSA's own extendable branches, beside the size that it has."""
    n, size = source.n, SIZE[component]
    static = static[
        is_extendable(n, component)[static.index]
        & source.timeline.active(component).any(axis=1)[static.index]
    ]
    built = unexpanded_size(n, component)[static.index]
    source.notes.about(
        static.index[built > 0],
        f"What exists of extendable assets ({size}, {size}_min or {size}_set) stays, with no capital cost",
    )
    if component != "Link":
        law = "whose impedance falls as they grow" if source.settings.candidate_kvl else "which obey no KVL"
        source.notes.about(static.index, f"AC branches with s_nom_extendable become candidates, {law}")
    module = static[f"{size}_mod"]
    source.notes.about(
        static.index[(module == 0) & source.settings.whole_circuits],
        "With whole_circuits, these grow in steps of their size, or of 100 MW if they have none",
    )
    circuit_mw = module.where(module > 0, built.where(built > 0, _CIRCUIT_MW))
    capital = source.own_capital(component, static.index, source.settings.transmission_cost_factor)
    room = (static[f"{size}_max"] - built).replace(np.inf, _UNLIMITED_MW)
    table = _ends(static).assign(
        kind="dc" if component == "Link" else "ac",
        max_circuits=room / circuit_mw,
        x_pu=static["x_pu"].where(np.isfinite(static["x_pu"]) & (static["x_pu"] != 0)),
    )
    table = table.join(
        [_per_circuit(source, component, static, circuit_mw, capital), capital[["lead_time", "first_year"]]]
    )
    return table


def _path_lines(source: Source, branches: pd.DataFrame) -> pd.DataFrame:
    """A path holds all the lines that one of its branches becomes."""
    members = PlanningData(source.n).path_lines
    if members.empty:
        return members.drop(columns="component", errors="ignore")
    keys = pd.DataFrame({"component": members["component"], "origin": members["line"], "row": members.index})
    pairs = keys.astype(object).merge(branches.reset_index(names="name").astype(object), how="left")
    source.notes.about(
        pairs.loc[pairs["name"].isna(), "origin"], "Paths lose these lines, which the case lacks"
    )
    pairs = pairs.dropna(subset="name")
    table = members.loc[pairs["row"].tolist()].drop(columns="component").reset_index(drop=True)
    table.loc[~pairs["is_offered"].to_numpy(dtype=bool), table.filter(like="added_").columns] = np.nan
    return table.assign(line=pairs["name"].to_numpy())
