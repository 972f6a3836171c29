"""The demo of a robot on a map, in closed loop: the monitor's gate is all that can stop it."""

from pathlib import Path
from typing import Any, TextIO

import numpy as np
from nav_msgs.msg import Odometry
from rclpy.qos import QoSProfile

from barrier_ros.arrays import Floats, ns_of
from barrier_ros.demo.build_tf2_msgs import ensure_tf2_msgs
from barrier_ros.demo.example_demo import (
    FRESH_SEED,
    FRESH_SEEDS,
    MONITOR_SPEED,
    ExampleDemo,
    with_alerts,
)
from barrier_ros.demo.node_runner import NodeRunner
from barrier_ros.examples.catalog import FAULT, Example, Missions
from barrier_ros.examples.warehouse_robot import STEP_S

# The recorder's queue holds as many missions as the simulator may be ahead of it.
_MAX_AHEAD, _QUEUE = 20, 20_000
_TRUTH = QoSProfile(depth=10_000)


def describe_mission(outcome: dict[str, Any]) -> str:
    """A monitored mission in words, whichever way it went."""
    nearest = f"{outcome['clearance']:.2f} m"
    if outcome["contact"]:
        verdict = "the robot HITS a shelf or wall"
    elif not outcome["stop"]:
        verdict = f"the robot is not stopped, and keeps {nearest} from every shelf and wall"
    elif outcome["at_rest"]:
        verdict = f"the gate stops the robot, and it comes to rest {nearest} short of the shelf"
    else:
        verdict = "the stop is raised, but the robot is STILL MOVING"
    if outcome["entry"] is not None:
        verdict = f"left alone, it would crash at {outcome['entry']:.2f} s; {verdict}"
    return with_alerts(verdict, outcome["alerts"])


class MissionDemo(ExampleDemo):
    def __init__(self, stage: NodeRunner, out: TextIO, *, draws: bool) -> None:
        super().__init__(stage, out)
        self._draws = draws

    def _record(self, example: Example, runs: int, bag: Path) -> dict[str, Any]:
        ensure_tf2_msgs()
        stage = self._stage

        def sent() -> int:
            stage.wait("the simulator", lambda: stage.status("simulator").get("runs") == str(runs))
            return int(stage.status("simulator")["messages"])

        with stage.admitting(lambda number: number < self._runs_recorded() + _MAX_AHEAD) as call:
            # Not by /clock: at this speed it leaps, and a result would seem to come late.
            recording = {"use_sim_time": False, "queue": _QUEUE}
            return self._take_down(example, runs, bag, recording, {"before_run": call}, sent)

    def _watch(self, example: Example, folder: Path) -> dict[str, Any]:
        missions = example.system
        assert isinstance(missions, Missions)
        healthy, _ = self._drive(example.name, missions, folder, FRESH_SEED, faulty=False)
        self.say(f"  Healthy mission: {describe_mission(healthy)}")

        # Not every fault ends in a crash. The choice does not look at the monitor.
        seed = next(s for s in FRESH_SEEDS if missions.begin(s, 0, FAULT).play().in_contact)
        faulty, path = self._drive(example.name, missions, folder, seed, faulty=True)
        alone = missions.begin(seed, 0, FAULT).play()
        self.say(f"  The steering sticks at {alone.fault_s:.2f} s: {describe_mission(faulty)}")
        result = {"healthy": healthy, "faulty": faulty}
        if not self._draws:
            return result

        from barrier_ros.report.stop_plot import Stop, draw_stop

        events = {"the steering sticks": alone.fault_s}
        events |= {each["status"]: each["time"] for each in reversed(faulty["alerts"])}
        places = {
            label: path[min(round(time_s / STEP_S), len(path) - 1)]
            for label, time_s in sorted(events.items(), key=lambda event: event[1])
        }
        stop = Stop(alone.navigator.route, path, np.array(alone.true)[:, :2], places)
        draw_stop(picture := folder / "stop.png", missions.site.walls, stop, faulty["clearance"])
        self.say(f"  Picture: {picture}")
        return {**result, "picture": str(picture)}

    def _drive(
        self, name: str, missions: Missions, folder: Path, seed: int, faulty: bool
    ) -> tuple[dict[str, Any], Floats]:
        """How the mission went, and the true path that the simulator reported."""
        # It needs tf2_msgs, which may only just have been built.
        from barrier_ros.nodes.simulator.mission_player import FIRST_MISSION_NS, TRUTH_TOPIC

        stage = self._stage
        settings = {"runs": 1, "seed": seed, "faulty": faulty, "speed": MONITOR_SPEED}
        settings |= {"subscribers": 1}
        with self._monitoring(folder, gate="twist_stamped") as arrays:
            with (
                stage.listening(Odometry, TRUTH_TOPIC, _TRUTH) as truth,
                # The answer shows that the simulator knows of this node, and so of its listening.
                stage.admitting(lambda _: True) as call,
                stage.running(
                    "simulator",
                    example=name,
                    monitor="/barrier_monitor",
                    before_run=call,
                    **settings,
                ) as simulator,
            ):
                stage.wait("the mission", lambda: simulator.poll() == 0, truth.__len__)
            outcome = self._outcome(arrays, len(truth), FIRST_MISSION_NS)
        driven = [each for each in truth if ns_of(each.header.stamp) >= FIRST_MISSION_NS]
        path = np.array([(m.pose.pose.position.x, m.pose.pose.position.y) for m in driven])
        clearances = [missions.site.clearance(x, y) for x, y in path]
        alone = missions.begin(seed, 0, FAULT if faulty else None).play()
        return outcome | {
            "entry": (len(alone.true) - 1) * STEP_S if alone.in_contact else None,
            "contact": min(clearances) <= 0,
            "at_rest": driven[-1].twist.twist.linear.x == 0,
            # At rest after a stop, or else the least on the way.
            "clearance": clearances[-1] if outcome["stop"] else min(clearances),
        }, path
