"""The monitor at 200 Hz through tf, with the stopping margin on a full-size map."""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
from action_msgs.msg import GoalStatus, GoalStatusArray
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.qos import qos_profile_action_status_default as LATCHED
from std_msgs.msg import Float64
from tf2_msgs.msg import TFMessage

from barrier_ros import api, load_problem
from barrier_ros.arrays import NS_PER_S, Floats
from barrier_ros.certificate.file import save_certificate
from barrier_ros.examples.catalog import WAREHOUSE, Missions
from barrier_ros.examples.warehouse_robot import STEP_S, State
from barrier_ros.nodes.simulator.tf_tree import SCAN_NS, TfTree
from benchmarks.measuring import print_header, print_row
from benchmarks.monitor_latency import (
    TIMEOUT_S,
    Poller,
    cpu_seconds,
    monitoring,
    peak_resident_mb,
    ticks,
)
from benchmarks.warehouse import nav2_map, problem_on

RATE_HZ, RUNS = 200, 100


class Robot:
    """Publishes tf and /odom by the wall clock."""

    def __init__(self, node: Node) -> None:
        self._frames, self._scan_ns = TfTree(), 0
        self._tf = node.create_publisher(TFMessage, "/tf", 1000)
        self._odom = node.create_publisher(Odometry, "/odom", 1000)
        self._static = node.create_publisher(TFMessage, "/tf_static", LATCHED)
        self._static.publish(self._frames.static)
        status = "/navigate_to_pose/_action/status"
        self._status = node.create_publisher(GoalStatusArray, status, LATCHED)
        self._status.publish(GoalStatusArray())
        self.answers = Poller(node, Float64, "/barrier_monitor/barrier")
        self.alerts = Poller(node, DiagnosticArray, "/barrier_monitor/alert")

    def send(self, now_ns: int, state: Floats) -> None:
        if (scan_ns := now_ns - now_ns % SCAN_NS) > self._scan_ns:
            self._scan_ns = scan_ns
            self._tf.publish(self._frames.localisation(scan_ns))
        odometry, transform = self._frames.odometry(now_ns, State(*state.tolist()))
        self._odom.publish(odometry)
        self._tf.publish(transform)

    def connect(self, state: Floats) -> None:
        for _ in ticks(TIMEOUT_S * 20, 20):
            self.send(time.time_ns(), state)
            if self.answers.drain() and self._status.get_subscription_count():
                # Wait for all answers, so that the count starts at zero.
                while self.answers.take(1):
                    pass
                self.alerts.drain()
                return
        raise SystemExit("the monitor does not answer")

    def drive(self, states: Floats) -> tuple[int, int, list[str]]:
        """Publish `states`, and return the samples answered, the largest backlog and the alerts."""
        goal = GoalStatus(status=GoalStatus.STATUS_EXECUTING)
        self._status.publish(GoalStatusArray(status_list=[goal]))
        time.sleep(0.05)
        start_ns, answered, backlog = time.time_ns(), 0, 0
        for tick in ticks(len(states), RATE_HZ):
            answered += len(self.answers.drain())
            backlog = max(backlog, tick - answered)
            self.send(start_ns + tick * NS_PER_S // RATE_HZ, states[tick])
        statuses = [each.status[0].message for each in self.alerts.drain()]
        while answered < len(states) and self.answers.take(2):
            answered += 1
        return answered, backlog, statuses


def long_mission(missions: Missions) -> Floats:
    """Return the states of the longest of ten fresh `missions`, resampled at RATE_HZ."""
    states = np.array(max((missions.begin(1, n).play().measured for n in range(10)), key=len))
    states[:, 2] = np.unwrap(states[:, 2])
    times = np.arange(len(states)) * STEP_S
    finer = np.arange(0, times[-1], 1 / RATE_HZ)
    return np.column_stack([np.interp(finer, times, column) for column in states.T])


def measure(robot: Robot, pid: int, states: Floats, title: str) -> None:
    robot.connect(states[0])
    cpu, start = cpu_seconds(pid), time.perf_counter()
    answered, backlog, statuses = robot.drive(states)
    elapsed = time.perf_counter() - start
    load = (cpu_seconds(pid) - cpu) / elapsed
    print_header(title, "measured", "target")
    print_row(f"samples lost of {len(states):,} in {elapsed:.1f} s", len(states) - answered, 0)
    print_row(f"most samples waiting at {RATE_HZ} Hz", backlog, "")
    print_row("status", ", then ".join(statuses), "OK")
    print_row("CPU", f"{load:.0%} of a core", "")
    print_row("peak resident memory", f"{peak_resident_mb(pid):.0f} MB", "under 200 MB")


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        missions, title = WAREHOUSE, "monitor on the example's map, as BARRIER_ROS_DATA has none"
        if map_file := nav2_map():
            missions = Missions(lambda: load_problem(problem_on(map_file, folder)), (8, 30))
            title = "monitor on Nav2's map"
        runs = [missions.begin(0, n).play().as_run(f"mission_{n}") for n in range(RUNS)]
        save_certificate(api.certify(missions.problem, runs), folder / "certificate.onnx")
        with monitoring(folder / "certificate.onnx") as (node, pid):
            measure(Robot(node), pid, long_mission(missions), title)


if __name__ == "__main__":
    main()
