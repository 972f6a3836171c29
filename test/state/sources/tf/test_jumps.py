"""A localiser that is given a new pose. No pose is invented between the old one and the new."""

import math
from dataclasses import replace

import numpy as np
import pytest
from support.bags import EPOCH_NS
from support.certificates import cart_certificate
from support.supervised import Supervised
from support.transforms import CHAIN, link, sent, tf_problem

from barrier_ros import parse_problem
from barrier_ros.findings.codes import Code
from barrier_ros.state.pipeline import StatePipeline

IN_ODOM = 6.0  # The robot stands this far along x from the origin of odom.
LEFT, RIGHT = (-0.8, 2.5, 3.1), (2.8, 2.5, 3.1)  # The cart's pit lies between them.


def relocalised(old, new, ahead=1.0):
    """A parked robot, with odometry at 25 Hz and a localiser at 5 Hz that moves it at 3 s."""
    for step in range(25, 125):
        now = step / 25
        if step % 5 == 0:
            x, y, yaw = old if now < 3 else new
            origin = x - IN_ODOM * math.cos(yaw), y - IN_ODOM * math.sin(yaw)
            yield sent(now, link(now + ahead, "map", "odom", *origin, yaw))
        yield sent(now, link(now, "odom", "base_link", IN_ODOM))


def states_of(problem, messages):
    pipeline = StatePipeline(problem)
    samples = [s for topic, ns, message in messages for s in pipeline.feed(topic, message, ns)]
    return np.array([sample.state for sample in samples if not sample.dropped])


def positions(states):
    return {(round(x, 6), round(y, 6)) for x, y in states[:, :2].tolist()}


@pytest.mark.parametrize("ahead", [0.0, 1.0])
@pytest.mark.parametrize("new", [(3.0, 4.0, 0.0), (0.5, 1.0, 2.5), (1.0, 1.0, 3.0)])
@pytest.mark.parametrize("names", [("x", "y", "yaw"), ("x", "y")])
def test_the_pose_is_the_old_one_or_the_new_one(names, new, ahead):
    document = tf_problem(latency=0.3).document
    problem = parse_problem({**document, "state": {n: document["state"][n] for n in names}})
    states = states_of(problem, relocalised((1.0, 1.0, 0.0), new, ahead))
    assert positions(states) == {(1.0, 1.0), new[:2]}


def test_a_correction_that_the_robot_could_have_driven_is_interpolated():
    states = states_of(tf_problem(), relocalised((1.0, 1.0, 0.0), (1.3, 1.0, 0.0)))
    assert len(positions(states)) == 6


def test_earlier_formats_interpolate_a_jump_too():
    states = states_of(replace(tf_problem(), format=2), relocalised(LEFT, RIGHT))
    assert len(positions(states)) == 6


def test_two_fast_transforms_that_cancel_each_other_are_interpolated():
    def convoy():
        for step in range(100):
            now = step / 25
            if step % 5 == 0:
                yield sent(now, link(now, "road", "map", 20 * now + 8))
            yield sent(now, link(now, "road", "base_link", 20 * now, y=step % 2 * 0.09))

    assert states_of(tf_problem(latency=0.3), convoy())[:, 0] == pytest.approx(-8)


def monitored(messages, **settings):
    sources = {name: {"tf": CHAIN, "topic": "/tf", "field": name} for name in ("x", "y", "yaw")}
    rig = Supervised(cart_certificate(sources=sources, **settings))
    for topic, receive_ns, message in messages:
        rig.wait((receive_ns - EPOCH_NS - rig.now_ns) / 1e9)
        rig.queue.append((topic, message, receive_ns))
        rig.supervisor.process_messages()
    return rig


def test_a_new_pose_between_runs_raises_an_alarm_only_if_it_is_unsafe():
    assert monitored(relocalised(LEFT, RIGHT)).status == "UNCOVERED"
    inside = monitored(relocalised(LEFT, (1.0, 2.5, 3.1)))
    assert inside.alerts[-1].code is Code.ENTERS_UNSAFE_SET


@pytest.mark.parametrize("distance", [0.45, 2.5])
def test_a_jump_during_a_run_is_an_alarm(distance):
    rig = monitored(relocalised((0.0, 0.0, 3.1), (distance, 0.0, 3.1)), horizon=9, on_end="stop")
    assert (rig.status, rig.alerts[-1].code) == ("ALARM", Code.EXCEEDS_BOUND)
