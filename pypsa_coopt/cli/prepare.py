"""`init`, `reduce` and `cluster`: from a grid to a case that is ready to study."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pypsa_coopt.cli import options as o
from pypsa_coopt.cli import output
from pypsa_coopt.errors import InputError, Problem

if TYPE_CHECKING:
    import pandas as pd

    from pypsa_coopt.case.case import Case

NewCase = Annotated[Path, typer.Argument(metavar="OUT", help="A new case folder or .xlsx workbook.")]
_WORST_PROFILES = 10
_VISIBLE_ERROR = 0.0005


@output.doing("writing the case")
def init(
    out: NewCase,
    source: Annotated[
        str | None,
        typer.Option(
            "--from",
            metavar="CASE",
            help="A PyPSA, PSS/E RAW or RAWX, MATPOWER or pandapower file, or a case.",
        ),
    ] = None,
    rule: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A TOML file of figures for the candidate lines.")
    ] = None,
    settings: o.Settings = None,
    all_units: Annotated[
        bool, typer.Option("--keep-out-of-service", help="Keep the grid's units that are out of service.")
    ] = False,
) -> None:
    """Write a case to edit: a template, or your own grid with a candidate beside each AC line."""
    from pypsa_coopt.formats.sources import load_source
    from pypsa_coopt.formats.starter import starting_case, write_commented
    from pypsa_coopt.grid.line_rule import read_rule

    _refuse_existing(out)
    figures = None if rule is None else read_rule(rule)
    case = starting_case(
        None if source is None else load_source(source, all_units), o.overrides(settings), figures, all_units
    )
    write_commented(case, out)
    print(f"Wrote {out}: {_sizes(case)}. Edit it, then run: pypsa-coopt study {out}")


@output.doing("reducing the grid")
def reduce(
    case: o.Source,
    out: NewCase,
    keep: Annotated[
        list[str] | None,
        typer.Option(metavar="BUS", help="Keep this bus, or several with commas. Repeatable."),
    ] = None,
    min_kv: Annotated[
        float | None, typer.Option(metavar="KV", help="Keep buses of this voltage or more.")
    ] = None,
    buses: Annotated[
        int | None, typer.Option(min=1, help="Keep this many buses, by voltage and then by size.")
    ] = None,
    max_lines: Annotated[
        int | None, typer.Option(min=0, help="Drop the weakest equivalents until this many AC lines remain.")
    ] = None,
) -> None:
    """Kron-reduce a grid, move its loads, plants and candidates, and print the flow error."""
    from pypsa_coopt.case.files.write import write_case
    from pypsa_coopt.grid.reduction import buses_to_keep, reduce_case

    _refuse_existing(out)
    full = _as_case(case)
    listed = [[item] if item in full.buses.index else item.split(",") for item in keep or []]
    names = [name.strip() for item in listed for name in item if name.strip()]
    reduced = reduce_case(full, buses_to_keep(full, names, min_kv, buses), max_lines)
    write_case(reduced.case, out)
    print(
        f"Wrote {out}: {_sizes(reduced.case)}, from {len(full.buses):,} buses and {len(full.lines):,} lines."
    )
    compared = next(iter(reduced.errors.values())).lines
    if not compared:
        print("No AC line joins two kept buses, so there are no flows to compare.")
        return
    print(f"Flow error on the {compared:,} AC lines that both grids have:")
    rows = [
        (step, f"{e.mean:,.1f}", f"{e.largest:,.1f}", f"{e.relative:.1%}")
        for step, e in reduced.errors.items()
    ]
    _print_table(("after", "mean MW", "largest MW", "of all flow"), rows)


@output.doing("clustering the hours")
def cluster(case: o.Source, out: NewCase, settings: o.Settings = None) -> None:
    """Cluster a case's hours into operating blocks, write it with them, and print their error.

    Choose them with --set blocks=20, peak_hours=44, rescale_profiles=false and seed=0.
    """
    from dataclasses import replace

    from pypsa_coopt.case.files.write import write_case
    from pypsa_coopt.case.settings import for_scenario
    from pypsa_coopt.temporal.hours import with_blocks

    _refuse_existing(out)
    given = _as_case(case)
    if given.hourly is None and given.weather is None:
        raise InputError(Problem("has no hourly table and no weather model, so nothing to cluster", case))
    clustered = with_blocks(
        for_scenario(replace(given, blocks=given.blocks[:0]), None, o.overrides(settings))
    )
    # The hours stay in the case, so peaks can go on following its loads.
    write_case(replace(clustered, buses=given.buses), out)
    print(f"Wrote {out}: {len(clustered.blocks):,} blocks over {len(clustered.settings.years)} years.")
    if clustered.block_error is not None and len(clustered.block_error):
        _print_block_error(clustered.block_error)


def _print_block_error(error: pd.DataFrame) -> None:
    size = error["error"].abs()
    print(f"They misstate a profile's annual mean by {size.mean():.1%} on average, {size.max():.1%} at most.")
    ranked = error.loc[size[size >= _VISIBLE_ERROR].sort_values(ascending=False).index]
    rows = [
        (row.profile, row.year, f"{row.hourly_mean:.3f}", f"{row.block_mean:.3f}", f"{row.error:+.1%}")
        for row in ranked.drop_duplicates("profile")[:_WORST_PROFILES].itertuples()
    ]
    if rows:
        _print_table(("worst profiles", "year", "hours", "blocks", "error"), rows)


def _refuse_existing(out: Path) -> None:
    """Before the work, which can take a while."""
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise InputError(Problem("already exists and is not overwritten; choose another name", str(out)))


def _as_case(source: str) -> Case:
    from pypsa_coopt.case.case import Case
    from pypsa_coopt.formats.sources import load_source

    loaded = load_source(source)
    if isinstance(loaded, Case):
        return loaded
    from pypsa_coopt.formats.to_case.convert import to_case

    return to_case(loaded)


def _sizes(case: Case) -> str:
    names = ("buses", "lines", "generators", "candidate_lines", "candidate_generators")
    return ", ".join(f"{len(getattr(case, name)):,} {name.replace('_', ' ')}" for name in names)


def _print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    cells = [[str(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for first, *others in cells:
        print(" ", first.ljust(widths[0]), *map(str.rjust, others, widths[1:]), sep="  ")
