"""One snapshot of a PyPSA network as a pandapower network, for power-flow studies."""

import json
from typing import Any

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_coopt.case.notes import Notes
from pypsa_coopt.core.assets import SIZE, electricity_buses, number, stated_size
from pypsa_coopt.core.derived import branch_tables
from pypsa_coopt.core.retirement import solved_sizes
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.errors import InputError
from pypsa_coopt.formats.pandapower.tables import import_pandapower
from pypsa_coopt.formats.pandapower.unwritten import note_unwritten
from pypsa_coopt.formats.pandapower.written_branches import add_branches
from pypsa_coopt.formats.powerflow.system import POWER_FLOW, islands
from pypsa_coopt.model.outages.equipment import CIRCUITS, circuits, emergency_ratios

_BASE_MVA = 100.0
_PORTS = r"^bus\d+$"


def to_pandapower(n: Network, snapshot: Any = None) -> Any:
    """The grid and its dispatch at `snapshot`, by default the first, with the network's names.

    `rundcpp` gives the network's flows. The dispatch is the solution's, else the set points. A line between
    two voltages becomes a transformer, and each island gets an `ext_grid`, which takes up any imbalance.
    Generators keep their limits and costs, and branches their parallel circuits and emergency ratings.
    Every input that is left out is named in an `InputWarning`.
    """
    pandapower = import_pandapower()
    if n.has_scenarios:
        raise InputError("The network has stochastic scenarios. Export one: n.get_scenario(name).")
    try:
        position = 0 if snapshot is None else n.snapshots.get_loc(snapshot)
    except (KeyError, TypeError):
        position = None
    if not isinstance(position, int | np.integer):
        raise InputError(f"{snapshot!r} is not one of the network's snapshots.")
    export = _Export(n, Timeline(n, n.snapshots[[position]]), pandapower)
    export.add_buses()
    branches = export.branches()
    add_branches(export.net, branches, export.notes)
    export.add_loads()
    export.add_generators()
    export.add_processes()
    export.add_links()
    export.add_slacks(branches)
    note_unwritten(n, export.notes)
    export.notes.warn()
    return export.net


class _Export:
    def __init__(self, n: Network, timeline: Timeline, pandapower: Any) -> None:
        self.n, self.timeline, self.pp, self.notes = n, timeline, pandapower, Notes()
        self.net = pandapower.create_empty_network(name=n.name, sn_mva=_BASE_MVA)
        self.buses = n.c["Bus"].static.loc[electricity_buses(n)]
        self.number = pd.Series(range(len(self.buses)), index=self.buses.index)

    def assets(self, component: str) -> pd.DataFrame:
        """Those in service, with their `size`."""
        static = self.n.c[component].static
        if component in SIZE:
            solved = solved_sizes(self.timeline, component).iloc[:, 0]
            built = solved if self.n.is_solved else stated_size(self.n, component)
            static = static.assign(size=built)
        return static[self.timeline.active(component).iloc[:, 0]]

    def value(self, component: str, attr: str) -> pd.Series:
        return self.timeline.series(component, attr).iloc[0]

    def power(self, component: str, result: str = "p") -> pd.Series:
        """The solution, else the set point, else the dispatch of an imported power-flow case."""
        if not self.n.c[component].dynamic[result].empty:
            return self.value(component, result)
        given = self.value(component, "p_set")
        return given.where(given != 0, number(self.n.c[component].static, POWER_FLOW, 0.0))

    def add_buses(self) -> None:
        buses = self.buses
        self.notes.about(
            self.n.c["Bus"].static.index.difference(buses.index), "Buses of other carriers are left out"
        )
        self.pp.create_buses(self.net, len(buses), buses["v_nom"].to_numpy(), name=buses.index.to_numpy())
        if buses[["x", "y"]].to_numpy().any():
            points = buses[["x", "y"]].to_numpy().tolist()
            self.net.bus["geo"] = [json.dumps({"coordinates": point, "type": "Point"}) for point in points]

    def branches(self) -> pd.DataFrame:
        """The lines and transformers in service between the exported buses."""
        parts = []
        for component, derived in branch_tables(self.n).items():
            size = self.assets(component)["size"]
            shift = self.value(component, "phase_shift").where(
                derived["type"] == "", number(derived, "phase_shift", 0.0)
            )
            count = circuits(self.n, component)
            if component == "Transformer":
                stated = number(derived, CIRCUITS, 1.0)
                self.notes.about(
                    count.index[count != stated],
                    "PyPSA's num_parallel adds no rating to a transformer, so each of these stays one unit",
                )
                count = stated
            part = derived.loc[size.index, ["bus0", "bus1", "impedance", "r_pu_eff", "b", "g"]].assign(
                rating=(size * self.value(component, "s_max_pu")[size.index]).fillna(0.0),
                tap_ratio=number(derived, "tap_ratio", 1.0)[size.index],
                phase_shift=shift[size.index],
                transformer=component == "Transformer",
                emergency=emergency_ratios(self.n, component)[size.index],
                circuits=count[size.index],
            )
            parts.append(part)
        branches = pd.concat([part for part in parts if len(part)] or parts[:1])
        branches = branches[branches[["bus0", "bus1"]].isin(set(self.buses.index)).all(axis=1)]
        return branches.assign(start=branches["bus0"].map(self.number), end=branches["bus1"].map(self.number))

    def add_loads(self) -> None:
        for component in ("Load", "StorageUnit", "Store"):
            assets = self.assets(component)
            mvar = -assets["sign"] * self.value("Load", "q_set")[assets.index] if component == "Load" else 0.0
            self._add_loads(assets["bus"], -assets["sign"] * self.power(component)[assets.index], mvar)

    def add_generators(self) -> None:
        units = self.assets("Generator")
        self.notes.about(units.index[units["sign"] == 0], "Generators that inject nothing are left out")
        units = units[units["bus"].isin(self.buses.index) & (units["sign"] != 0)]
        if units.empty:
            return
        scale = units["sign"] * units["size"]
        limits = [
            (scale * self.value("Generator", a)[units.index]).fillna(0.0) for a in ("p_min_pu", "p_max_pu")
        ]
        self.pp.create_gens(
            self.net,
            self.number[units["bus"]].to_numpy(),
            p_mw=(units["sign"] * self.power("Generator")[units.index]).to_numpy(),
            min_p_mw=np.minimum(*limits).to_numpy(),
            max_p_mw=np.maximum(*limits).to_numpy(),
            name=units.index.to_numpy(),
            type=units["carrier"].to_numpy(),
        )
        linear, quadratic = (
            self.value("Generator", attr)[units.index]
            for attr in ("marginal_cost", "marginal_cost_quadratic")
        )
        self.pp.create_poly_costs(
            self.net,
            self.net.gen.index,
            "gen",
            cp1_eur_per_mw=(linear / units["sign"]).to_numpy(),
            cp2_eur_per_mw2=(quadratic / units["sign"] ** 2).to_numpy(),
        )

    def _add_loads(self, bus: pd.Series, mw: pd.Series, mvar: pd.Series | float = 0.0) -> None:
        loads = pd.DataFrame({"bus": bus, "mw": mw, "mvar": mvar}, index=bus.index)
        loads = loads[bus.isin(self.buses.index)]
        if len(loads):
            self.pp.create_loads(
                self.net,
                self.number[loads["bus"]].to_numpy(),
                p_mw=loads["mw"].to_numpy(),
                q_mvar=loads["mvar"].to_numpy(),
                name=loads.index.to_numpy(),
            )

    def _taken(self, component: str, port: str) -> pd.Series:
        """What each link or process takes from the bus at one of its ports."""
        digits = port.removeprefix("bus")
        if not self.n.c[component].dynamic.get(f"p{digits}", pd.DataFrame()).empty:
            return self.value(component, f"p{digits}")
        if component == "Process":
            return -self.power(component) * self.value(component, f"rate{digits}")
        sent = self.power(component, "p0")
        if port == "bus0":
            return sent
        return -sent * self.value(component, "efficiency" if port == "bus1" else f"efficiency{digits}")

    def add_processes(self) -> None:
        if "Process" in self.n.all_components:
            for port, bus in self.assets("Process").filter(regex=_PORTS).items():
                self._add_loads(bus, self._taken("Process", str(port)))

    def add_links(self) -> None:
        """A link between two electricity buses is a DC line, turned to face its flow. Others are loads."""
        links = self.assets("Link")
        ports = links.filter(regex=_PORTS).fillna("")
        taken = {port: self._taken("Link", port) for port in ports.columns}
        is_line = ports[["bus0", "bus1"]].isin(set(self.buses.index)).all(axis=1) & (
            ports.ne("").sum(axis=1) == 2
        )
        for port, mw in taken.items():
            self._add_loads(ports.loc[~is_line, port], mw)
        self.notes.about(links.index[is_line], "DC lines run only in the direction of their present flow")
        shares = {"bus0": self.value("Link", "p_max_pu"), "bus1": -self.value("Link", "p_min_pu")}
        for name, link in links[is_line].iterrows():
            start, end = ("bus0", "bus1") if taken["bus0"][name] >= 0 else ("bus1", "bus0")
            sent, received = taken[start][name], -taken[end][name]
            # A link that runs backwards gains what it would lose, which no loss_percent stands for.
            lost_share = max(1 - received / sent, 0.0) if sent else 0.0
            self.pp.create_dcline(
                self.net,
                self.number[link[start]],
                self.number[link[end]],
                p_mw=sent,
                loss_percent=100 * lost_share,
                loss_mw=0.0 if lost_share else sent - received,
                vm_from_pu=1.0,
                vm_to_pu=1.0,
                max_p_mw=max(sent, link["size"] * shares[start][name]),
                name=name,
            )

    def add_slacks(self, branches: pd.DataFrame) -> None:
        """At the bus of each island that generates the most. Its limits keep an optimal power flow off it."""
        output = self.net.gen.groupby("bus")["p_mw"].sum().reindex(self.number, fill_value=0.0)
        for bus in output.groupby(islands(self.buses.index, branches).to_numpy()).idxmax():
            self.pp.create_ext_grid(
                self.net, bus, min_p_mw=0.0, max_p_mw=0.0, name=f"slack {self.buses.index[bus]}"
            )
