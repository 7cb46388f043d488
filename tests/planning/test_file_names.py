import sys

from pypsa_coopt.planning.folder.result_folder import file_names


def test_on_windows_no_file_is_named_like_a_device(monkeypatch):
    with monkeypatch.context() as windows:
        windows.setattr(sys, "platform", "win32")
        stems = file_names(["aux", "Con", "com1", "contrast", "aux_"])
    assert list(stems.values()) == ["aux_", "Con_", "com1_", "contrast", "aux__"]
