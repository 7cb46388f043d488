"""Fill in the manual from the code, or with `--check`, fail if a page is out of date.

A page asks for a part by the line `<!-- generated: NAME ARGUMENTS -->`, and has it up to `<!-- end -->`.
"""

import ast
import inspect
import re
import sys
import tomllib
from collections.abc import Callable, Iterable, Sequence
from enum import Enum
from pathlib import Path
from typing import Any

import python_api
import typer

from pypsa_coopt.case import schema
from pypsa_coopt.case.keys import DEFAULTS, KEYS
from pypsa_coopt.cli import app
from pypsa_coopt.core.settings import Settings
from pypsa_coopt.report.tables.catalogue import ABOUT
from pypsa_coopt.solver.routes import TABLE
from pypsa_coopt.solver.tuning import Tuning

PROJECT = Path(__file__).parents[2]
MEANINGS = Path(__file__).with_name("meanings.toml")
TUTORIALS = PROJECT / "docs" / "tutorials"
_PART = re.compile(r"^(<!-- generated: (.+?) -->\n)(?s:.*?)^(<!-- end -->)$", re.M)
_FEATURES = {
    ("policies", "cap"): "Emission caps",
    ("policies", "share"): "Renewable shares",
    ("circuits", "fractions"): "Fractions of circuits",
    ("circuits", "whole"): "Whole circuits",
    ("lines", "exact"): "Real lines, exact",
    ("lines", "search"): "Real lines, searched",
    ("shifters", "offered"): "Phase shifters",
    ("outages", "n-1"): "Outages",
    ("storage", "unit"): "Existing storage",
    ("storage", "reservoir"): "Reservoirs",
    ("storage", "fixed duration"): "New storage of fixed duration",
    ("storage", "free duration"): "New storage of free duration",
    ("retirement", "early"): "Early retirement",
    ("lifetimes", "annuities"): "Lifetimes and annuities",
    ("weather years", "two"): "Several weather years",
}
"""By their factor and level in the test of combinations."""


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))


def commands() -> str:
    sections = []
    program: Any = typer.main.get_command(app)
    for name, command in program.commands.items():
        arguments = [one.metavar for one in command.params if one.param_type_name == "argument"]
        usage = " ".join(["pypsa-coopt", name, *arguments])
        table = _table(("Argument", "Default", "Meaning"), map(_parameter, command.params))
        sections.append(f"## {name}\n\n```sh\n{usage}\n```\n\n{inspect.cleandoc(command.help)}\n\n{table}")
    return "\n\n".join(sections)


def _parameter(one: Any) -> tuple[str, str, str]:
    if one.param_type_name == "argument":
        return f"`{one.metavar}`", "required", one.help or ""
    choices = [choice.value for choice in type(one.default)] if isinstance(one.default, Enum) else []
    value = "" if one.is_flag else f" {one.metavar or ('NAME' if choices else 'N')}"
    if isinstance(one.show_default, str):
        default = one.show_default
    elif one.is_flag:
        default = "on" if one.default else "off"
    else:
        default = "required" if one.required else "" if one.default is None else str(one.default)
    meaning = (one.help or "") + (f" One of {_either(choices)}." if choices else "")
    return ", ".join(f"`{flag}{value}`" for flag in (*one.opts, *one.secondary_opts)), default, meaning


def _either(words: Iterable[str]) -> str:
    return ", ".join(f"`{word}`" for word in words)


def _columns(table: schema.Schema) -> list[tuple[str, str, str]]:
    """The name, allowed values and meaning of each. A column that nobody explained stops the build."""
    meanings = tomllib.loads(MEANINGS.read_text(encoding="utf-8"))
    own = meanings.get(table.name, {})
    known = {table.columns[0].name: "Its name", **meanings["any"], **own}
    if odd := (table.by_name.keys() - known.keys()) | (own.keys() - table.by_name.keys()):
        raise SystemExit(f"{MEANINGS.name} and the schema of {table.name} differ in {sorted(odd)}")
    return [(_name(column), _values(column), known[column.name]) for column in table.columns]


def _name(column: schema.Column) -> str:
    name = f"**`{column.name}`**" if column.required else f"`{column.name}`"
    return f"{name}&nbsp;†" if isinstance(column, schema.Number) and column.by_year else name


def _values(column: schema.Column) -> str:
    if isinstance(column, schema.Number):
        return "`true`, `false`" if column.flag else column.bounds
    if column.refers_to:
        return f"a name in {_either(column.refers_to)}"
    return "a list" if column.name == "years" else _either(column.keywords) or "text"


def settings() -> str:
    rows = []
    for key, (name, values, meaning) in zip(KEYS.columns, _columns(KEYS), strict=True):
        default = None if key.required else DEFAULTS.get(key.name, getattr(Settings, key.name, None))
        rows.append((name, values, "" if default in (None, "") else f"`{str(default).lower()}`", meaning))
    return _table(("Key", "Values", "Default", "Meaning"), rows)


def case_tables() -> str:
    return "\n\n".join(
        f"### {name}\n\n"
        + "Required.\n\n" * table.required
        + _table(("Column", "Values", "Meaning"), _columns(table))
        for name, table in schema.TABLES.items()
    )


def size_limits() -> str:
    limits = {
        "Bytes of a CSV file": schema.MAX_FILE_BYTES,
        "Rows of a table": schema.MAX_ROWS,
        "Columns of a table": schema.MAX_COLUMNS,
        "Cells of a table": schema.MAX_CELLS,
        "Cells of a sheet": schema.MAX_SHEET_CELLS,
        "Characters of a cell": schema.MAX_CELL_CHARACTERS,
        "A number": schema.LARGEST_NUMBER,
        "Bytes of a workbook, unpacked": schema.MAX_WORKBOOK_BYTES,
        "Times that a workbook of over 10 MB grows when unpacked": schema.MAX_COMPRESSION,
        "Bytes of `case.toml`": schema.MAX_SETTINGS_BYTES,
        "Bytes of `weather.json`": schema.MAX_WEATHER_BYTES,
        "Planning years": schema.MAX_YEARS,
        "Scenarios": schema.MAX_SCENARIOS,
    }
    return _table(("What", "At most"), ((what, f"{most:,.0f}") for what, most in limits.items()))


def folders(within: str = "") -> str:
    """The package's are in the order that import-linter enforces."""
    project = tomllib.loads((PROJECT / "pyproject.toml").read_text(encoding="utf-8"))
    parent, rows = PROJECT / "pypsa_coopt" / within, []
    layers = project["tool"]["importlinter"]["contracts"][0]["layers"]
    for name in sorted(one.name for one in parent.iterdir()) if within else layers:
        if (file := parent / name / "__init__.py").is_file():
            docstring = ast.get_docstring(ast.parse(file.read_text(encoding="utf-8"))) or ""
            rows.append((f"`{name}/`", " ".join(docstring.split("\n\n")[0].split())))
    return _table(("Folder", "Holds"), rows)


def routes(question: Any) -> str:
    rows = ((rule.condition.format(t=Tuning()), f"`{rule.answer}`") for rule in TABLE[question])
    return _table(("If", "Then"), rows)


def combinations() -> str:
    sys.path.insert(0, str(PROJECT / "tests"))
    from combinations.factors import FACTORS, pairs_listed

    refused, rows = pairs_listed("refuses"), []
    for feature, label in _FEATURES.items():
        if feature[1] not in FACTORS[feature[0]]:
            raise SystemExit(f"The test of combinations has no level {feature}")
        by_resolution = [{feature, ("resolution", one)} in refused for one in ("blocks", "days", "hours")]
        others = [name.lower() for other, name in _FEATURES.items() if {feature, other} in refused]
        rows.append((label, *("**No**" if is_out else "Yes" for is_out in by_resolution), "; ".join(others)))
    return _table(("Feature", "Blocks", "Days", "Every hour", "Not with"), rows)


def code(file: str, cell: str) -> str:
    """The lines of a tutorial from `# %% CELL` to the next such mark."""
    _, *parts = re.split(r"^# %% (\w+)\n", (TUTORIALS / file).read_text(encoding="utf-8"), flags=re.M)
    return f"```python\n{dict(zip(parts[::2], parts[1::2], strict=True))[cell].strip()}\n```"


def output(file: str, part: str = "") -> str:
    """What a tutorial prints, or one `part` of that, counted from 1. Blank lines stand between the parts."""
    printed = (TUTORIALS / file).read_text(encoding="utf-8").strip("\n")
    chosen = printed.split("\n\n")[int(part) - 1] if part else printed
    return f"```text\n{chosen}\n```"


PARTS: dict[str, Callable[..., str]] = {
    **{one.__name__: one for one in (python_api.accessor, python_api.functions, python_api.classes)},
    **{one.__name__: one for one in (commands, settings, case_tables, size_limits, folders)},
    **{one.__name__: one for one in (routes, combinations, code, output)},
    "report_tables": lambda: _table(("Table", "Holds"), ((f"`{key}`", text) for key, text in ABOUT.items())),
}


def filled(page: str) -> str:
    def part(mark: re.Match[str]) -> str:
        name, *arguments = mark[2].split()
        return f"{mark[1]}\n{PARTS[name](*arguments)}\n\n{mark[3]}"

    return _PART.sub(part, page)


def main(only_checks: bool) -> None:
    stale = []
    for page in sorted((PROJECT / "docs").rglob("*.md")):
        if (new := filled(old := page.read_text(encoding="utf-8"))) != old:
            stale.append(str(page.relative_to(PROJECT)))
            if not only_checks:
                page.write_text(new, encoding="utf-8")
    if stale and only_checks:
        raise SystemExit(f"Out of date: {', '.join(stale)}. Run `make docs`, and commit them.")


if __name__ == "__main__":
    main(only_checks=sys.argv[1:] == ["--check"])
