"""Small problems and files for the tests of the table reader."""

import numpy as np
import pytest

from barrier_ros.errors import InputError
from barrier_ros.logs.tables.read_table import read_table
from barrier_ros.problem.loading.loader import parse_problem


def problem(state=None, **settings):
    """x and y in a wide domain; `state` replaces them, with the range filled in."""
    state = {
        name: {"max_rate": 10, **({} if entry.get("angle") else {"range": [-1e4, 1e4]}), **entry}
        for name, entry in (state or {"x": {}, "y": {}}).items()
    }
    first = next(iter(state))
    document = {
        "state": state,
        "initial": {"box": {first: [-2, 2]}},
        "unsafe": {"wall": {"box": {first: [9000, 9999]}}},
        "horizon": 0.2,
        "max_gap": 0.15,
        "confidence": 0.9,
        "condition": "level",
    }
    state[first]["max_rate"] = 1000
    return parse_problem(document | settings)


class Tables:
    def __init__(self, folder):
        self.path = folder / "log.csv"

    def runs(self, content, state=None, **settings):
        self.path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(problem(state, **settings), self.path)

    def run(self, content, state=None, **settings):
        (run,) = self.runs(content, state, **settings)
        return run

    def refusal(self, content, state=None, **settings):
        with pytest.raises(InputError) as caught:
            self.runs(content, state, **settings)
        message = str(caught.value)
        assert message.startswith(f"{self.path}: ")
        assert "\n" not in message
        return message


def same_samples(run, stamps_ns, states):
    assert run.stamps_ns.tolist() == list(stamps_ns)
    np.testing.assert_array_equal(run.states, np.array(states, dtype=float))
    assert (run.stamps_ns.dtype, run.states.dtype) == (np.int64, np.float64)
