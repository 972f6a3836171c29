"""The services that are called when the stop is raised. Nothing here waits for anything."""

import time
from collections.abc import Callable
from typing import Any

from action_msgs.msg import GoalStatus, GoalStatusArray
from action_msgs.srv import CancelGoal
from rclpy.node import Node
from rclpy.qos import qos_profile_action_status_default
from std_srvs.srv import Trigger

from barrier_ros.arrays import NS_PER_S
from barrier_ros.errors import InputError
from barrier_ros.runs.action_status import status_topic

_PATIENCE_NS = NS_PER_S
# Then the request counts as lost. A server that is only slow must not be flooded.
_GIVE_UP_NS = 5 * NS_PER_S


class StopCall:
    """One call for each stop. It is repeated until it is answered, while that stop lasts."""

    def __init__(
        self, node: Node, parameter: str, kind: Any, name: str, refusal: Callable[[Any], str]
    ) -> None:
        try:
            self._client: Any = node.create_client(kind, name)
            self._name = node.resolve_service_name(name)
        except Exception as error:
            raise InputError(f"parameter '{parameter}' gives no valid name: {name!r}") from error
        self.parameter = parameter
        self.state = "not called"
        self.trouble = ""
        self._request = kind.Request()
        self._refusal = refusal
        self._wanted = False
        self._failure = ""  # of the last call
        self._pending: tuple[Any, int] | None = None  # the answer to come, and since when

    def begin(self) -> None:
        self._drop()
        self._wanted = True
        self.look()

    def end(self) -> None:
        """The stop is lifted: a call that went out now would hit the next mission."""
        self._wanted = False

    def forget(self) -> None:
        self._failure = ""

    def look(self) -> None:
        """Collect the answer, and call if that is due."""
        ready = False
        try:
            self._collect()
            ready = self._client.service_is_ready()
            if self._wanted and not self._pending:
                if ready:
                    self._pending = self._client.call_async(self._request), time.monotonic_ns()
                    self.state = "called"
                else:
                    self._fail("could not be called")
        except Exception as error:
            # The monitor must stay up to hold the stop.
            self._fail(f"could not be called: {error!r}")
        absent = "" if ready else f"{self.parameter}: no server offers {self._name}"
        self.trouble = "; ".join(filter(None, (self._failure, absent)))

    def _collect(self) -> None:
        if not self._pending:
            return
        answer, since_ns = self._pending
        if answer.done():
            self._pending, self._wanted, self._failure, self.state = None, False, "", "done"
            if refusal := self._refusal(answer.result()):
                self._fail(refusal)
        elif time.monotonic_ns() - since_ns > _PATIENCE_NS:
            self._fail(f"has not answered within {_PATIENCE_NS / NS_PER_S:g} s")
            if time.monotonic_ns() - since_ns > _GIVE_UP_NS or not self._client.service_is_ready():
                self._drop()

    def _drop(self) -> None:
        if self._pending:
            self._client.remove_pending_request(self._pending[0])
        self._pending = None

    def _fail(self, cause: str) -> None:
        self.state, self._failure = "failed", f"{self.parameter}: {self._name} {cause}"

    @property
    def failed(self) -> bool:
        return bool(self._failure)


def stop_calls(node: Node, cancel_action: str, stop_service: str) -> list[StopCall]:
    calls = []
    if stop_service:
        calls.append(StopCall(node, "stop_service", Trigger, stop_service, _trigger_refusal))
    if cancel_action:
        calls.append(_cancelling(node, cancel_action))
    return calls


def _trigger_refusal(answer: Any) -> str:
    return "" if answer.success else f"refused: {answer.message or 'it gave no reason'}"


def _cancelling(node: Node, action: str) -> StopCall:
    """An empty request cancels all goals, whoever sent them, and needs no action type."""
    newest = [GoalStatusArray()]

    def hear(message: Any) -> None:
        newest[0] = message

    def refusal(answer: Any) -> str:
        # rclpy's servers give a refusal the same answer as when they have no goal.
        going = (GoalStatus.STATUS_ACCEPTED, GoalStatus.STATUS_EXECUTING)
        ignored = not answer.goals_canceling and any(
            goal.status in going for goal in newest[0].status_list
        )
        return "refused to cancel" if ignored or answer.return_code == answer.ERROR_REJECTED else ""

    name = f"{action.rstrip('/')}/_action/cancel_goal"
    call = StopCall(node, "cancel_action", CancelGoal, name, refusal)
    qos = qos_profile_action_status_default
    node.create_subscription(GoalStatusArray, status_topic(action), hear, qos)
    return call
