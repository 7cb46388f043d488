"""Small PSS/E RAW files, written field by field in each version's layout."""

import json

BUSES = ["1,'NORTH',230,3", "2,'SOUTH',230,1", "3,'TOWN',115,1"]


def ratings(mw, version):
    """In an emergency, 10 MW more."""
    return ",".join([str(mw), str(mw and mw + 10), "0", *["7"] * (0 if version < 34 else 9)])


def generator(bus, mw, pt=500, pb=0, status=1, version=33):
    node = "0," if version >= 35 else ""
    return f"{bus},'1 ',{mw},0,99,-99,1.0,0,{node}600,0,1,0,0,1,{status},100,{pt},{pb}"


def branch(i, j, x=0.1, mw=0, gi=0, status=1, version=33):
    name = "'A LINE'," if version >= 34 else ""
    flags = "" if version < 31 else "2," if version < 36 else "0,2,"
    return f"{i},{j},'1 ',0.01,{x},0.2,{name}{ratings(mw, version)},{gi},0,0,0,{status},{flags}{mw / 10}"


def winding(ratio=1, kv=0, angle=0, mw=0, table=0, version=33):
    node = "0," if version >= 35 else ""
    return f"{ratio},{kv},{angle},{ratings(mw, version)},0,0,{node}1.1,0.9,1.1,0.9,33,{table},0,0,0"


def transformer(buses, impedances, *windings, codes="1,1,1", mag=0, status=1, zcod=0):
    general = f"{buses},'T',{codes},{mag},0,2,'BANK',{status},1,1,0,1,0,1,0,1,'YNyn0',{zcod}"
    return "\n".join([general, impedances, *windings])


def section_names(version):
    """In the order of the files that PSS/E itself writes."""
    names = """bus load shunt:31 droop:36 generator ratings:36 branch switch:34 transformer area dc vsc
        switched:29 correction multiterminal multisection zone transfer owner facts switched:31
        gne:32 machine:33 loadtype:36 interface:36 element:36 substation:34"""
    dated = [name.partition(":") for name in names.split() if name != "switched:29" or version < 31]
    return [name for name, _, since in dated if version >= int(since or 0)]


def raw_text(version=33, **given):
    """120 MW go from bus 1 to bus 3, unless `given` replaces these sections."""
    names = section_names(version)
    sections = dict.fromkeys(names, ()) | {
        "bus": BUSES,
        "load": ["3,'1 ',1,1,1,120,30"],
        "generator": [generator(1, 120, version=version)],
        "branch": [branch(1, 2, version=version), branch(2, 3, version=version)],
    }
    assert set(given) <= set(names)
    lines = [f"0, 100.0, {version}, 0, 1, 60.0 / a comment", "A title, with 'a quote", ""]
    if version >= 34:
        lines = ["@!IC,SBASE,REV", *lines, "GENERAL, THRSHZ=0.0001", 'RATING, 1, "RATE1 ", "SET 1"', "0"]
    for name, records in (sections | given).items():
        lines += [*records, f"0 / END OF {name.upper()} DATA"]
    return "\n".join([*lines, "Q" * (version > 30), ""])


def saved(text, folder, name="grid.raw"):
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


def every_section(version):
    """A triangle in which the transformer's 0.2 per unit equal the two lines', and one of all else."""
    given = {
        "bus": [
            *BUSES,
            f"4,'O'HARE / Ü',13.8,1,{'0,50,' * (version < 31)}2,7",
            "5,'OFF',230,4",
            "6,'FAR',230,1",
        ],
        "load": ["3,'1 ',1,1,1,100,30,15,0,5,0", "3,'2',0,1,1,40", "5,'1',1,1,1,9"],
        "shunt": ["4,'1',1,0,50", "4,'2',0,3,0"],
        "generator": [generator(1, 120, pb=20, version=version), generator(2, 0, status=0, version=version)],
        "branch": [
            branch(1, -2, mw=300, version=version),
            branch(2, 3, version=version),
            branch(1, 3, status=0, version=version),
            branch(1, 5, version=version),
        ],
        "transformer": [
            transformer("1,3,0", "0,0.16,100", winding(mw=80, table=1, version=version), "1,0"),
            transformer("2,4,6", "0,0.1,100,0,0.2,100,0,0.2,100", *[winding(mw=50, version=version)] * 3),
        ],
        "area": ["1,1,0,10,'ALL'"],
        "dc": ["'POLE',0,5,100,500", "1,2", "3,2"],
        "vsc": ["'LIGHT',0,1", "1,1,1,100", "3,2,1,50"],
        "correction": ["1, 0.9,1.0, 1.1,1.5, 0,0" if version < 34 else "1, 0.9,1.0,0, 1.1,1.5,0, 0,0,0"],
        "multiterminal": ["'MESH',1,1,1,1", "1,4", "1,1", "0,0"],
        "facts": ["'UPFC',1,2,1", "'STATCOM',1,0,1"],
        "gne": ["'BOX','MODEL',2,1,2,11,0,1", "0,1,1", "0,0,0,0,0,0,0,0,0,0", "0", "'A'"],
        "switched": ["3,1,1.05,0.95"],
        "machine": ["3,'M1',1"],
        "droop": ["'DROOP',1,0,10,-50,100"],
        "loadtype": ["'TOWN','HOMES'"],
        "interface": ["'CUT',1,1,400"],
        "element": ["'CUT',1,1,2,0,'1'"],
    }
    if version >= 34:
        given["substation"] = [
            "1,'YARD',45.5,-120.25,0.1",
            "1,'N',2,1",
            "0",
            "1,2,'1'",
            "0",
            "2,1,'L','1'",
            "0",
        ]
    return raw_text(version, **{name: given[name] for name in section_names(version) if name in given})


def rawx_text(**tables):
    """From each table's names of fields, followed by its rows."""
    network = {name: {"fields": names.split(), "data": rows} for name, (names, *rows) in tables.items()}
    for table in ("caseid", "general"):
        if table in network:
            [network[table]["data"]] = network[table]["data"]
    return json.dumps({"network": network}, indent=1, ensure_ascii=False)


def every_table(**given):
    """The grid of `every_section(36)`."""
    windings = " ".join(f"windv{w} wdg{w}rate1 wdg{w}rate2 tab{w}" for w in "123")
    tables = {
        "caseid": ["rev sbase", [36, 100.0]],
        "bus": [
            "name ibus baskv ide area zone",
            ["NORTH", 1, 230, 3],
            ["SOUTH", 2, 230.0, None],
            ["TOWN", 3, 115],
            ["O'HARE / Ü  ", 4, 13.8, 1, 2, 7],
            ["OFF", 5, 230, 4],
            ["FAR", 6, 230],
        ],
        "load": ["ibus loadid stat pl ip yp", [3, "1 ", 1, 100, 15, 5], [3, "2", 0, 40], [5, "1", 1, 9]],
        "fixshunt": ["ibus shntid stat gl", [4, "1", 1, 0], [4, "2", 0, 3]],
        "generator": ["ibus machid pg stat pt pb", [1, "1 ", 120, 1, 500, 20], [2, "1", 0, 0, 500, 0]],
        "acline": [
            "ibus jbus ckt rpu xpu stat rate1 rate2 len",
            [1, 2, "1", 0.01, 0.1, 1, 300, 310, 30],
            [2, 3, "1", 0.01, 0.1],
            [1, 3, "1", 0.01, 0.1, 0],
            [1, 5, "1", 0.01, 0.1],
        ],
        "transformer": [
            f"ibus jbus kbus ckt name x1_2 x2_3 x3_1 {windings}",
            [1, 3, 0, "T", "BANK", 0.16, None, None, 1, 80, 90, 1],
            [2, 4, 6, "T", "BANK", 0.1, 0.2, 0.2, *[1, 50, 60, 0] * 3],
        ],
        "area": ["iarea arname", [1, "ALL"]],
        "twotermdc": ["name mdc rdc setvl vschd ipr ipi", ["POLE", 0, 5, 100, 500, 1, 3]],
        "vscdc": ["name mdc ibus1 type1 ibus2 type2", ["LIGHT", 0, 1, 1, 3, 2]],
        "impcor": ["itable tap refact imfact", [1, 0.9, 1, 0], [1, 1.1, 1.5, 0]],
        "ntermdc": ["name mdc", ["MESH", 1]],
        "facts": ["name ibus jbus mode", ["UPFC", 1, 2, 1], ["STATCOM", 1, 0, 1]],
        "gne": ["name model", ["BOX", "MODEL"]],
        "indmach": ["ibus imid stat", [3, "M1", 1]],
        "interface": ["name", ["CUT"]],
        "sub": ["isub name lati long", [1, "YARD", 45.5, -120.25]],
        "subnode": ["isub inode ibus", [1, 1, 2]],
    }
    return rawx_text(**tables | given)
