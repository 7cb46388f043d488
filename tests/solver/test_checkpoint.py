import numpy as np
import pytest

from pypsa_coopt.errors import InputError
from pypsa_coopt.solver import checkpoint


def test_a_state_comes_back_as_it_was(tmp_path):
    state = {"round": 3, "inner": {"plans": [np.arange(2.0), np.zeros(0), np.ones(3)], "none": []}}
    checkpoint.save(state, tmp_path / "state.npz")
    np.testing.assert_equal(checkpoint.load(tmp_path / "state.npz"), state)


def test_a_broken_file_and_one_of_another_format_are_named(tmp_path):
    (file := tmp_path / "state.npz").write_bytes(b"PK\x03\x04")
    with pytest.raises(InputError, match=r"state\.npz cannot be read"):
        checkpoint.load(file)
    np.savez(file, version=checkpoint.VERSION + 1)
    with pytest.raises(InputError, match=r"state\.npz has format"):
        checkpoint.load(file)
