"""Starts the demo's node processes, listens to them, and sees to it that they end."""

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

_PATIENCE_S = 120


def values_of(array: DiagnosticArray) -> dict[str, str]:
    """The values of the one status in an array, and its message."""
    status = array.status[0]
    return {"message": status.message, **{pair.key: pair.value for pair in status.values}}


class _Turnstile(MutuallyExclusiveCallbackGroup):
    """The executor leaves its requests waiting while it is closed."""

    def __init__(self, is_open: Callable[[], bool]) -> None:
        super().__init__()
        self._is_open = is_open

    def can_execute(self, entity: Any) -> bool:
        return self._is_open() and super().can_execute(entity)


class NodeRunner:
    def __init__(self, request: EndRequest, logs: Path) -> None:
        self.children: dict[str, ChildProcess] = {}
        self._request = request
        self._logs = logs
        self._node = rclpy.create_node("barrier_demo")
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(self._node)
        self._diagnostics: dict[str, dict[str, str]] = {}
        self._node.create_subscription(DiagnosticArray, "/diagnostics", self._note, 100)

    def _note(self, array: DiagnosticArray) -> None:
        self._diagnostics[array.status[0].name.removeprefix("/barrier_")] = values_of(array)

    def status(self, name: str) -> dict[str, str]:
        """A node's newest diagnostic; empty before its first."""
        return self._diagnostics.get(name, {})

    @contextmanager
    def running(self, name: str, **parameters: object) -> Iterator[ChildProcess]:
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
    def listening(self, kind: Any, topic: str, qos: QoSProfile) -> Iterator[list[Any]]:
        messages: list[Any] = []
        subscription = self._node.create_subscription(kind, topic, messages.append, qos)
        try:
            yield messages
            while taken := take(subscription):
                messages.append(taken[0])
        finally:
            self._node.destroy_subscription(subscription)

    @contextmanager
    def admitting(self, may_start: Callable[[int], bool]) -> Iterator[str]:
        """A service for the simulator's `before_run`. It answers once `may_start(run's number)`."""
        admitted = 0

        def admit(_: Any, response: Any) -> Any:
            nonlocal admitted
            admitted += 1
            response.success = True
            return response

        turnstile = _Turnstile(lambda: may_start(admitted))
        service = self._node.create_service(Trigger, "~/next_run", admit, callback_group=turnstile)
        try:
            yield "/barrier_demo/next_run"
        finally:
            self._node.destroy_service(service)

    def wait(
        self, what: str, done: Callable[[], object], sign_of_life: Callable[[], object] = tuple
    ) -> None:
        """Spin until `done()`. Gives up if a node fails, or `sign_of_life()` stops changing."""
        seen, deadline = None, 0.0
        while not done():
            if self._request.signal:
                raise Finished
            for name, child in self.children.items():
                if child.poll():
                    raise BarrierError(
                        f"the {name} ended with status {child.returncode}: {child.last_line()}"
                    )
            if (sign := (sign_of_life(),)) != seen:
                seen, deadline = sign, time.monotonic() + _PATIENCE_S
            if time.monotonic() > deadline:
                said = "; ".join(f"{n}: {self.status(n).get('message')}" for n in self.children)
                raise BarrierError(f"waited {_PATIENCE_S} s for {what} ({said})")
            self._executor.spin_once(timeout_sec=0.1)
