"""What a program can rely on, read through public names alone, so that any release can be asked for it.

Each `surface.json` in `stored/` is from `python tests/surface.py FILE`, with a release on the path.
"""

import dataclasses
import inspect
import json
import math
import sys
import tempfile
from pathlib import Path

import pandas as pd
import pypsa
import typer

import pypsa_coopt as co
from pypsa_coopt import cli

CASE = {
    "case.toml": """name = "surface"
years = [2030]
lead_time = 0
discount_rate = 0
base_mva = 100
value_of_lost_load = 5000
reserve_margin = 0.1
reserve_shortage_penalty = 100000
curtailment_penalty = 0
blocks = 2
peak_hours = 10
emission_cap = 900000
renewable_share = 0.1
""",
    "buses.csv": "bus,kv,lat,lon,region,state\nA,230,41,-105,west,WY\nB,230,40,-104,east,CO",
    "lines.csv": "line,from_bus,to_bus,kind,x_pu,max_mw\nAB,A,B,preserved,0.1,40",
    "candidate_lines.csv": "line,from_bus,to_bus,max_mw,cost,x_pu\nnew,A,B,60,2000000,0.2",
    "paths.csv": "path,max_mw\neast,35",
    "path_lines.csv": "path,line,direction\neast,AB,1",
    "technologies.csv": "technology,kind,capacity_credit,emission_rate\ngas,dispatchable,1,0.05\n"
    "wind,curtailable,0.1,",
    "fuels.csv": "fuel,price\ngas,8",
    "generators.csv": "generator,bus,technology,capacity_mw,heat_rate,fuel\nold,B,gas,200,9,gas",
    "candidate_generators.csv": "generator,bus,technology,capex,profile\nfarm,A,wind,150000,wind",
    "loads.csv": "load,bus,mw,profile\ncity,B,100,demand",
}


def case_files(hours):
    """A shorter year counts more often, so that the same things are worth building."""
    rows = (f"{0.8 + 0.2 * math.sin(h / 4):.3f},{0.5 + 0.3 * math.sin(h / 30):.3f}" for h in range(hours))
    settings = f"{CASE['case.toml']}final_years = {8760 // hours}"
    return CASE | {"case.toml": settings, "hourly.csv": "\n".join(["demand,wind", *rows])}


def calls():
    """By name, the arguments of each function and method as [name, kind, default]; None for other members."""
    found = {}
    classes = {"n.coopt": type(pypsa.Network().coopt)}
    for name in co.__all__:
        found[f"co.{name}"] = _arguments(member := getattr(co, name))
        if isinstance(member, type):
            classes[name] = member
    for owner, kind in classes.items():
        fields = [one.name for one in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
        for name in sorted({*dir(kind), *fields} - set(dir(Exception))):
            if not name.startswith("_") or name == "_repr_html_":
                found[f"{owner}.{name}"] = _arguments(getattr(kind, name, None))
    return found


def _arguments(member):
    if not callable(member) or member is co.InputWarning:
        return None
    return [
        [one.name, one.kind.name, None if one.default is one.empty else repr(one.default)]
        for one in inspect.signature(member).parameters.values()
        if one.name != "self"
    ]


def errors():
    """For each of our exceptions, its attributes and the classes that catch it."""
    bad_input = co.InputError("cause")
    return {
        type(error).__name__: [*vars(error), *(base.__name__ for base in type(error).__mro__[1:])]
        for error in (bad_input, bad_input.problems[0], co.SolveError("failed", "why"), co.InputWarning())
    }


def flags():
    """By command, each flag or argument. An argument has its position."""
    program, found = typer.main.get_command(cli.app), {}
    for name, command in {"": program, **program.commands}.items():
        arguments = [one for one in command.params if one.param_type_name == "argument"]
        for one in command.params:
            names = [f"#{arguments.index(one) + 1}"] if one in arguments else [*one.opts, *one.secondary_opts]
            kind = getattr(one, "type_descriptor", None) or one.type  # Newer and older releases of Typer.
            for flag in names:
                found[" ".join(filter(None, [name, flag]))] = {
                    "default": None if one.default is None else str(one.default),
                    "required": one.required,
                    "repeats": one.multiple,
                    "takes_value": not getattr(one, "is_flag", False),
                    "choices": [str(choice) for choice in getattr(kind, "choices", None) or []],
                }
    return found


def results(work, hours=8760):
    """Run every job on a small case. By file or table: its columns, its sheets, or its keys as paths."""
    (case := work / "case").mkdir()
    for name, text in case_files(hours).items():
        (case / name).write_text(text + "\n")
    out, quick = work / "out", ["--iterations", 1, "--workers", 1]
    refinement = ["--refine", "--rounds", 1, "--hours", 1, "--tolerance", 1e-12, "--workers", 1]
    for status, *words in [
        (0, "init", out / "init"),
        (0, "cluster", case, out / "cluster"),
        (0, "solve", out / "cluster", "--out", out / "solve", *quick),
        (3, "solve", out / "cluster", "--out", out / "solve", "--time-limit", 0, *quick),
        (0, "study", out / "cluster", "--out", out / "study", "--no-report", *quick),
        (3, "evaluate", out / "study", "--no-report", *refinement),
        (0, "physics", out / "study", "--rounds", 0, "--workers", 1),
        (0, "sweep", out / "cluster", "--out", out / "sweep", "--vary", "carbon_price=5", *quick),
    ]:
        try:
            cli.main([str(word) for word in words])
        except SystemExit as ending:
            assert ending.code == status, words
    files = (path for path in sorted(out.rglob("*")) if path.is_file() and "sweep-points" not in path.parts)
    return {path.relative_to(out).as_posix(): _content(path) for path in files} | _python_tables(out)


def _content(path):
    if path.suffix == ".csv":
        return pd.read_csv(path, nrows=0).columns.tolist()
    if path.suffix == ".xlsx":
        return list(pd.read_excel(path, sheet_name=None, nrows=0))
    return list(dict.fromkeys(_keys(json.loads(path.read_text())))) if path.name == "summary.json" else []


def _keys(value, path=""):
    if isinstance(value, list):
        for item in value:
            yield from _keys(item, f"{path}[]")
    elif isinstance(value, dict):
        for key, item in value.items():
            yield from _keys(item, f"{path}/{key}")
    else:
        yield path


def _python_tables(out):
    study, quiet = co.Study.load(out / "study"), {"progress": False, "workers": 1}
    plan, n = study.cooptimized, pypsa.Network()
    n.add("Bus", "A")
    n.add("Generator", "plant", bus="A", p_nom=5, marginal_cost=1)
    n.add("Store", "tank", bus="A", e_nom_extendable=True, e_nom_min=1, capital_cost=1)
    refinement = co.refine(plan, tolerance=0.99, **quiet)
    owners = {
        "Plan": plan,
        "Study": study,
        "Refinement": refinement,
        "Evaluation": refinement.evaluation,
        "PhysicsCheck": co.check_physics(plan, rounds=0, **quiet),
        "Sweep": co.Sweep(json.loads((out / "sweep" / "summary.json").read_text())["points"], "surface"),
    }
    tables = {
        f"{owner}.{name}": getattr(result, name)
        for owner, result in owners.items()
        for name in dir(result)
        if not name.startswith("_")
    }
    tables |= {f"co.tables {name}": table for name, table in co.tables(n.coopt.optimize(**quiet)).items()}
    tables["n.coopt.cluster_blocks"] = co.read_case(out / "cluster").coopt.cluster_blocks(2, 10)
    found = {"Plan.solver": list(_keys(dict(plan.solver)))}
    for name, table in tables.items():
        if isinstance(table, pd.DataFrame):
            found[name] = [*filter(None, table.index.names), *table.columns]
        elif isinstance(table, pd.Series):
            found[name] = table.index.tolist()
    return found


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        parts = {"calls": calls(), "errors": errors(), "flags": flags(), "results": results(Path(scratch))}
    written = (
        f'"{part}": {{\n'
        + ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in entries.items())
        + "\n}"
        for part, entries in parts.items()
    )
    Path(sys.argv[1]).write_text("{\n" + ",\n".join(written) + "\n}\n")
