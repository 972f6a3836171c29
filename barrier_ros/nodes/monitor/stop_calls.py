"""The clients of the services that are called at a stop. They never wait for an answer."""

import time
from collections.abc import Callable
from typing import Any

from action_msgs.msg import GoalStatus, GoalStatusArray
from action_msgs.srv import CancelGoal
from rclpy.node import Node
from rclpy.qos import qos_profile_action_status_default
from std_srvs.srv import Trigger

from barrier_ros.errors import InputError
from barrier_ros.nodes.common.diagnostics import steady_timer
from barrier_ros.nodes.monitor.settings import Settings
from barrier_ros.runs.action_status import status_topic

_POLL_PERIOD_S = 0.05
_ANSWER_TIMEOUT_S = 1.0
# A request is sent again only after this time, so that a slow server is not flooded.
_RESEND_AFTER_S = 5.0


class ServiceCalls:
    """The Supervisor's `StopCalls`.

    It calls `on_change` when their `troubles` change, and `on_goal` when the action has a new goal.
    """

    def __init__(
        self,
        node: Node,
        settings: Settings,
        on_change: Callable[[], None],
        on_goal: Callable[[], None],
    ) -> None:
        self._node = node
        self._on_change = on_change
        self._reported: list[str] = []
        self._calls: list[_Call] = []
        if settings.stop_service:
            self._calls.append(_Call(node, "stop_service", Trigger, settings.stop_service))
        if settings.cancel_action:
            self._calls.append(_CancelCall(node, settings.cancel_action, on_goal))
        if self._calls:
            steady_timer(node, _POLL_PERIOD_S, self._poll)

    @property
    def states(self) -> dict[str, str]:
        """The state of each call, by the name of its parameter."""
        return {call.parameter: call.state for call in self._calls}

    @property
    def troubles(self) -> list[str]:
        """A message for each call that has failed or has no server."""
        return [call.trouble for call in self._calls if call.trouble]

    @property
    def failed(self) -> bool:
        """Whether the last attempt at any call failed."""
        return any(call.failure for call in self._calls)

    def begin(self) -> None:
        for call in self._calls:
            call.begin()

    def cancel_goals(self) -> None:
        for call in self._calls:
            if isinstance(call, _CancelCall):
                call.begin()

    def end(self) -> None:
        for call in self._calls:
            call.wanted = False

    def clear_failures(self) -> None:
        for call in self._calls:
            call.failure = ""

    def _poll(self) -> None:
        for call in self._calls:
            call.poll()
        if self.troubles != self._reported:
            self._reported = self.troubles
            self._on_change()
            if self.failed:
                self._node.get_logger().error("; ".join(self._reported))


class _Call:
    """A call of one service, which is repeated while it is `wanted` and has not been answered."""

    def __init__(self, node: Node, parameter: str, service_type: Any, name: str) -> None:
        try:
            self._client: Any = node.create_client(service_type, name)
            self._name = node.resolve_service_name(name)
        except Exception as error:
            raise InputError(f"parameter '{parameter}': {name!r} is not a valid name") from error
        self.parameter = parameter
        self.wanted = False
        self.state = "not called"
        self.failure = ""  # This says why the last attempt failed.
        self.trouble = ""  # This also says if there is no server.
        self._request = service_type.Request()
        self._future: Any = None
        self._sent_s = 0.0

    def begin(self) -> None:
        """Send a new request."""
        self.drop_request()
        self.wanted = True
        self.poll()

    def poll(self) -> None:
        """Collect the answer if it has come, and send the request if that is due."""
        ready = False
        try:
            self._collect_answer()
            ready = self._client.service_is_ready()
            if self.wanted and self._future is None:
                if ready:
                    self._future = self._client.call_async(self._request)
                    self._sent_s, self.state = time.monotonic(), "called"
                else:
                    self._fail("could not be called")
        except Exception as error:
            # The monitor must stay up to hold the stop.
            self._fail(f"could not be called: {error!r}")
        absent = "" if ready else f"{self.parameter}: no server offers {self._name}"
        self.trouble = "; ".join(filter(None, (self.failure, absent)))

    def drop_request(self) -> None:
        """Stop waiting for the answer to the last request."""
        if self._future is not None:
            self._client.remove_pending_request(self._future)
        self._future = None

    def _collect_answer(self) -> None:
        if (future := self._future) is None:
            return
        if future.done():
            self._future, self.wanted, self.failure, self.state = None, False, "", "done"
            if refusal := self._refusal(future.result()):
                self._fail(refusal)
        elif (waited_s := time.monotonic() - self._sent_s) > _ANSWER_TIMEOUT_S:
            self._fail(f"has not answered within {_ANSWER_TIMEOUT_S:g} s")
            if waited_s > _RESEND_AFTER_S or not self._client.service_is_ready():
                self.drop_request()

    def _refusal(self, answer: Any) -> str:
        """Return how the server refused in its `answer`, or "" if it did not."""
        return "" if answer.success else f"refused: {answer.message or 'it gave no reason'}"

    def _fail(self, cause: str) -> None:
        self.state, self.failure = "failed", f"{self.parameter}: {self._name} {cause}"


class _CancelCall(_Call):
    """Cancels all goals of an action with an empty request, which needs no action type."""

    def __init__(self, node: Node, action: str, on_goal: Callable[[], None]) -> None:
        name = f"{action.rstrip('/')}/_action/cancel_goal"
        super().__init__(node, "cancel_action", CancelGoal, name)
        self._on_goal = on_goal
        self._active_goals: set[bytes] = set()
        qos = qos_profile_action_status_default
        node.create_subscription(GoalStatusArray, status_topic(action), self._on_status, qos)

    def _on_status(self, message: Any) -> None:
        active = (GoalStatus.STATUS_ACCEPTED, GoalStatus.STATUS_EXECUTING)
        goals = {bytes(g.goal_info.goal_id.uuid) for g in message.status_list if g.status in active}
        known, self._active_goals = self._active_goals, goals
        if goals - known:
            self._on_goal()

    def _refusal(self, answer: Any) -> str:
        # rclpy's servers give the same answer when they refuse as when they have no goal.
        ignored = not answer.goals_canceling and self._active_goals
        return "refused to cancel" if ignored or answer.return_code == answer.ERROR_REJECTED else ""
