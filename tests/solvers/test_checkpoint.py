import json
import math

import numpy as np
import pytest

from stochec.errors import InputError
from stochec.solvers.checkpoint import Checkpoints

INPUTS = {"study.toml": "a", "scenarios.csv": "b"}
STATE = {"bound": -math.inf, "plan/0/a[1]": np.arange(6.0).reshape(2, 3), "phases": np.array(["plan"])}


@pytest.fixture
def saved(tmp_path):
    checkpoints = Checkpoints(tmp_path / "checkpoint.npz", INPUTS)
    assert checkpoints.due
    assert checkpoints.load() == {}
    checkpoints.save(STATE)
    return checkpoints


def test_a_state_comes_back_as_it_was(saved):
    np.testing.assert_equal(saved.load(), STATE)


@pytest.mark.parametrize(
    ("inputs", "named"),
    [(INPUTS | {"study.toml": "c"}, "study.toml"), ({"study.toml": "a"}, "scenarios.csv")],
)
def test_changed_inputs_are_named(saved, inputs, named):
    with pytest.raises(InputError, match=f": {named} changed"):
        Checkpoints(saved.path, inputs).load()


def test_a_cut_or_a_flipped_byte_never_gives_another_state(saved):
    whole = saved.path.read_bytes()
    for place in range(0, len(whole), 3):
        for content in (whole[:place], whole[:place] + bytes([whole[place] ^ 255]) + whole[place + 1 :]):
            saved.path.write_bytes(content)
            try:
                state = saved.load()
            except InputError as error:
                assert "damaged" in str(error)
            else:
                np.testing.assert_equal(state, STATE)


def test_objects_are_neither_saved_nor_loaded(saved):
    objects = np.array([{}], dtype=object)
    with pytest.raises(ValueError, match="pickle"):
        saved.save({"objects": objects})
    assert list(saved.path.parent.iterdir()) == [saved.path]
    np.testing.assert_equal(saved.load(), STATE)

    np.savez(saved.path, header=json.dumps({"format": 1, "inputs": INPUTS}), objects=objects)
    with pytest.raises(InputError, match="damaged"):
        saved.load()


def test_a_later_format_is_refused(saved):
    np.savez(saved.path, header=json.dumps({"format": 2}))
    with pytest.raises(InputError, match="needs a newer stochec"):
        saved.load()
