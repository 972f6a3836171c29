import random

import pytest

from barrier_ros.nodes.recorder.loss_counter import LossCounter


@pytest.mark.parametrize("named", [True, False], ids=["kilted", "jazzy"])
@pytest.mark.parametrize("seed", range(20))
def test_losses_of_interleaved_publishers_add_up(named, seed):
    chance = random.Random(seed)
    numbers = [1, 1, 500]
    counter, lost = LossCounter(), 0
    order = [0, 1, 2, *(chance.randrange(3) for _ in range(300)), *[0, 1, 2] * 3]
    for step, sender in enumerate(order):
        numbers[sender] += 1
        if 3 <= step < 303 and chance.random() < 0.1:
            lost += 1
            continue
        info = {"publication_sequence_number": numbers[sender]}
        if named:
            info["publisher_gid"] = {"data": bytes([sender])}
        counter.count(info, publishers=3)
    assert counter.lost == lost > 0


def test_a_restarted_publisher_loses_nothing():
    counter = LossCounter()
    for number, publishers in [(7, 1), (8, 1), (1, 2), (2, 2)]:
        counter.count({"publication_sequence_number": number}, publishers)
    assert counter.lost == 0


def test_without_sequence_numbers_losses_are_unknown():
    counter = LossCounter()
    counter.count({"publication_sequence_number": None}, 1)
    assert counter.lost is None
