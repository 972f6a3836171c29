"""Silence, lateness and clocks, over DDS."""

import time

import pytest
from support.certificates import cart_certificate
from support.ros import ros_domain
from support.watching import HOME, Watched, odometry, repeating, stamped

# isort: split
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu

ASIDE = (1.0, -1.0, 3.1)


def slow_certificate(**sources):
    """Its time-out of 1.55 s and its horizon leave room for a busy machine."""
    sources = {"x": {"max_rate": 0.6}, "y": {"max_rate": 0.6}, **sources}
    return cart_certificate(sources=sources, max_gap=1.5, horizon=600, on_end="stop")


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("monitor")
    with ros_domain(folder) as ros:
        # An empty stop_on shows that a stop without a fresh sample does not depend on it.
        yield Watched(ros, folder, slow_certificate(), stale_timeout=1.61, stop_on="")


@pytest.fixture
def monitor(shared):
    return shared.reset()


def test_silence_stops_the_robot_and_latches_in_a_run(monitor):
    with monitor.standing():
        monitor.expect("OK")
    monitor.expect("STALE", "on odom")
    assert not monitor.call("recover").success
    with monitor.standing():
        monitor.expect("STALE", "on odom", stop=False)
    assert monitor.statuses() == ["STALE", "OK", "STALE"]


def test_silence_outside_a_run_does_not_latch(monitor):
    with monitor.standing(ASIDE):
        monitor.expect("UNCOVERED")
    monitor.expect("STALE", "on odom")
    with monitor.standing(ASIDE):
        monitor.expect("UNCOVERED")


def test_a_repeated_stamp_does_not_count_as_a_fresh_sample_even_after_a_reset(monitor):
    monitor.drive([HOME])
    with repeating(lambda: monitor.odom.publish(odometry(HOME, monitor.stamp_ns))):
        monitor.expect("STALE", "nothing new on odom")
        monitor.reset()
        before = monitor.diagnostic(cause="no usable sample yet")[1]["dropped"]
        monitor.ros.diagnostic(monitor.name, lambda _, values: values["dropped"] != before)
    assert monitor.statuses() == ["STALE"]


def test_messages_that_arrive_late_are_stale_but_still_alarm(monitor):
    with monitor.standing(age_s=3):
        monitor.expect("STALE", "s late")
    assert monitor.statuses() == ["STALE"]
    with monitor.standing((1.0, 2.5, 3.1), age_s=3):
        monitor.expect("ALARM", "'pit'")


def test_a_lengthened_time_out_gives_the_warning_time_that_is_left(monitor):
    monitor.diagnostic(stale_timeout="1.61", warning_time_left="0.04")


def test_a_frozen_simulated_clock_does_not_hide_silence(ros, tmp_path):
    monitor = Watched(ros, tmp_path, slow_certificate(), stale_timeout=0, use_sim_time=True)
    clock, odom = ros.publisher(Clock, "/clock"), monitor.odom

    def simulate():
        message = odometry(HOME, monitor.tick(1_000_000))
        clock.publish(Clock(clock=message.header.stamp))
        odom.publish(message)

    with repeating(simulate):
        monitor.expect("OK")
        ros.diagnostic(monitor.name, lambda status, _: status.level == status.OK)
    monitor.expect("STALE", "on odom")


def test_a_publisher_that_sets_no_stamps_is_timed_by_arrival(ros, tmp_path):
    monitor = Watched(ros, tmp_path, slow_certificate())
    odom, start_ns = monitor.odom, time.time_ns()
    with repeating(lambda: odom.publish(odometry(HOME, 0))):
        assert start_ns < int(monitor.expect("OK")["stamp_ns"]) < time.time_ns()
        monitor.diagnostic("timed by arrival")


def test_a_state_spread_over_topics_needs_every_one_of_them(ros, tmp_path):
    certificate = slow_certificate(
        yaw={"topic": "imu", "field": "orientation.yaw", "max_rate": 0.2}
    )
    monitor = Watched(ros, tmp_path, certificate, stale_timeout=0)
    imu, heading = monitor.publisher(Imu, "imu"), odometry(HOME, 0).pose.pose.orientation

    def send_heading():
        imu.publish(stamped(Imu(orientation=heading), time.time_ns(), "imu"))

    with monitor.standing((0.0, 0.0, 0.0)):
        with repeating(send_heading, period_s=0.13):
            assert float(monitor.expect("OK")["state.yaw"]) == pytest.approx(3.1)
        monitor.expect("STALE", "imu")
