import io
import json
import sys

import pytest
from paper_cases import paper_case

from pypsa_coopt.case.files.write import write_case
from pypsa_coopt.cli import main


@pytest.fixture
def run(monkeypatch):
    """As on Windows, where a redirected stream refuses what its code page lacks."""

    def command(*arguments):
        streams = [io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True) for _ in range(2)]
        monkeypatch.setattr(sys, "stdout", streams[0])
        monkeypatch.setattr(sys, "stderr", streams[1])
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        return ended.value.code, *(stream.buffer.getvalue().decode("cp1252") for stream in streams)

    return command


def test_letters_outside_the_code_page_are_escaped(run, tmp_path):
    case = tmp_path / "Łódź"
    status, _, said = run("check", case)
    assert status == 2 and r"\u0141ód\u017a" in said

    write_case(paper_case(), case)
    status, printed, _ = run("check", case)
    assert status == 0 and r"\u0141ód\u017a: no errors" in printed


@pytest.mark.slow
def test_json_keeps_letters_outside_the_code_page(run, tmp_path):
    write_case(paper_case(), case := tmp_path / "Łódź")
    status, printed, _ = run("solve", case, "--set", "currency=zł", "--out", tmp_path / "out", "--json")
    assert status == 0 and "zł" in str(json.loads(printed))
