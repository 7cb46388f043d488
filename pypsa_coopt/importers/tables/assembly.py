"""From the raw parts of a case, wherever they came from, to a checked `Case`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from pypsa_coopt.importers.case import Case
from pypsa_coopt.importers.tables.case_checks import check_against_settings, check_links
from pypsa_coopt.importers.tables.cells import read_cells
from pypsa_coopt.importers.tables.findings import Findings
from pypsa_coopt.importers.tables.grid import Grid
from pypsa_coopt.importers.tables.keys import DEFAULTS, typed_settings
from pypsa_coopt.importers.tables.layout import find_layout
from pypsa_coopt.importers.tables.schema import HOURLY, SCHEMAS, TABLES
from pypsa_coopt.importers.tables.table import empty_table
from pypsa_coopt.importers.tables.table_checks import check_table
from pypsa_coopt.importers.tables.timestamps import is_time_header


def assemble(
    settings: Mapping[str, Any], grids: Mapping[str, Grid], weather: Any, overrides: Any, findings: Findings
) -> Case:
    settings = dict(settings)
    settings.pop("format_version", None)
    scenarios = {
        name: typed_settings(given, "case.toml", findings)
        for name, given in settings.pop("scenarios", {}).items()
    }
    settings = {
        **DEFAULTS,
        **typed_settings(settings, "case.toml", findings),
        **typed_settings(overrides or {}, "overrides", findings),
    }
    tables = {name: empty_table(schema, findings) for name, schema in TABLES.items() if name not in grids}
    for name, grid in grids.items():
        with findings.collecting():
            layout = find_layout(SCHEMAS[name], grid, findings)
            table = read_cells(layout, layout.decimal_mark() or ".", findings)
            if table.schema is HOURLY:
                table.frame.drop(columns=list(filter(is_time_header, table.frame.columns)), inplace=True)
            check_table(table)
            tables[name] = table
    check_links(tables)
    check_against_settings(tables, settings)
    findings.report()
    return Case(
        settings, weather=weather, scenarios=scenarios, **{n: t.finished() for n, t in tables.items()}
    )
