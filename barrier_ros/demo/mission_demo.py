"""The demo of a robot on a map, in closed loop, where only the monitor's gate can stop it."""

from typing import Any

import numpy as np
from nav_msgs.msg import Odometry
from rclpy.qos import QoSProfile

from barrier_ros.arrays import Floats, ns_of
from barrier_ros.demo.build_tf2_msgs import ensure_tf2_msgs
from barrier_ros.demo.example_demo import FRESH_SEED, FRESH_SEEDS, ExampleDemo, with_alerts
from barrier_ros.examples.catalog import FAULT, Missions
from barrier_ros.examples.warehouse_robot import STEP_S, Mission

# The recorder's queue must hold all the missions by which the simulator may be ahead.
_MAX_AHEAD, _QUEUE = 20, 20_000
_TRUTH = QoSProfile(depth=10_000)


def describe_mission(outcome: dict[str, Any]) -> str:
    """Return the `outcome` of a monitored mission in words."""
    nearest = f"{outcome['clearance']:.2f} m"
    if outcome["contact"]:
        verdict = "the robot HITS a shelf or wall"
    elif not outcome["stop"]:
        verdict = f"the robot is not stopped, and keeps {nearest} from every shelf and wall"
    elif outcome["at_rest"]:
        verdict = f"the gate stops the robot, and it comes to rest {nearest} short of the shelf"
    else:
        verdict = "the monitor requests a stop, but the robot is STILL MOVING"
    if outcome["entry"] is not None:
        verdict = f"without the monitor, it would crash at {outcome['entry']:.2f} s; {verdict}"
    return with_alerts(verdict, outcome["alerts"])


class MissionDemo(ExampleDemo):
    """The demo of an example that consists of missions on a map."""

    def _record(self, runs: int) -> dict[str, Any]:
        ensure_tf2_msgs()
        runner = self.runner

        def sent() -> int:
            runner.wait("all runs", lambda: runner.status("simulator").get("runs") == str(runs))
            return int(runner.status("simulator")["messages"])

        with runner.start_service(lambda run: run < self._runs_recorded() + _MAX_AHEAD) as service:
            # At this speed /clock jumps, so that a goal's result would seem to arrive late.
            recording = {"use_sim_time": False, "queue": _QUEUE}
            return self._record_bag(runs, recording, {"before_run": service}, sent)

    def _monitor_runs(self) -> dict[str, Any]:
        missions = self.example.system
        assert isinstance(missions, Missions)
        healthy, _, _ = self._drive(missions, FRESH_SEED, faulty=False)
        self._print(f"  Healthy mission: {describe_mission(healthy)}")

        # Not every fault ends in a crash. The monitor plays no part in this choice.
        seed = next(s for s in FRESH_SEEDS if missions.begin(s, 0, FAULT).play().in_contact)
        faulty, path, unmonitored = self._drive(missions, seed, faulty=True)
        fault_s = unmonitored.fault_s
        self._print(f"  The steering sticks at {fault_s:.2f} s: {describe_mission(faulty)}")
        result = {"healthy": healthy, "faulty": faulty}
        if not self.keeps_files:
            return result

        from barrier_ros.report.stop_plot import Stop, draw_stop

        events = {"the steering sticks": fault_s}
        events |= {each["status"]: each["time"] for each in reversed(faulty["alerts"])}
        positions = {
            label: path[min(round(time_s / STEP_S), len(path) - 1)]
            for label, time_s in sorted(events.items(), key=lambda event: event[1])
        }
        stop = Stop(unmonitored.navigator.route, path, np.array(unmonitored.true)[:, :2], positions)
        picture = self.folder / "stop.png"
        draw_stop(picture, missions.map.walls, stop, faulty["clearance"])
        self._print(f"  Picture: {picture}")
        return {**result, "picture": str(picture)}

    def _drive(
        self, missions: Missions, seed: int, faulty: bool
    ) -> tuple[dict[str, Any], Floats, Mission]:
        """Return a monitored mission's outcome and true path, and the same mission unmonitored."""
        # This module needs tf2_msgs, which may only just have been built.
        from barrier_ros.nodes.simulator.mission_player import FIRST_MISSION_NS, TRUTH_TOPIC

        parameters = {"seed": seed, "faulty": faulty, "monitor": "/barrier_monitor"}
        with self._monitor(gate="twist_stamped") as arrays:
            with (
                self.runner.subscribed(Odometry, TRUTH_TOPIC, _TRUTH) as truth,
                # Once the simulator has an answer, it has discovered this node's subscription too.
                self.runner.start_service(lambda _: True) as service,
                self._simulator(before_run=service, **parameters) as simulator,
            ):
                self.runner.wait("the mission", lambda: simulator.poll() == 0, truth.__len__)
            outcome = self._outcome(arrays, len(truth), FIRST_MISSION_NS)
        driven = [each for each in truth if ns_of(each.header.stamp) >= FIRST_MISSION_NS]
        path = np.array([(m.pose.pose.position.x, m.pose.pose.position.y) for m in driven])
        clearances = [missions.map.clearance(x, y) for x, y in path]
        unmonitored = missions.begin(seed, 0, FAULT if faulty else None).play()
        outcome |= {
            "entry": (len(unmonitored.true) - 1) * STEP_S if unmonitored.in_contact else None,
            "contact": min(clearances) <= 0,
            "at_rest": driven[-1].twist.twist.linear.x == 0,
            "clearance": clearances[-1] if outcome["stop"] else min(clearances),
        }
        return outcome, path, unmonitored
