"""Records the state topics and the start and stop events, and reports the ε that the runs allow."""

import secrets
import time
from functools import partial
from pathlib import Path

from rclpy.node import Node
from rclpy.serialization import deserialize_message, serialize_message
from std_msgs.msg import Bool, String

from barrier_ros.certificate.certificate import Certificate
from barrier_ros.certificate.claim import rounded_up
from barrier_ros.errors import InputError
from barrier_ros.logs.bags.recording_id import RECORDING_ID_TOPIC
from barrier_ros.nodes.common.diagnostics import ERROR, OK, WARN, Diagnostics, Report, steady_timer
from barrier_ros.nodes.common.frame_remap import frame_names
from barrier_ros.nodes.common.parameters import Parameters
from barrier_ros.nodes.common.services import serve
from barrier_ros.nodes.common.subscriptions import reliability_parameter
from barrier_ros.nodes.common.type_checks import require_fields, require_goal_type, require_type
from barrier_ros.nodes.recorder.bag_writer import BagWriter
from barrier_ros.nodes.recorder.inbox import Inbox, ReceivedMessage
from barrier_ros.nodes.recorder.tally import Tally
from barrier_ros.problem.loading.loader import load_problem
from barrier_ros.problem.model import Problem
from barrier_ros.runs.goal_events import mission_topic
from barrier_ros.runs.start_rules import RUN_MARK_TOPIC, STOP_TOPIC
from barrier_ros.state.pipeline import StatePipeline

# A message is written within two periods, so a crash of this process loses no more than that.
_WRITE_PERIOD_S = 0.04
# A service call can overtake messages, whether or not their publisher waited for acknowledgements.
_QUIET_S = 0.005
_MAX_QUIET_WAITS = 50
_BOOL_HASH = "RIHS01_feb91e995ff9ebd09c0cb3d2aed18b11077585839fb5db80193b62d74528f6c9"
_STRING_HASH = "RIHS01_df668c740482bbd48fb39d76a70dfd4bd59db1288021743503259e948f6b1a18"


def _problem_and_certificate(parameters: Parameters) -> tuple[Problem, Certificate | None]:
    description = "the problem file; not needed with `certificate`"
    if not (text := parameters.text("certificate", "a certificate to judge the runs by")):
        return load_problem(parameters.path("problem", description)), None
    from barrier_ros.certificate.file import load_without_runs

    certificate = load_without_runs(Path(text).expanduser())
    given = parameters.text("problem", description)
    if given and load_problem(Path(given).expanduser()).document != certificate.problem.document:
        raise InputError(f"{given} is not the problem of {text}; set only one of them")
    return certificate.problem, certificate


class RecorderNode(Node):
    """The node `barrier_recorder`. docs/nodes.md lists its parameters and services."""

    def __init__(self) -> None:
        super().__init__("barrier_recorder")
        parameters = Parameters(self)
        declared, certificate = _problem_and_certificate(parameters)
        self._problem = problem = declared.current.logged
        output = parameters.path("output", "the bag folder to create; {time} is the start time")
        depth = parameters.count("queue", "messages that may wait on a topic", 5000, above=True)
        self._inbox = Inbox(self, reliability_parameter(parameters), depth)
        self._pipeline = StatePipeline(problem)
        if problem.start_topic:
            self._inbox.follow(problem.start_topic, partial(require_type, Bool), latched=True)
        self._goal_topic = mission_topic(problem)
        if self._goal_topic:
            self._inbox.follow(self._goal_topic, partial(require_goal_type, problem), latched=True)
        for topic in self._pipeline.topics:
            latched = topic in self._pipeline.latched
            check = partial(require_fields, problem, topic)
            self._inbox.follow(
                topic, check, latched=latched, optional=topic in self._pipeline.optional
            )
        self._inbox.follow(STOP_TOPIC, partial(require_type, Bool), optional=True)
        # Without tf the problem names no frame, so frames are recorded under their own names.
        self._frames = frame_names(self, problem, by_namespace=bool(self._pipeline.latched))
        self._tally = Tally(problem, certificate)
        self._extends = certificate is not None
        self._start_value = False
        self._uncounted_messages = 0
        self._unreadable = ""
        self._failure: InputError | None = None

        self._bag = BagWriter(Path(str(output).replace("{time}", time.strftime("%Y%m%d_%H%M%S"))))
        self._diagnostics = Diagnostics(self, self._report)
        steady_timer(self, _WRITE_PERIOD_S, self._record)
        serve(self, "~/start_run", self._start_run)
        serve(self, "~/stop_run", self._stop_run)
        self.get_logger().info(f"recording to {self._bag.folder}")

    def before_shutdown(self) -> None:
        """Write the remaining messages, close the bag and log a summary."""
        self._record()
        if self._failure:
            raise self._failure
        self._bag.close()
        self._tally.add(self._pipeline.flush())
        self._tally.end()
        lost = "losses unknown" if self._inbox.lost is None else f"{self._inbox.lost} lost"
        self.get_logger().info(
            f"closed {self._bag.folder}: {self._summary()}; {self._message_count} messages, {lost}"
        )

    @property
    def _message_count(self) -> int:
        """A monitor's heartbeat and the recording's id do not show that data is coming in."""
        return self._bag.message_count - self._uncounted_messages

    @property
    def _has_events(self) -> bool:
        return RUN_MARK_TOPIC in self._bag.topics

    @property
    def _in_started_run(self) -> bool:
        return self._has_events and self._tally.active

    def _start_run(self) -> tuple[bool, str]:
        if action := self._problem.start_action:
            return False, f"the goals of {action} start and end the runs"
        self._catch_up()
        if self._in_started_run and not self._failure:
            return False, "a run is being recorded; call ~/stop_run first"
        failure = self._write_requested_event(True)
        return failure or (True, "; ".join(["run started", *self._warnings()]))

    def _stop_run(self) -> tuple[bool, str]:
        self._catch_up()
        if not self._in_started_run and not self._failure:
            return False, "no run was started"
        failure = self._write_requested_event(False)
        return failure or (True, f"{self._tally.last}; {self._summary()}")

    def _write_requested_event(self, active: bool) -> tuple[bool, str] | None:
        """Return the service's answer if the start or stop event cannot be written, else None."""
        if not self._failure:
            self._write_event(active, self.get_clock().now().nanoseconds)
            self._flush()
        return (False, str(self._failure)) if self._failure else None

    def _write_event(self, active: bool, now_ns: int) -> None:
        if not self._has_events:
            self._bag.add_topic(RUN_MARK_TOPIC, "std_msgs/msg/Bool", _BOOL_HASH, [])
            if self._problem.start == "first_sample":
                # Only the events define the runs of a bag that has them, so none came before.
                self._tally.start_over()
        if not active:
            self._tally.add(self._pipeline.flush())
        self._tally.set_active(active, now_ns)
        self._append(RUN_MARK_TOPIC, serialize_message(Bool(data=active)), now_ns, now_ns)

    def _append(self, topic: str, data: bytes, receive_ns: int, send_ns: int) -> None:
        if not self._bag.message_count:
            # The id takes the first message's time, so that it does not move the bag's start.
            recording_id = serialize_message(String(data=secrets.token_hex(8)))
            self._bag.add_topic(RECORDING_ID_TOPIC, "std_msgs/msg/String", _STRING_HASH, [])
            self._bag.write(RECORDING_ID_TOPIC, recording_id, receive_ns, receive_ns)
            self._uncounted_messages += 1
        self._bag.write(topic, data, receive_ns, send_ns)

    def _catch_up(self) -> None:
        """Keep recording until no more messages arrive that were sent before this call."""
        called_ns = time.time_ns()
        self._record()
        for _ in range(_MAX_QUIET_WAITS):
            time.sleep(_QUIET_S)
            if not any(each.sent_wall_ns < called_ns for each in self._record()):
                return

    def _record(self) -> list[ReceivedMessage]:
        messages = self._inbox.take()
        if messages and not self._failure:
            for received in map(self._renamed, messages) if self._frames else messages:
                if received:
                    self._write(received)
                    self._read(received)
            self._flush()
        return messages

    def _renamed(self, received: ReceivedMessage) -> ReceivedMessage | None:
        """Give the frames the problem's names. Return None if they may be another robot's."""
        topic = received.topic
        message = deserialize_message(received.data, self._inbox.followers[topic].message_class)
        try:
            if topic in self._pipeline.topics and self._frames.rename(topic, message):
                return received._replace(data=serialize_message(message))
        except InputError as error:
            self._unreadable = f"{error}; the state is not recorded"
            return None
        return received

    def _write(self, received: ReceivedMessage) -> None:
        # The topic keeps the problem's name despite remapping, so that `certify` finds it.
        topic, follower = received.topic, self._inbox.followers[received.topic]
        if topic not in self._bag.topics:
            hashes = {str(each.topic_type_hash) for each in follower.publishers} - {"INVALID"}
            offered = [each.qos_profile for each in follower.publishers]
            self._bag.add_topic(topic, follower.type_name, min(hashes, default=""), offered)
        self._append(topic, received.data, received.receive_ns, received.send_ns)

    def _read(self, received: ReceivedMessage) -> None:
        topic = received.topic
        message = deserialize_message(received.data, self._inbox.followers[topic].message_class)
        if topic == self._problem.start_topic and message.data != self._start_value:
            # Only a change counts, because a repeated value must not undo a service call.
            self._start_value = message.data
            if message.data != self._in_started_run:
                self._write_event(message.data, received.receive_ns)
        if topic == STOP_TOPIC:
            self._uncounted_messages += 1
            self._tally.feed_monitor_stop(message.data)
        if topic == self._goal_topic:
            self._tally.feed_goal(message, received.receive_ns)
        if topic in self._pipeline.topics:
            try:
                samples = self._pipeline.feed(topic, message, received.receive_ns)
                self._tally.add(samples, received.receive_ns)
            except InputError as error:
                self._unreadable = str(error)

    def _flush(self) -> None:
        try:
            self._bag.flush()
        except InputError as error:
            # To resume when there is room again would leave out runs without anyone noticing.
            self._failure = InputError(
                f"{error}; recording has stopped, and the earlier data is intact"
            )
            self.get_logger().error(str(self._failure))
            self._diagnostics.publish()

    def _warnings(self) -> list[str]:
        lost, too_fast = self._inbox.lost, self._tally.too_fast
        command = "extend" if self._extends else "certify"
        warnings = [
            *(follower.trouble for follower in self._inbox.followers.values()),
            self._unreadable or self._pipeline.never_found(),
            f"{lost} messages lost" if lost else "",
            f"{too_fast}, which {command} will refuse" if too_fast else "",
        ]
        return list(filter(None, warnings))

    def _summary(self) -> str:
        runs, violations, epsilon = self._tally.progress()
        kind = "extended" if self._extends else "best"
        return f"runs {runs}, violations {violations}, {kind} ε {rounded_up(epsilon)}"

    def _report(self) -> Report:
        runs, violations, epsilon = self._tally.progress()
        values = {
            "bag": self._bag.folder,
            "in_run": self._in_started_run or self._tally.running,
            "runs": runs,
            "violations": violations,
            "left_out": self._tally.run_classes["left_out"],
            "extended_epsilon" if self._extends else "best_epsilon": epsilon,
            "last_run": self._tally.last,
            "messages": self._message_count,
            "lost": "unknown" if self._inbox.lost is None else self._inbox.lost,
        }
        if self._failure:
            return ERROR, str(self._failure), values
        warnings = self._warnings()
        return WARN if warnings else OK, "; ".join([*warnings, self._summary()]), values
