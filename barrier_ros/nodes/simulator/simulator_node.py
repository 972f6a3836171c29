"""Plays runs of an example system as a robot would publish them, in simulated time."""

import itertools
import math
import time
from collections.abc import Iterator
from typing import Any

from builtin_interfaces.msg import Time
from nav_msgs.msg import Odometry
from rclpy.client import Client
from rclpy.duration import Duration
from rclpy.exceptions import NameValidationException
from rclpy.node import Node
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_srvs.srv import Trigger

from barrier_ros.arrays import NS_PER_S
from barrier_ros.errors import BarrierError, InputError
from barrier_ros.examples.catalog import EXAMPLES
from barrier_ros.nodes.common.diagnostics import OK, Diagnostics, Report, steady_timer
from barrier_ros.nodes.common.parameters import Parameters
from barrier_ros.nodes.common.process import Finished
from barrier_ros.problem.model import Problem
from barrier_ros.runs.assembly import Assembler
from barrier_ros.runs.run import Run
from barrier_ros.runs.sources.fields import parse_path

# Simulated time before each run. A stamp of 0 would read as no stamp.
REST_NS = NS_PER_S
_BATCH = 50
_LINGER_S = 0.2
_BURST = 400  # Fast DDS's shared-memory queue holds 512 messages


class _Pose:
    """The state (x, y, yaw) as odometry."""

    def __init__(self) -> None:
        self.message = Odometry(child_frame_id="base_link")
        self.message.header.frame_id = "odom"

    def fill(self, state: list[float]) -> None:
        pose = self.message.pose.pose
        pose.position.x, pose.position.y, yaw = state
        pose.orientation.z, pose.orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)


class _Joints:
    """A state whose fields are entries of a JointState, listed in the entries' order."""

    def __init__(self, problem: Problem) -> None:
        self._axes: dict[str, list[int]] = {}
        self.message = JointState()
        for axis, variable in enumerate(problem.variables):
            (member, _), (_, key) = parse_path(str(variable.field))
            self._axes.setdefault(member, []).append(axis)
            if member == "position":
                self.message.name.append(variable.name if key.isdecimal() else key)

    def fill(self, state: list[float]) -> None:
        for member, axes in self._axes.items():
            setattr(self.message, member, [state[axis] for axis in axes])


class SimulatorNode(Node):
    def __init__(self) -> None:
        super().__init__("barrier_simulator")
        parameters = Parameters(self)
        self._example = EXAMPLES[parameters.choice("example", "the system", list(EXAMPLES))]
        self._runs = parameters.count("runs", "runs to play before exiting; 0 for no end", 0)
        self._seed = parameters.count("seed", "the data seed", 0)
        self._faulty = parameters.flag("faulty", "play runs with the example's fault", False)
        self._speed = parameters.number("speed", "times real time; 0 for no pause at all", 1.0)
        self._listeners = parameters.count("subscribers", "subscriptions to wait for", 0)
        self._before = self._client(parameters, "before_run")
        self._after = self._client(parameters, "after_run")

        problem = self._example.problem()
        is_pose = str(problem.variables[0].field).startswith("pose.")
        self._form = _Pose() if is_pose else _Joints(problem)
        # A whole run fits in the queue, so none of it is dropped before it is acknowledged.
        depth = round(problem.horizon / self._example.step_s) + 1
        topic = Assembler(problem).topics[0]
        self._states = self.create_publisher(type(self._form.message), topic, depth)
        self._clock_out = self.create_publisher(Clock, "/clock", 1)
        self._now_ns = self._played = self._sent = 0
        self._doing = "starting"
        self._diagnostics = Diagnostics(self, self._report)
        script = self._script()
        steady_timer(self, 0.005, lambda: next(script))

    def _client(self, parameters: Parameters, name: str) -> "Client[Any, Any] | None":
        service = parameters.text(name, f"a Trigger service to call {name.replace('_', ' each ')}")
        try:
            return self.create_client(Trigger, service) if service else None
        except NameValidationException as error:
            raise InputError(
                f"parameter '{name}': {service!r} is not a valid service name"
            ) from error

    def _report(self) -> Report:
        return OK, self._doing, {"runs": self._played, "messages": self._sent}

    def _script(self) -> Iterator[None]:
        """Yields wherever it has to wait, and the timer resumes it."""
        for run in itertools.islice(self._simulate(), self._runs or None):
            self._doing = f"waiting for subscribers to {self._states.topic_name}"
            while self._states.get_subscription_count() < self._listeners:
                yield
            yield from self._call(self._before)
            self._doing = f"playing {run.name}"
            yield from self._play(run)
            yield from self._await_acknowledgement()
            yield from self._call(self._after)
            self._played += 1
            yield
        # Not every middleware waits for acknowledgements, and an exit drops what is unsent.
        time.sleep(_LINGER_S)
        self.get_logger().info(f"played {self._played} runs, {self._sent} messages")
        raise Finished

    def _simulate(self) -> Iterator[Run]:
        size = min(self._runs or _BATCH, _BATCH)
        for first in itertools.count(0, size):
            for each in self._example.simulate(size, self._seed, faulty=self._faulty, first=first):
                yield each.run

    def _play(self, run: Run) -> Iterator[None]:
        start_ns, started_s = self._now_ns + REST_NS, time.monotonic()
        for offset_ns, state in zip(run.stamps_ns.tolist(), run.states.tolist(), strict=True):
            while self._speed and (time.monotonic() - started_s) * self._speed < offset_ns / 1e9:
                yield
            self._now_ns = start_ns + offset_ns
            stamp = Time(sec=self._now_ns // NS_PER_S, nanosec=self._now_ns % NS_PER_S)
            # At full speed, a tick with every sample would double the traffic.
            if self._speed or self._sent % 20 == 0 or not offset_ns:
                self._clock_out.publish(Clock(clock=stamp))
            self._form.fill(state)
            self._form.message.header.stamp = stamp
            self._states.publish(self._form.message)
            self._sent += 1
            if not self._speed and self._sent % _BURST == 0:
                yield from self._await_acknowledgement()

    def _await_acknowledgement(self) -> Iterator[None]:
        while not self._states.wait_for_all_acked(Duration(seconds=0.05)):
            yield

    def _call(self, client: "Client[Any, Any] | None") -> Iterator[None]:
        if client is None:
            return
        self._doing = f"waiting for {client.srv_name}"
        while not client.service_is_ready():
            yield
        future = client.call_async(Trigger.Request())
        while (response := future.result()) is None:
            yield
        if not response.success:
            raise BarrierError(f"{client.srv_name} refused: {response.message}")
