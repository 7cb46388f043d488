"""Opening whatever the user names: a shipped case, a case of their own, or a network file."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pypsa_coopt.case.case import Case
from pypsa_coopt.case.files.read import OTHER_SPREADSHEET_SUFFIXES, WORKBOOK_SUFFIXES, read_tables
from pypsa_coopt.case.findings import Findings, suggestion
from pypsa_coopt.case.futures import futures_among
from pypsa_coopt.case.schema import keyword
from pypsa_coopt.case.settings import BASE_SCENARIO, for_scenario
from pypsa_coopt.core.planning_data import PlanningData, keep
from pypsa_coopt.errors import InputError, Problem

if TYPE_CHECKING:
    from pypsa import Network

    from pypsa_coopt.temporal.blocks import Clusterer

_WHAT_IS_READ = (
    "is not a case; name a case folder, its case.toml or an .xlsx workbook, or a grid of PyPSA (.nc, .h5, "
    ".xlsx, CSV folder), PSS/E (.raw, .rawx), MATPOWER (.m, .mat) or pandapower (.json)"
)
_PYPSA_TABLES = ("buses", "lines", "links", "generators", "loads", "storage_units", "stores")
_PYPSA_COLUMNS = ("v_nom", "bus0", "p_nom", "p_nom_extendable", "p_set", "marginal_cost", "e_nom")
_SAVE_AS = {
    ".sav": "PSS/E's saved cases cannot be read; save it as a .raw or .rawx file",
    ".epc": "PSLF files cannot be read; export it as a PSS/E .raw file",
    ".pwb": "PowerWorld cases cannot be read; save it as a PSS/E .raw file",
}


def read_case(
    source: str | Path | Any,
    scenario: str | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    clusterer: Clusterer | None = None,
) -> Network:
    """Read a case or a grid as a PyPSA network.

    Parameters
    ----------
    source
        A shipped name such as `"wi312"`; a case folder or workbook; a PyPSA (`.nc`, `.h5`, `.xlsx`, CSV
        folder), PSS/E (`.raw`, `.rawx`), MATPOWER (`.m`, `.mat`) or pandapower (`.json`) file; or a
        pandapower net.
    scenario
        One of the case's `[scenarios.NAME]`.
    overrides
        Keys of `case.toml`, applied after the scenario.
    clusterer
        An estimator with the interface of scikit-learn-extra's `KMedoids`, for a case with hourly data.

    Returns
    -------
    pypsa.Network
        A new network. What a file holds and the network cannot is issued as `InputWarning`s.

    Raises
    ------
    InputError
        With every problem found in the input.
    """
    return network_for(load_source(source), scenario, overrides, clusterer)


def shipped_cases() -> dict[str, Path]:
    """A wheel holds `networks` inside the package, and a checkout beside it."""
    package = Path(__file__).parents[1]
    folder = package / "networks" if (package / "networks").is_dir() else package.parent / "networks"
    return {path.parent.name: path.parent for path in sorted(folder.glob("*/case.toml"))}


def locate(source: str | Path) -> Path:
    """The user's own file or folder of that name, else the shipped case."""
    path, shipped = Path(source).expanduser(), shipped_cases()
    if str(source) in shipped and not (path / "case.toml").is_file():
        return shipped[str(source)]
    if not path.exists():
        cause = f"no such file or folder, and not a shipped case ({', '.join(shipped)})"
        raise InputError(Problem(cause, str(source)))
    return path


def load_source(source: str | Path | Any, all_units: bool = False) -> Case | Network:
    """A case's checked tables, or a network. Only a network needs PyPSA, which is slow to import.

    With `all_units`, a power-flow file's generators count as in service, whatever their status.
    """
    if not isinstance(source, str | Path):
        return _from_object(source)
    path = locate(source)
    suffix = path.suffix.lower() if path.is_file() else ""
    if suffix == ".nc" or _is_pypsa_folder(path):
        from pypsa_coopt.formats.netcdf import read_network

        return read_network(path)
    if suffix in (".h5", ".hdf5"):
        from pypsa_coopt.formats.pypsa_tables.hdf5 import read_hdf5

        return read_hdf5(path)
    if suffix in WORKBOOK_SUFFIXES and _is_pypsa_workbook(path):
        from pypsa_coopt.formats.pypsa_tables.excel import read_excel

        return read_excel(path)
    if suffix in (".raw", ".rawx") or (suffix == ".json" and b'"caseid"' in _start_of(path)):
        from pypsa_coopt.formats.psse.read import read_psse

        return read_psse(path, all_units)
    if suffix in (".m", ".mat"):
        from pypsa_coopt.formats.matpower.read import read_matpower

        return read_matpower(path, all_units)
    if suffix == ".json":
        from pypsa_coopt.formats.pandapower.read import read_pandapower

        return read_pandapower(path, all_units)
    if path.is_file() and suffix not in (".toml", *WORKBOOK_SUFFIXES, *OTHER_SPREADSHEET_SUFFIXES):
        raise InputError(Problem(_SAVE_AS.get(suffix, _WHAT_IS_READ), str(path)))
    return read_tables(path)


def _from_object(source: Any) -> Network:
    if type(source).__name__ != "pandapowerNet":
        raise InputError(f"Expected a name, a path or a pandapower net, not a {type(source).__name__}.")
    from pypsa_coopt.formats.pandapower.read import read_pandapower

    return read_pandapower(source)


def _start_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(4096)


def _is_pypsa_folder(path: Path) -> bool:
    if not path.is_dir():
        return False
    names = [child.name for child in path.iterdir() if child.is_file()]
    if any(keyword(name).startswith("case.toml") for name in names):
        return False

    def headings(table: str) -> list[str]:
        return re.findall(r"\w+", _start_of(path / f"{table}.csv").decode("latin-1").partition("\n")[0])

    return _is_pypsa([name.removesuffix(".csv") for name in names if name.endswith(".csv")], headings)


def _is_pypsa_workbook(path: Path) -> bool:
    from pypsa_coopt.case.files.workbook import open_workbook

    with open_workbook(path, Findings()) as book:
        if any(keyword(title).removesuffix(".toml") == "case" for title in book.titles):
            return False
        return _is_pypsa(book.titles, lambda title: next(book.sheet(title).rows(), (1, ()))[1])


def _is_pypsa(tables: Collection[str], headings: Callable[[str], Iterable[object]]) -> bool:
    """A case that lacks its settings has tables of the same names, but none of these columns."""
    if "network" in tables or "snapshots" in tables:
        return True
    return any(
        heading in _PYPSA_COLUMNS for table in _PYPSA_TABLES if table in tables for heading in headings(table)
    )


def scenarios_of(source: Case | Network) -> Mapping[str, Mapping[str, Any]]:
    return source.scenarios if isinstance(source, Case) else PlanningData(source).scenarios


def usual_scenarios(source: Case | Network) -> list[str]:
    """Those that are studied unless some are named. Futures beside others are there to be hedged."""
    scenarios = scenarios_of(source)
    return [name for name in scenarios if name not in futures_among(scenarios)] or list(scenarios)


def check_scenarios(
    source: Case | Network, names: Iterable[str | None], overrides: Mapping[str, Any]
) -> None:
    """Raise now what reading any of these scenarios would raise later."""
    for name in names:
        if isinstance(own := _to_apply(source, name), Case):
            for_scenario(own, name, overrides)
        else:
            from pypsa_coopt.assemble.settings import checked_settings

            checked_settings(own, {**_network_scenario(own, name), **overrides})


def network_for(
    source: Case | Network,
    scenario: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    clusterer: Clusterer | None = None,
) -> Network:
    """A new network of one scenario of a source."""
    from pypsa_coopt.assemble.network import to_network
    from pypsa_coopt.core.copies import detached_copy
    from pypsa_coopt.temporal.hours import with_blocks
    from pypsa_coopt.temporal.resolution import follow_resolution, update_settings

    if isinstance(source := _to_apply(source, scenario), Case):
        case = for_scenario(source, scenario, overrides)
        n = to_network(with_blocks(case, clusterer))
        keep(n, clustered_on_reading=(case.blocks.empty and bool(case.scenarios)) or None)
        follow_resolution(n)
    elif clusterer is not None:
        raise InputError("A network file has its snapshots already; use n.coopt.cluster_blocks on it.")
    else:
        n = detached_copy(source)
        update_settings(n, {**_network_scenario(n, scenario), **(overrides or {})})
    if scenario in scenarios_of(source):
        keep(n, scenario=str(scenario), scenarios={}, changes=None)
    return n


def _to_apply(source: Case | Network, scenario: str | None) -> Case | Network:
    """A scenario that changes tables, or the weather, is applied to the case that a network stands for."""
    if isinstance(source, Case) or scenario not in (data := PlanningData(source)).scenarios:
        return source
    if (
        scenario not in set(data.changes.get("scenario", ()))
        and "weather_seed" not in data.scenarios[str(scenario)]
    ):
        return source
    from pypsa_coopt.formats.to_case.convert import to_case

    return to_case(source)


def _network_scenario(n: Network, name: str | None) -> Mapping[str, Any]:
    scenarios = scenarios_of(n)
    if name in scenarios or name in (None, BASE_SCENARIO, PlanningData(n).scenario):
        return scenarios.get(str(name), {})
    known = f"its scenarios are {', '.join(scenarios)}" if scenarios else "it has none"
    raise InputError(f"the network has no scenario {name!r}: {known}{suggestion(str(name), scenarios)}")
