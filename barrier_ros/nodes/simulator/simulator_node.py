"""Plays runs of an example system as a robot would publish them, in simulated time."""

import itertools
import time
from importlib.util import find_spec
from typing import Any

from rclpy.client import Client
from rclpy.exceptions import NameValidationException
from rclpy.node import Node
from std_srvs.srv import Trigger

from barrier_ros.errors import BarrierError, InputError
from barrier_ros.examples.catalog import EXAMPLES, FAULT, Missions
from barrier_ros.nodes.common.diagnostics import OK, Diagnostics, Report, steady_timer
from barrier_ros.nodes.common.parameters import Parameters
from barrier_ros.nodes.common.process import Finished
from barrier_ros.nodes.simulator.player import Player, Script
from barrier_ros.nodes.simulator.state_player import StatePlayer

_LINGER_S = 0.2


class SimulatorNode(Node):
    """Plays run after run, and calls the services `before_run` and `after_run` around each."""

    def __init__(self) -> None:
        super().__init__("barrier_simulator")
        parameters = Parameters(self)
        self._runs = parameters.count("runs", "runs to play before exiting; 0 for no limit", 0)
        self._subscribers = parameters.count("subscribers", "subscriptions to wait for", 0)
        self._before = self._client(parameters, "before_run")
        self._after = self._client(parameters, "after_run")
        self._player = self._choose_player(parameters)
        self._played = 0
        self._diagnostics = Diagnostics(self, self._report)
        script = self._script()
        steady_timer(self, 0.005, lambda: next(script))

    def _choose_player(self, parameters: Parameters) -> Player:
        example = EXAMPLES[parameters.choice("example", "the system", list(EXAMPLES))]
        seed = parameters.count("seed", "the data seed", 0)
        faulty = parameters.flag("faulty", "play runs with the example's fault", False)
        speed = parameters.number("speed", "a multiple of real time; 0 for full speed", 1.0)
        monitor = parameters.text("monitor", "a monitor whose gate the robot's commands pass")
        if not isinstance(example.system, Missions):
            if monitor:
                raise InputError(f"parameter 'monitor': {example.name} takes no commands")
            return StatePlayer(self, speed, example, seed, faulty)
        if not find_spec("tf2_msgs"):
            raise InputError(
                "tf2_msgs is missing: install ROS's own, "
                "or run python -m barrier_ros.demo.build_tf2_msgs"
            )
        from barrier_ros.nodes.simulator.mission_player import MissionPlayer

        return MissionPlayer(self, speed, example.system, seed, FAULT if faulty else None, monitor)

    def _client(self, parameters: Parameters, name: str) -> "Client[Any, Any] | None":
        service = parameters.text(name, f"a Trigger service to call {name.replace('_', ' each ')}")
        try:
            return self.create_client(Trigger, service) if service else None
        except NameValidationException as error:
            message = f"parameter '{name}': {service!r} is not a valid service name"
            raise InputError(message) from error

    def _report(self) -> Report:
        return OK, self._player.activity, {"runs": self._played, "messages": self._player.sent}

    def _script(self) -> Script:
        player = self._player
        for number in itertools.islice(itertools.count(), self._runs or None):
            yield from player.await_subscribers(self._subscribers)
            yield from self._call(self._before)
            yield from player.play(number)
            yield from player.await_acknowledgement()
            yield from self._call(self._after)
            self._played += 1
            yield
        self._diagnostics.publish()
        # Not every middleware waits for acknowledgements, and an exit drops what is unsent.
        time.sleep(_LINGER_S)
        self.get_logger().info(f"played {self._played} runs, {player.sent} messages")
        raise Finished

    def _call(self, client: "Client[Any, Any] | None") -> Script:
        if client is None:
            return
        self._player.activity = f"waiting for {client.srv_name}"
        while not client.service_is_ready():
            yield
        future = client.call_async(Trigger.Request())
        while (response := future.result()) is None:
            yield
        if not response.success:
            raise BarrierError(f"{client.srv_name} refused: {response.message}")
