import inspect
import io
import logging
import math
import re
import sys
import threading
import warnings

import pypsa
import pytest

import pypsa_coopt as co
from pypsa_coopt.planning import screen
from pypsa_coopt.planning.library_logs import quiet_libraries
from pypsa_coopt.planning.progress import Progress
from pypsa_coopt.planning.pypsa_checks import CHECKS, warn_of_inconsistencies
from pypsa_coopt.solver.contract import Outcome, Round


class Stream(io.StringIO):
    """Standard error, on which a test can wait for some text."""

    def __init__(self, is_terminal, awaited):
        super().__init__()
        self.isatty, self._awaited, self.arrived = lambda: is_terminal, awaited, threading.Event()

    def write(self, text):
        if self._awaited in text:
            self.arrived.set()
        return super().write(text)


def solve(progress, meanwhile=lambda: None):
    with progress.solving("cooptimized", 1e-6) as report:
        report(Round(1, -math.inf, math.inf))
        for _ in range(2):
            report(Round(2, 999e6, 1000e6, notice="solving the whole model, as the rounds stall"))
        meanwhile()
        progress.finished("cooptimized", "optimal", Outcome("optimal", 1e9, 1e9, None, 3), 2.0)


def test_a_log_gets_a_notice_once_and_one_line_for_the_solve(capsys):
    solve(Progress(False))
    solve(Progress(True, "dry [year]", "€"))
    assert capsys.readouterr().err.splitlines() == [
        "dry [year]: cooptimized: solving the whole model, as the rounds stall",
        "dry [year]: cooptimized optimal (3 rounds, 2.0 s): 1,000.0 M€, gap 0.0e+00",
    ]


def test_a_log_gets_a_line_for_each_step_and_each_sample(capsys):
    progress = Progress(True)
    with progress.step("building the model"):
        pass
    with progress.solving("cooptimized", 1e-6) as report:
        for number, cost in enumerate([9e8, 8e8], 1):
            report(Round(number, stage="sample of 400 hours", estimated_cost=cost))
        report(Round(1, 7e8, 9e8))
    assert re.sub(r"[\d.]+ s\)", "T)", capsys.readouterr().err).splitlines() == [
        "building the model (T)",
        "cooptimized, sample of 400 hours (2 rounds, T): about 800.0 M$",
    ]


@pytest.mark.parametrize("is_terminal", [False, True])
def test_a_long_round_shows_its_gap_in_a_heartbeat_or_a_bar(monkeypatch, is_terminal):
    stream = Stream(is_terminal, "round 2, gap 1.0e-03")
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(screen, "SILENT_SECONDS", 0.01)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "100")
    solve(Progress(True), meanwhile=lambda: stream.arrived.wait(60))
    shown = stream.getvalue()
    assert stream.arrived.is_set() and "as the rounds stall" in shown
    assert ("\x1b[" in shown) == is_terminal and ("optimal" in shown) != is_terminal


def test_the_users_own_handler_takes_the_lines_and_debug_adds_the_rounds(capsys, caplog, monkeypatch):
    log = io.StringIO()
    monkeypatch.setattr(screen.LOGGER, "handlers", [logging.StreamHandler(log)])
    with caplog.at_level(logging.DEBUG, "pypsa_coopt"):
        solve(Progress(True))
    assert re.search(r"round 2 \(.* s\): lower bound 999.0 M\$, best plan 1,000.0 M\$", log.getvalue())
    assert not capsys.readouterr().err


def test_a_line_reaches_the_root_loggers_file_and_pypsas_console_handler_does_not_repeat_it(capsys, caplog):
    console = logging.StreamHandler()
    logging.root.addHandler(console)
    try:
        with caplog.at_level(logging.INFO):
            Progress(True).say("hello")
    finally:
        logging.root.removeHandler(console)
    assert (capsys.readouterr().err, caplog.messages) == ("hello\n", ["hello"])


def test_pypsas_info_lines_are_quiet_unless_its_logger_has_a_level(tmp_path, caplog):
    n = pypsa.Network()
    n.add("Bus", "A")
    n.export_to_netcdf(tmp_path / "grid.nc")
    with caplog.at_level(logging.INFO):
        caplog.clear()
        co.read_case(tmp_path / "grid.nc")
        assert not caplog.records and logging.getLogger("pypsa").level == logging.NOTSET
        with caplog.at_level(logging.INFO, "pypsa"):
            co.read_case(tmp_path / "grid.nc")
    assert "Imported network" in caplog.text


def test_pypsas_warnings_come_once_and_only_where_they_bear_on_the_plan():
    def heard():
        with warnings.catch_warnings(record=True, action="always") as caught, quiet_libraries():
            warn_of_inconsistencies(n)
            warn_of_inconsistencies(n)
        return [str(warning.message) for warning in caught if warning.category is co.InputWarning]

    n = pypsa.Network()
    n.add("Bus", ["A", "B"])
    n.add("Line", "AB", bus0="A", bus1="B", x=0.1, s_nom=1)
    n.add("Generator", "plant", bus="A", carrier="Coal", p_nom=1)
    assert heard() == []
    n.add("Carrier", "coal", co2_emissions=0.3)
    (warning,) = heard()
    assert "carriers which are not defined" in warning and "['plant']" in warning
    n.add("Generator", "stuck", bus="A", carrier="coal", p_min_pu=0.8, p_max_pu=0.5)
    assert "stuck of generators has a smaller maximum than minimum" in heard()[1]


def test_each_of_pypsas_checks_is_run_or_knowingly_left_out():
    called = set(re.findall(r"\b(check_\w+)\(", inspect.getsource(pypsa.Network.consistency_check)))
    where_needed = {"check_for_unknown_carriers", "check_time_series_power_attributes"}
    left_out = {"check_for_unknown_buses", "check_for_zero_impedances", "check_shapes", "check_dtypes_"}
    assert called - set(CHECKS) == where_needed | left_out
