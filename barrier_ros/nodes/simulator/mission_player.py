"""Drives missions, and publishes what a robot under Nav2 would: tf, /odom and a goal's status."""

import uuid
from collections import deque
from collections.abc import Generator
from typing import Any

from action_msgs.msg import GoalStatus, GoalStatusArray
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_action_status_default
from tf2_msgs.msg import TFMessage

from barrier_ros.arrays import to_ns
from barrier_ros.examples.catalog import Missions
from barrier_ros.examples.warehouse_robot import HALT, STEP_S, Command, Fault, Mission
from barrier_ros.nodes.simulator.gate_client import GateClient
from barrier_ros.nodes.simulator.messages import OdometryMessage, stamp_of
from barrier_ros.nodes.simulator.player import REST_NS, Player, Script, await_all_acked
from barrier_ros.nodes.simulator.tf_tree import AHEAD_NS, SCAN_NS, TfTree
from barrier_ros.runs.action_status import status_topic

TRUTH_TOPIC = "/ground_truth"
_STEP_NS = to_ns(STEP_S)
_FIRST_POSE_NS = SCAN_NS + AHEAD_NS
FIRST_MISSION_NS = _FIRST_POSE_NS + _STEP_NS  # This is the stamp of its first sample.
_MAX_LISTED_GOALS = 3


class MissionPlayer(Player):
    """Puts the robot at each mission's start, where it rests before it gets its goal.

    The `missions` are drawn with `seed`, and have the `fault` if one is given. If `monitor` names
    a node, the commands pass through its gate.
    """

    def __init__(
        self,
        node: Node,
        speed: float,
        missions: Missions,
        seed: int,
        fault: Fault | None,
        monitor: str,
    ) -> None:
        super().__init__(node, speed)
        self._missions, self._seed, self._fault = missions, seed, fault
        self._frames, self._truth_message = TfTree(), OdometryMessage("map")
        self._goals: deque[Any] = deque(maxlen=_MAX_LISTED_GOALS)
        # A whole mission fits in the queue, so none of it is dropped before it is acknowledged.
        depth = 2 * (to_ns(missions.problem.horizon) + REST_NS) // _STEP_NS
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        status = status_topic(str(missions.problem.start_action))
        self._tf = node.create_publisher(TFMessage, "/tf", depth)
        self._static = node.create_publisher(TFMessage, "/tf_static", latched)
        self._odom = node.create_publisher(Odometry, "/odom", depth)
        self._status = node.create_publisher(
            GoalStatusArray, status, qos_profile_action_status_default
        )
        self.publishers = [self._tf, self._static, self._odom, self._status]
        self._truth = node.create_publisher(Odometry, TRUTH_TOPIC, depth)
        self._gate = GateClient(node, monitor) if monitor else None

    def play(self, number: int) -> Script:
        mission = self._missions.begin(self._seed, number, self._fault)
        if not self._now_ns:
            yield from self._start_up()
        self.activity = f"driving mission {number}"
        self._start_pacing(self._now_ns)
        goal_ns = max(self._now_ns + REST_NS, _FIRST_POSE_NS)
        while self._now_ns < goal_ns:
            yield from self._step(mission, HALT)
        yield from self.await_acknowledgement()
        self._goals.append(goal := GoalStatus())
        goal.goal_info.goal_id.uuid = list(uuid.uuid4().bytes)
        goal.goal_info.stamp = stamp_of(self._now_ns)
        self._publish_goal_status(GoalStatus.STATUS_EXECUTING)
        yield from self.await_acknowledgement()
        while not mission.ending:
            mission.advance((yield from self._step(mission, mission.command())))
        # The goal's result must not arrive before the samples, or long after the last one.
        yield from self.await_acknowledgement()
        yield from self._step(mission, HALT)
        arrived = mission.ending == "arrived"
        self._publish_goal_status(
            GoalStatus.STATUS_SUCCEEDED if arrived else GoalStatus.STATUS_ABORTED
        )
        yield from await_all_acked(self._truth)

    def _start_up(self) -> Script:
        if self._gate:
            self.activity = f"waiting for {self._gate.monitor}, with gate:=twist_stamped"
            yield from self._gate.connect()
        self._send(self._static, self._frames.static)
        self._send(self._status, GoalStatusArray())
        yield from self.await_acknowledgement()

    def _step(self, mission: Mission, command: Command) -> Generator[None, None, Command]:
        """Publish the newest measurement, and return the command that the base receives."""
        yield from self._tick(self._now_ns + _STEP_NS)
        if self._now_ns % SCAN_NS == 0:
            self._send(self._tf, self._frames.localisation(self._now_ns))
        odometry, transform = self._frames.odometry(self._now_ns, mission.measured[-1])
        self._send(self._odom, odometry)
        self._send(self._tf, transform)
        if self._now_ns < _FIRST_POSE_NS:
            return command
        if self._truth.get_subscription_count():
            self._truth.publish(self._truth_message.at(self._now_ns, *mission.true[-1]))
        if not self._gate:
            return command
        return (yield from self._gate.through_gate(self._now_ns, command, self._publish_clock))

    def _publish_goal_status(self, status: int) -> None:
        self._goals[-1].status = status
        self._send(self._status, GoalStatusArray(status_list=list(self._goals)))
