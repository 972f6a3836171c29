"""Starts the demo's node processes, receives their diagnostics, and makes sure that they end."""

import json
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import QoSProfile
from std_srvs.srv import Trigger

from barrier_ros.errors import BarrierError
from barrier_ros.nodes.common.child_process import ChildProcess
from barrier_ros.nodes.common.process import EndRequest, Finished
from barrier_ros.nodes.common.subscriptions import take

_TIMEOUT_S = 120


def values_of(array: DiagnosticArray) -> dict[str, str]:
    """Return the key-value pairs of the one status in `array`, and its "message"."""
    status = array.status[0]
    return {"message": status.message, **{pair.key: pair.value for pair in status.values}}


class _GatedCallbackGroup(MutuallyExclusiveCallbackGroup):
    """The executor leaves this group's requests waiting until `is_open()` is true."""

    def __init__(self, is_open: Callable[[], bool]) -> None:
        super().__init__()
        self._is_open = is_open

    def can_execute(self, entity: Any) -> bool:
        return self._is_open() and super().can_execute(entity)


class NodeRunner:
    """Runs nodes as child processes with their logs in `logs`, until `request` ends the demo."""

    def __init__(self, request: EndRequest, logs: Path) -> None:
        self.children: dict[str, ChildProcess] = {}
        self._request = request
        self._logs = logs
        self._node = rclpy.create_node("barrier_demo")
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(self._node)
        self._diagnostics: dict[str, dict[str, str]] = {}
        self._node.create_subscription(DiagnosticArray, "/diagnostics", self._store_diagnostic, 100)

    def _store_diagnostic(self, array: DiagnosticArray) -> None:
        self._diagnostics[array.status[0].name.removeprefix("/barrier_")] = values_of(array)

    def status(self, name: str) -> dict[str, str]:
        """Return the newest diagnostic values of the node `name`, which are empty at first."""
        return self._diagnostics.get(name, {})

    @contextmanager
    def running(self, name: str, **parameters: object) -> Iterator[ChildProcess]:
        """Run the node `name` with `parameters` during the block, and yield its process."""
        arguments = ["--ros-args"]
        for key, value in parameters.items():
            arguments += ["-p", f"{key}:={json.dumps(value, default=str, ensure_ascii=False)}"]
        self._diagnostics.pop(name, None)
        self.children[name] = child = ChildProcess(name, arguments, self._logs / f"{name}.log")
        try:
            yield child
        finally:
            del self.children[name]
            child.end(grace_s=10)

    @contextmanager
    def subscribed(self, kind: Any, topic: str, qos: QoSProfile) -> Iterator[list[Any]]:
        """Yield a list that collects the messages of type `kind` on `topic` during the block."""
        messages: list[Any] = []
        subscription = self._node.create_subscription(kind, topic, messages.append, qos)
        try:
            yield messages
            while taken := take(subscription):
                messages.append(taken[0])
        finally:
            self._node.destroy_subscription(subscription)

    @contextmanager
    def start_service(self, may_start: Callable[[int], bool]) -> Iterator[str]:
        """Yield a service name for `before_run`. It answers once `may_start(run number)` holds."""
        admitted = 0

        def admit(_: Any, response: Any) -> Any:
            nonlocal admitted
            admitted += 1
            response.success = True
            return response

        group = _GatedCallbackGroup(lambda: may_start(admitted))
        service = self._node.create_service(Trigger, "~/next_run", admit, callback_group=group)
        try:
            yield "/barrier_demo/next_run"
        finally:
            self._node.destroy_service(service)

    def wait(
        self, what: str, done: Callable[[], object], progress: Callable[[], object] = tuple
    ) -> None:
        """Spin until `done()`. Raise if a node fails, or if `progress()` stops changing."""
        last, deadline = None, 0.0
        while not done():
            if self._request.signal:
                raise Finished
            for name, child in self.children.items():
                if child.poll():
                    raise BarrierError(
                        f"the {name} ended with status {child.returncode}: {child.last_line()}"
                    )
            if (current := (progress(),)) != last:
                last, deadline = current, time.monotonic() + _TIMEOUT_S
            if time.monotonic() > deadline:
                statuses = "; ".join(f"{n}: {self.status(n).get('message')}" for n in self.children)
                raise BarrierError(f"gave up waiting for {what} after {_TIMEOUT_S} s ({statuses})")
            self._executor.spin_once(timeout_sec=0.1)
