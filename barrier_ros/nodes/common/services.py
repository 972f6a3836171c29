"""Trigger services as plain functions."""

from collections.abc import Callable

from rclpy.node import Node
from std_srvs.srv import Trigger


def serve(node: Node, name: str, act: Callable[[], tuple[bool, str]]) -> None:
    """Offer a service whose answer is the success and the message that `act` returns."""

    def answer(_: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        response.success, response.message = act()
        return response

    node.create_service(Trigger, name, answer)
