"""Plays an example's runs on the one topic that holds its state."""

from rclpy.node import Node
from sensor_msgs.msg import JointState

from barrier_ros.examples.catalog import Example, Simulated
from barrier_ros.nodes.simulator.messages import OdometryMessage, stamp_of
from barrier_ros.nodes.simulator.player import REST_NS, Player, Script
from barrier_ros.problem.model import Problem
from barrier_ros.state.pipeline import StatePipeline
from barrier_ros.state.sources.field_paths import parse_path

_BATCH = 50


class _Joints:
    """Holds a state in a JointState message. The problem must list the joints in their order."""

    def __init__(self, problem: Problem) -> None:
        self._axes: dict[str, list[int]] = {}
        self.message = JointState()
        for axis, variable in enumerate(problem.variables):
            (member, _), (_, key) = parse_path(str(variable.field))
            self._axes.setdefault(member, []).append(axis)
            if member == "position":
                self.message.name.append(variable.name if key.isdecimal() else key)

    def at(self, time_ns: int, *state: float) -> JointState:
        self.message.header.stamp = stamp_of(time_ns)
        for member, axes in self._axes.items():
            setattr(self.message, member, [state[axis] for axis in axes])
        return self.message


class StatePlayer(Player):
    """Plays the runs of `example` that `seed` gives, with the example's fault if `faulty`."""

    def __init__(self, node: Node, speed: float, example: Example, seed: int, faulty: bool) -> None:
        super().__init__(node, speed)
        self._example, self._seed, self._faulty = example, seed, faulty
        self._batch: list[Simulated] = []
        problem = example.problem()
        is_pose = str(problem.variables[0].field).startswith("pose.")
        self._holder = OdometryMessage("odom", "base_link") if is_pose else _Joints(problem)
        # A whole run fits in the queue, so none of it is dropped before it is acknowledged.
        depth = round(problem.horizon / example.step_s) + 1
        topic = StatePipeline(problem).topics[0]
        self.publishers = [node.create_publisher(type(self._holder.message), topic, depth)]

    def play(self, number: int) -> Script:
        if number % _BATCH == 0:
            simulate = self._example.simulate
            self._batch = simulate(_BATCH, self._seed, faulty=self._faulty, first=number)
        run, start_ns = self._batch[number % _BATCH].run, self._now_ns + REST_NS
        self.activity = f"playing {run.name}"
        self._start_pacing(start_ns)
        for offset_ns, state in zip(run.stamps_ns.tolist(), run.states.tolist(), strict=True):
            yield from self._tick(start_ns + offset_ns)
            self._send(self.publishers[0], self._holder.at(self._now_ns, *state))
