"""Records the state topics and run marks into a bag, and says how far the runs would go."""

import time
from functools import lru_cache, partial
from pathlib import Path

from rclpy.node import Node
from rclpy.serialization import deserialize_message, serialize_message
from std_msgs.msg import Bool

from barrier_ros.certificate.certificate import Certificate
from barrier_ros.certificate.claim import rounded_up
from barrier_ros.certificate.plan import extended_epsilon
from barrier_ros.errors import InputError
from barrier_ros.nodes.common.diagnostics import ERROR, OK, WARN, Diagnostics, Report, steady_timer
from barrier_ros.nodes.common.frame_remap import frame_names
from barrier_ros.nodes.common.parameters import Parameters
from barrier_ros.nodes.common.services import serve
from barrier_ros.nodes.common.subscriptions import reliability_parameter
from barrier_ros.nodes.common.type_checks import require_fields, require_goal_type, require_type
from barrier_ros.nodes.recorder.bag_writer import BagWriter
from barrier_ros.nodes.recorder.inbox import Arrival, Inbox
from barrier_ros.nodes.recorder.tally import Tally
from barrier_ros.problem.loading.loader import load_problem
from barrier_ros.problem.model import Problem
from barrier_ros.runs.goal_events import mission_topic
from barrier_ros.runs.segmentation import RUN_MARK_TOPIC, STOP_TOPIC
from barrier_ros.state.pipeline import StatePipeline
from barrier_ros.stats.risk_bounds import planned_epsilon

# A message is on its way to the disk within two periods, which is all that a crash can lose.
_WRITE_PERIOD_S = 0.04
# A service call can overtake messages, whether or not their publisher waited for acknowledgements.
_QUIET_S = 0.005
_MAX_QUIET_WAITS = 50
_BOOL = "std_msgs/msg/Bool"
_BOOL_HASH = "RIHS01_feb91e995ff9ebd09c0cb3d2aed18b11077585839fb5db80193b62d74528f6c9"


def _problem_and_certificate(parameters: Parameters) -> tuple[Problem, Certificate | None]:
    about = "the problem file; not needed with `certificate`"
    if not (text := parameters.text("certificate", "a certificate to judge the runs by")):
        return load_problem(parameters.path("problem", about)), None
    from barrier_ros.certificate.file import load_without_runs

    certificate = load_without_runs(Path(text).expanduser())
    given = parameters.text("problem", about)
    if given and load_problem(Path(given).expanduser()).document != certificate.problem.document:
        raise InputError(f"{given} is not the problem of {text}; set only one of them")
    return certificate.problem, certificate


class RecorderNode(Node):
    def __init__(self) -> None:
        super().__init__("barrier_recorder")
        parameters = Parameters(self)
        stated, certificate = _problem_and_certificate(parameters)
        self._problem = problem = stated.current.logged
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
            once = topic in self._pipeline.latched
            check = partial(require_fields, problem, topic)
            self._inbox.follow(topic, check, latched=once, optional=once)
        self._inbox.follow(STOP_TOPIC, partial(require_type, Bool), optional=True)
        # Without tf the problem names no frame, and they are recorded as they come.
        self._frames = frame_names(self, problem, by_namespace=bool(self._pipeline.latched))
        self._tally = Tally(problem, certificate)
        self._extends = certificate is not None
        self._best_epsilon = lru_cache(1)(
            partial(extended_epsilon, certificate)
            if certificate
            else partial(planned_epsilon, problem)
        )
        self._start_value = False
        self._stops_written = 0
        self._unreadable = ""
        self._failure: InputError | None = None

        self._bag = BagWriter(Path(str(output).replace("{time}", time.strftime("%Y%m%d_%H%M%S"))))
        self._diagnostics = Diagnostics(self, self._report)
        steady_timer(self, _WRITE_PERIOD_S, self._record)
        serve(self, "~/start_run", self._start_run)
        serve(self, "~/stop_run", self._stop_run)
        self.get_logger().info(f"recording to {self._bag.folder}")

    def before_shutdown(self) -> None:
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
        """A monitor's heartbeat says nothing of how the recording goes."""
        return self._bag.message_count - self._stops_written

    @property
    def _marked(self) -> bool:
        return RUN_MARK_TOPIC in self._bag.topics

    @property
    def _in_marked_run(self) -> bool:
        return self._marked and self._tally.active

    def _start_run(self) -> tuple[bool, str]:
        if action := self._problem.start_action:
            return False, f"the goals of {action} start and end the runs"
        self._catch_up()
        if self._in_marked_run and not self._failure:
            return False, "a run is being recorded; call ~/stop_run first"
        return self._mark_now(True) or (True, "; ".join(["run started", *self._troubles()]))

    def _stop_run(self) -> tuple[bool, str]:
        self._catch_up()
        if not self._in_marked_run and not self._failure:
            return False, "no run was started"
        return self._mark_now(False) or (True, f"{self._tally.last}; {self._summary()}")

    def _mark_now(self, active: bool) -> tuple[bool, str] | None:
        """The service's answer if the mark could not be written."""
        if not self._failure:
            self._mark(active, self.get_clock().now().nanoseconds)
            self._flush()
        return (False, str(self._failure)) if self._failure else None

    def _mark(self, active: bool, now_ns: int) -> None:
        if not self._marked:
            self._bag.add_topic(RUN_MARK_TOPIC, _BOOL, _BOOL_HASH, [])
            if self._problem.start == "first_sample":
                # A bag with marks is cut by them alone: what came before was no run.
                self._tally.start_over()
        if not active:
            self._tally.add(self._pipeline.flush())
        self._tally.set_active(active)
        self._bag.write(RUN_MARK_TOPIC, serialize_message(Bool(data=active)), now_ns, now_ns)

    def _catch_up(self) -> None:
        """Record until messages that were sent before now have ceased to come."""
        called_ns = time.time_ns()
        self._record()
        for _ in range(_MAX_QUIET_WAITS):
            time.sleep(_QUIET_S)
            if not any(each.sent_wall_ns < called_ns for each in self._record()):
                return

    def _record(self) -> list[Arrival]:
        arrivals = self._inbox.take()
        if arrivals and not self._failure:
            for arrival in map(self._renamed, arrivals) if self._frames else arrivals:
                if arrival:
                    self._write(arrival)
                    self._read(arrival)
            self._flush()
        return arrivals

    def _renamed(self, arrival: Arrival) -> Arrival | None:
        """With the problem's names for the frames. None if it could be another robot's."""
        kind = self._inbox.followers[arrival.topic].message_class
        message = deserialize_message(arrival.data, kind)
        try:
            if arrival.topic in self._pipeline.topics and self._frames.rename(
                arrival.topic, message
            ):
                return arrival._replace(data=serialize_message(message))
        except InputError as error:
            self._unreadable = f"{error}; the state is not recorded"
            return None
        return arrival

    def _write(self, arrival: Arrival) -> None:
        # Under the problem's own name, not the remapped one, so that `certify` finds it.
        topic, follower = arrival.topic, self._inbox.followers[arrival.topic]
        if topic not in self._bag.topics:
            hashes = {str(each.topic_type_hash) for each in follower.publishers} - {"INVALID"}
            offered = [each.qos_profile for each in follower.publishers]
            self._bag.add_topic(topic, follower.type_name, min(hashes, default=""), offered)
        self._bag.write(topic, arrival.data, arrival.receive_ns, arrival.send_ns)

    def _read(self, arrival: Arrival) -> None:
        topic = arrival.topic
        message = deserialize_message(arrival.data, self._inbox.followers[topic].message_class)
        if topic == self._problem.start_topic and message.data != self._start_value:
            # Only a change counts: a heartbeat must not undo a service call.
            self._start_value = message.data
            if message.data != self._in_marked_run:
                self._mark(message.data, arrival.receive_ns)
        if topic == STOP_TOPIC:
            self._stops_written += 1
            self._tally.feed_monitor_stop(message.data)
        if topic == self._goal_topic:
            self._tally.feed_goal(message, arrival.receive_ns)
        if topic in self._pipeline.topics:
            try:
                samples = self._pipeline.feed(topic, message, arrival.receive_ns)
                self._tally.add(samples, arrival.receive_ns)
            except InputError as error:
                self._unreadable = str(error)

    def _flush(self) -> None:
        try:
            self._bag.flush()
        except InputError as error:
            # Going on once there is room again would leave out runs that nobody knows of.
            self._failure = InputError(f"{error}; recording has stopped, earlier data is intact")
            self.get_logger().error(str(self._failure))
            self._diagnostics.publish()

    def _troubles(self) -> list[str]:
        lost, too_fast = self._inbox.lost, self._tally.too_fast
        troubles = [
            *(follower.trouble for follower in self._inbox.followers.values()),
            self._unreadable or self._pipeline.never_found(),
            f"{lost} messages lost" if lost else "",
            too_fast
            and f"{too_fast}, which {'extend' if self._extends else 'certify'} will refuse",
        ]
        return [trouble for trouble in troubles if trouble]

    def _progress(self) -> tuple[int, int, float]:
        """Counted runs, violations among them, and the ε that they give, or could at best."""
        violations = self._tally.run_classes["violation"]
        runs = self._tally.run_classes["usable"] + violations
        return (
            runs,
            violations,
            self._best_epsilon(runs, violations) if runs or self._extends else 1.0,
        )

    def _summary(self) -> str:
        runs, violations, epsilon = self._progress()
        kind = "extended" if self._extends else "best"
        return f"runs {runs}, violations {violations}, {kind} ε {rounded_up(epsilon)}"

    def _report(self) -> Report:
        runs, violations, epsilon = self._progress()
        values = {
            "bag": self._bag.folder,
            "in_run": self._in_marked_run or self._tally.running,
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
        troubles = self._troubles()
        return WARN if troubles else OK, "; ".join([*troubles, self._summary()]), values
