"""Offers a plain function as a Trigger service."""

from collections.abc import Callable

from rclpy.node import Node
from std_srvs.srv import Trigger


def serve(node: Node, name: str, act: Callable[[], tuple[bool, str]]) -> None:
    """Offer the service `name` on `node`. `act` returns the answer's success and message."""

    def answer(_: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        response.success, response.message = act()
        return response

    node.create_service(Trigger, name, answer)
