"""A real action server and client in the probe, with goals that the test ends."""

from support.interfaces import action_type

# isort: split
from rclpy.action import ActionClient, ActionServer, CancelResponse
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.task import Future


class Navigator:
    def __init__(self, ros, name):
        self.ros, self.name, self.kind = ros, name, action_type()
        self.goals = []
        self._sent = []
        self.cancellable = True
        self._client = ActionClient(ros.node, self.kind, name)
        self._server = ActionServer(
            ros.node,
            self.kind,
            name,
            self._execute,
            cancel_callback=lambda _: CancelResponse(1 + self.cancellable),
            callback_group=ReentrantCallbackGroup(),
        )

    async def _execute(self, goal):
        self.goals.append(goal)
        await Future()

    def wait_for_listeners(self, count=1):
        """Besides the client. The server keeps only its newest status for a late one."""
        topic = f"{self.name}/_action/status"
        self.ros.wait_for(lambda: self.ros.node.count_subscribers(topic) > count, topic)

    def send(self):
        """The server's handle of a new goal, once that is executing."""
        count = len(self.goals)
        self.ros.wait_for(self._client.server_is_ready, self.name)
        self._sent.append(self._client.send_goal_async(self.kind.Goal()))
        self.ros.wait_for(lambda: len(self.goals) > count, "the goal to be accepted")
        return self.goals[-1]

    def cancel(self, goal):
        sent = self._sent[self.goals.index(goal)]
        self.ros.wait_for(sent.done, "the client to hear of its goal")
        sent.result().cancel_goal_async()
        self.ros.wait_for(lambda: goal.is_cancel_requested, "the request to cancel")
        goal.canceled()
