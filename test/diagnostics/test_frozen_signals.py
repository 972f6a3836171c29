import numpy as np
import pytest

from barrier_ros.diagnostics.frozen_signals import RepeatCounter


@pytest.mark.parametrize("block", [1, 4, 5, 100])
def test_stretches_are_the_same_in_blocks_of_any_size(block):
    values = np.array([1, 2, 3, 4, *[5] * 12, 6, 7, 8, 9, 9, 10], float)
    stamps_ns, counter = np.arange(len(values)) * 10**9, RepeatCounter()
    for at in range(0, len(values), block):
        counter.add(stamps_ns[at : at + block], values[at : at + block])
    assert (counter.longest_s, counter.changes, counter.repeats) == (11, 10, 2)
