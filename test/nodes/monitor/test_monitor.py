"""The monitor's verdicts and outputs, over DDS."""

import math
from pathlib import Path

import numpy as np
import pytest
import yaml
from support.certificates import STEPS, cart_states
from support.ros import LATCHED, ros_domain
from support.watching import HOME, Watched, odometry, values_of

from barrier_ros.findings.codes import Code
from barrier_ros.findings.messages import MESSAGES

# isort: split
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from rcl_interfaces.srv import DescribeParameters, GetParameters, ListParameters
from rclpy.parameter import parameter_value_to_python
from visualization_msgs.msg import Marker, MarkerArray

CONFIG = Path(__file__).parents[3] / "config"
IN_THE_PIT = (1.0, 2.5, 3.1)


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("monitor")
    with ros_domain(folder) as ros:
        yield Watched(ros, folder, None, "--params-file", CONFIG / "monitor.yaml")


@pytest.fixture
def monitor(shared):
    return shared.reset()


def test_a_healthy_run_is_ok_up_to_the_horizon(monitor):
    states = cart_states(STEPS + 1)
    assert states[:, 2].min() < -3 and states[:, 2].max() > 3  # the yaw crosses ±π
    values = monitor.drive(states[:STEPS])
    monitor.expect("OK")
    assert values == pytest.approx(monitor.certificate.barrier(states[:STEPS]), abs=1e-9)
    monitor.drive(states[STEPS:])
    monitor.expect("UNCOVERED", "past the horizon")
    assert monitor.statuses() == ["STALE", "OK", "UNCOVERED"]


def test_a_flipped_quaternion_is_the_same_yaw(monitor):
    states = cart_states(6)
    values = [monitor.drive([state], sign=(-1) ** i)[0] for i, state in enumerate(states)]
    assert values == pytest.approx(monitor.certificate.barrier(states), abs=1e-9)
    monitor.expect("OK")


def test_a_faulty_run_warns_and_then_alarms_until_reset(monitor):
    states = cart_states(sideways=1.0)
    monitor.drive(states[:20])
    monitor.expect("WARNING", "B is above 0")
    first_ns = monitor.stamp_ns + 50_000_000
    monitor.drive(states[20:29])
    alert = monitor.expect("ALARM", "warning margin of the unsafe set 'pit'")
    # The margin is 2 m/s × (0.15 + 0.05 + 0.1) s, so it begins at y = 1.4.
    assert int(alert["stamp_ns"]) == first_ns + 8 * 50_000_000
    stamp = monitor.alerts[-1].header.stamp
    assert stamp.sec * 10**9 + stamp.nanosec == int(alert["stamp_ns"])
    assert [float(alert[f"state.{name}"]) for name in ("x", "y", "yaw")] == pytest.approx(
        states[28]
    )
    assert float(alert["barrier"]) == pytest.approx(monitor.certificate.barrier(states)[28])
    assert alert["nearest_unsafe"] == "pit"
    assert monitor.diagnostic("ALARM", stop="True")[0].level == DiagnosticStatus.ERROR

    monitor.drive(states[28::-1])
    monitor.expect("ALARM")
    late = monitor.ros.listen(DiagnosticArray, f"{monitor.name}/alert", LATCHED)
    assert values_of(monitor.ros.wait_for(lambda: late)[0]) == alert
    monitor.reset().drive([HOME])
    monitor.expect("OK")


def test_a_reset_in_the_unsafe_set_never_lifts_the_stop(monitor):
    monitor.drive([IN_THE_PIT])
    monitor.expect("ALARM", "in the unsafe set 'pit'")
    seen = len(monitor.stops)
    monitor.reset().drive([IN_THE_PIT])
    monitor.expect("ALARM")
    assert all(message.data for message in monitor.stops[seen:])


def test_a_start_outside_the_initial_set_is_uncovered(monitor):
    monitor.drive(cart_states(5, y=-1.0))
    monitor.expect("UNCOVERED", "outside the initial set")


@pytest.mark.parametrize(
    ("state", "frame", "cause"),
    [
        ((0.0, math.nan, 3.1), "odom", "y is not finite"),
        ((math.inf, 0.0, 3.1), "odom", "x is not finite"),
        (HOME, "map", "frame 'map' instead of 'odom'"),
    ],
)
def test_an_unusable_sample_stops_the_robot_and_latches_in_a_run(monitor, state, frame, cause):
    monitor.drive([state], frame=frame)
    monitor.expect("STALE", cause)
    monitor.drive([HOME])
    monitor.expect("OK")
    monitor.drive([state], frame=frame)
    monitor.drive([HOME, HOME])
    monitor.expect("STALE", cause)


def test_a_gap_in_the_stamps_is_stale_whatever_the_time_out(monitor):
    monitor.drive([HOME])
    monitor.tick(110_000_000)
    monitor.drive([HOME])
    monitor.expect("STALE", "gap of 0.16 s")


def test_repeated_backward_and_stray_zero_stamps_are_left_out(monitor):
    states = cart_states(4)
    monitor.drive(states[:2])
    seen = len(monitor.values)
    for stamp_ns in (monitor.stamp_ns, monitor.stamp_ns - 70_000_000, 0):
        monitor.odom.publish(odometry((0.5, 0.0, 3.1), stamp_ns))
    monitor.drive(states[2:])
    dropped = monitor.ros.diagnostic(monitor.name, lambda _, v: "zero" in v["dropped"])[1][
        "dropped"
    ]
    assert "repeated" in dropped and "late" in dropped
    assert len(monitor.values) == seen + 2
    assert monitor.statuses() == ["STALE", "OK"]


def test_a_message_out_of_order_still_alarms_in_the_unsafe_set(monitor):
    monitor.drive([HOME])
    monitor.odom.publish(odometry(IN_THE_PIT, monitor.stamp_ns - 1))
    monitor.expect("ALARM", "'pit'")


def test_a_looping_bag_starts_a_new_run_each_time(monitor):
    start_ns = monitor.stamp_ns
    for _ in range(2):
        monitor.stamp_ns = start_ns
        monitor.drive(cart_states(STEPS))
        monitor.expect("OK")
        monitor.drive(cart_states(STEPS + 1)[-1:])
        monitor.expect("UNCOVERED", "past the horizon")
    assert monitor.statuses() == ["STALE", "OK", "UNCOVERED", "OK", "UNCOVERED"]


def test_no_difference_is_taken_across_a_clock_jump(monitor):
    monitor.drive(cart_states(30))
    monitor.tick(-(10**10))
    monitor.drive(cart_states(5))
    monitor.expect("STALE", MESSAGES[Code.CLOCK_JUMP])
    assert "ALARM" not in monitor.statuses()


def test_too_many_violating_runs_call_for_a_new_certificate(ros, tmp_path):
    monitor = Watched(ros, tmp_path)
    monitor.drive(cart_states())
    monitor.diagnostic(
        "no warning time: stale_timeout", runs="1", violating_runs="0", recertify="False"
    )
    for _ in range(4):
        monitor.reset().drive(cart_states(sideways=0.4))
    status, _ = monitor.diagnostic(runs="5", violating_runs="4", recertify="True")
    assert "certify it again" in status.message


def test_markers_show_the_sets_the_contour_and_the_status(monitor):
    monitor.drive(cart_states(11))
    arrays = monitor.ros.listen(MarkerArray, f"{monitor.name}/markers")
    scene = monitor.ros.wait_for(lambda: [a for a in arrays if len(a.markers) > 2], "a picture")[0]
    markers = {marker.ns: marker for marker in scene.markers}
    assert {marker.header.frame_id for marker in scene.markers} == {"odom"}

    def points(name):
        return np.array([(point.x, point.y) for point in markers[name].points])

    assert points("unsafe/pit").min(axis=0) == pytest.approx([0, 2], abs=0.08)
    assert points("unsafe/pit").max(axis=0) == pytest.approx([2, 3], abs=0.08)
    assert points("margin/wall")[:, 0].min() == pytest.approx(3.4, abs=0.08)
    contour = points("barrier")
    on_it = np.column_stack([contour, np.full(len(contour), cart_states(11)[-1, 2])])
    assert markers["barrier"].type == Marker.LINE_LIST and len(contour) > 20
    # B may be steep, so look for its change of sign within a cell.
    steps = (
        np.outer(np.linspace(-1, 1, 21), [0.08, 0, 0]),
        np.outer(np.linspace(-1, 1, 21), [0, 0.08, 0]),
    )
    around = np.array([monitor.certificate.barrier(on_it + step) for step in np.vstack(steps)])
    assert ((around.min(axis=0) <= 0) & (around.max(axis=0) > 0)).all()
    assert (markers["status"].text, markers["robot"].pose.position.x) == ("OK", 0.25)
    monitor.drive([IN_THE_PIT])
    monitor.ros.wait_for(lambda: arrays[-1].markers[-1].text == "ALARM", "the status marker")

    loaded = Path(f"/proc/{monitor.process.pid}/maps").read_text()
    assert "onnxruntime" in loaded
    assert not [name for name in ("/torch/", "/scipy/", "/matplotlib/") if name in loaded]


def test_the_parameter_file_gives_every_parameter_and_each_is_described(shared):
    def ask(service, kind, **request):
        return shared.ros.call(f"{shared.name}/{service}", kind, kind.Request(**request))

    document = yaml.safe_load((CONFIG / "monitor.yaml").read_text())
    in_file = document["/**/barrier_monitor"]["ros__parameters"]
    names = set(ask("list_parameters", ListParameters).result.names)
    assert names - {"use_sim_time", "start_type_description_service"} == set(in_file)
    described = ask("describe_parameters", DescribeParameters, names=list(in_file)).descriptors
    assert len(described) == len(in_file) and all(each.description for each in described)
    (value,) = ask("get_parameters", GetParameters, names=["stop_on"]).values
    assert parameter_value_to_python(value) == in_file["stop_on"]


def test_the_sample_configurations_name_the_topics_that_the_monitor_publishes(shared):
    mux = yaml.safe_load((CONFIG / "twist_mux.yaml").read_text())["/**/twist_mux"][
        "ros__parameters"
    ]
    rviz = yaml.safe_load((CONFIG / "monitor.rviz").read_text())["Visualization Manager"]
    lock = mux["locks"]["barrier_monitor"]
    for topic, kind in [
        (lock["topic"], "std_msgs/msg/Bool"),
        (rviz["Displays"][-1]["Topic"]["Value"], "visualization_msgs/msg/MarkerArray"),
    ]:
        (publisher,) = shared.ros.node.get_publishers_info_by_topic(f"{shared.namespace}/{topic}")
        assert publisher.topic_type == kind
    assert lock["timeout"] > 0
    assert all(each["priority"] < lock["priority"] for each in mux["topics"].values())
