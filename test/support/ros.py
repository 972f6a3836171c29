"""Node processes, and a probe in this process, on a loopback domain of their own.

Importing this module skips the tests where there is no rclpy.
"""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path
from unittest.mock import patch

import pytest

from barrier_ros.loopback import CYCLONE_DDS, FAST_DDS, loopback_environment

rclpy = pytest.importorskip("rclpy", reason="rclpy is not installed")

from diagnostic_msgs.msg import DiagnosticArray  # noqa: E402
from rclpy.executors import SingleThreadedExecutor  # noqa: E402
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy  # noqa: E402
from std_srvs.srv import Trigger  # noqa: E402

MIDDLEWARE = CYCLONE_DDS if os.environ.get("RMW_IMPLEMENTATION") == CYCLONE_DDS else FAST_DDS
COUNTS_LOSSES = MIDDLEWARE == FAST_DDS
TIMEOUT_S = 60
RELIABLE = QoSProfile(depth=10_000)
BEST_EFFORT = QoSProfile(depth=10_000, reliability=ReliabilityPolicy.BEST_EFFORT)
LATCHED = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def _stat(pid):
    """A process's state and its parent's id; it counts as a zombie once it is gone."""
    try:
        state, parent = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[:2]
    except OSError:
        return "Z", 0
    return state, int(parent)


def is_running(pid):
    return _stat(pid)[0] != "Z"


def signal_mask(pid, key):
    """The signals that a process catches (SigCgt) or ignores (SigIgn)."""
    mask = int(Path(f"/proc/{pid}/status").read_text().split(f"{key}:")[1].split()[0], 16)
    return {number for number in signal.valid_signals() if mask >> (number - 1) & 1}


def descendants(pid):
    pids = [int(path.name) for path in Path("/proc").glob("[0-9]*")]
    children = [each for each in pids if _stat(each)[1] == pid]
    return children + [each for child in children for each in descendants(child)]


class Process(subprocess.Popen):
    def __init__(self, command, log, **options):
        self._log = log
        with log.open("w") as file:
            super().__init__(
                [str(word) for word in command],
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=subprocess.STDOUT,
                start_new_session=True,
                **options,
            )

    @property
    def output(self):
        """Standard output and error so far."""
        return self._log.read_text()

    def end(self, number=signal.SIGINT):
        """Signal the process and return its exit status."""
        self.send_signal(number)
        return self.wait(TIMEOUT_S)

    @contextmanager
    def paused(self):
        """What is sent meanwhile reaches it as a backlog."""
        self.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.send_signal(signal.SIGCONT)

    def close(self):
        if self.poll() is None:
            # `ros2 launch` and `ros2 run` do not pass SIGTERM on to their nodes.
            os.killpg(self.pid, signal.SIGTERM)
            try:
                self.wait(10)
            except subprocess.TimeoutExpired:
                os.killpg(self.pid, signal.SIGKILL)
                self.wait()


class Ros:
    def __init__(self, folder, environment, node):
        self.environment = environment
        self.node = node  # the probe; a thread spins it
        self.processes = []
        self._folder = folder
        self._clients = {}
        self.diagnostics = self.listen(DiagnosticArray, "/diagnostics")

    def run(self, *command, **options):
        """Start any command on this domain."""
        log = self._folder / f"process_{len(self.processes)}.log"
        self.processes.append(Process(command, log, **{"env": self.environment, **options}))
        return self.processes[-1]

    def start(self, executable, *ros_arguments, prefix=(), **parameters):
        """Start a node. Further ROS arguments go like this: "-r", "__ns:=/robot"."""
        settings = [
            word
            for name, value in parameters.items()
            for word in ("-p", f"{name}:={json.dumps(value, default=str)}")
        ]
        module = f"barrier_ros.nodes.{executable}"
        return self.run(
            *prefix, sys.executable, "-m", module, "--ros-args", *ros_arguments, *settings
        )

    def wait_for(self, condition, what="a condition", timeout_s=TIMEOUT_S):
        """Return the first true value of `condition()`."""
        deadline = time.monotonic() + timeout_s
        while not (value := condition()):
            if time.monotonic() > deadline:
                said = {array.status[0].name: array.status[0] for array in self.diagnostics[:]}
                outputs = "\n".join(process.output for process in self.processes)
                pytest.fail(f"timed out waiting for {what}\n{said}\n{outputs}")
            time.sleep(0.01)
        return value

    def listen(self, message_class, topic, qos=RELIABLE):
        """A list that grows as messages arrive."""
        messages = []
        self.node.create_subscription(message_class, topic, messages.append, qos)
        return messages

    def publisher(self, message_class, topic, qos=RELIABLE, subscribers=1):
        """A publisher, once so many subscriptions have matched it."""
        publisher = self.node.create_publisher(message_class, topic, qos)
        self.wait_for(
            lambda: publisher.get_subscription_count() >= subscribers, f"subscribers to {topic}"
        )
        return publisher

    def call(self, service, service_class=Trigger, request=None):
        if service not in self._clients:
            self._clients[service] = self.node.create_client(service_class, service)
        client = self._clients[service]
        self.wait_for(client.service_is_ready, service)
        future = client.call_async(request or service_class.Request())
        self.wait_for(future.done, f"an answer from {service}")
        return future.result()

    def diagnostic(self, node_name, condition=lambda status, values: True):
        """Wait until the node's newest diagnostic meets the condition; return (status, values)."""

        def newest():
            for array in reversed(self.diagnostics[:]):
                for status in array.status:
                    if status.name == node_name:
                        values = {pair.key: pair.value for pair in status.values}
                        return (status, values) if condition(status, values) else None
            return None

        return self.wait_for(newest, f"a diagnostic from {node_name}")


@contextmanager
def ros_domain(folder):
    """Yield a `Ros`, and end its processes afterwards. Logs go to `folder`."""
    with ExitStack() as stack:
        environment = stack.enter_context(loopback_environment(MIDDLEWARE))
        environment.update(ROS_LOG_DIR=str(folder), TMPDIR=str(folder))
        context = rclpy.Context()
        with patch.dict(os.environ, environment, clear=True):
            context.init(args=[], initialize_logging=False)
            stack.callback(context.try_shutdown)
            node = rclpy.create_node(
                "probe", context=context, enable_rosout=False, start_parameter_services=False
            )
        stack.callback(node.destroy_node)
        executor = SingleThreadedExecutor(context=context)
        executor.add_node(node)
        done = threading.Event()

        def spin():
            while not done.is_set():
                executor.spin_once(timeout_sec=0.05)

        domain = Ros(folder, environment, node)
        thread = threading.Thread(target=spin, daemon=True)
        thread.start()
        try:
            yield domain
        finally:
            for process in domain.processes:
                process.close()
            done.set()
            thread.join()
            executor.shutdown()
