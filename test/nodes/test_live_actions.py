"""The same missions through the recorder, its bag and the monitor."""

import yaml
from support.actions import Navigator
from support.certificates import cart_certificate, cart_states
from support.ros import LATCHED
from support.watching import Watched

from barrier_ros import replay
from barrier_ros.logs.read_runs import read_runs
from barrier_ros.runs.classify import classify_run

# isort: split
from std_msgs.msg import Bool

# x may move so slowly that its margin allows a long latency: no load makes a mark late.
SLOW = {"sources": {"x": {"max_rate": 0.6}, "y": {"max_rate": 0.01}}, "latency": 3}


class Fleet:
    def __init__(self, ros, folder, **settings):
        self.ros, self.bag = ros, folder / "bag"
        self.certificate = cart_certificate(**SLOW, **settings)
        path = folder / "cart.yaml"
        path.write_text(yaml.safe_dump(dict(self.certificate.problem.document), sort_keys=False))
        self.monitor = Watched(ros, folder, self.certificate)
        self.name = f"{self.monitor.namespace}/barrier_recorder"
        inside = ("-r", f"__ns:={self.monitor.namespace}")
        self.recorder = ros.start("recorder", *inside, problem=path, output=self.bag)
        ros.wait_for(lambda: self.monitor.odom.get_subscription_count() == 2, "both to listen")

    def counted(self, runs, violations):
        """Wait until both have counted these, end the recording, and return its runs."""
        self.monitor.diagnostic(runs=str(runs), violating_runs=str(violations))
        wanted = {"runs": str(runs), "violations": str(violations)}
        self.ros.diagnostic(self.name, lambda _, values: wanted.items() <= values.items())
        assert self.recorder.end() == 0
        return read_runs(self.certificate.problem, [self.bag])


def test_an_actions_missions_count_alike_everywhere(ros, tmp_path):
    navigator = Navigator(ros, "/go")
    navigator.send().abort()
    fleet = Fleet(ros, tmp_path, start={"action": "/go"})
    navigator.wait_for_listeners(2)
    monitor = fleet.monitor
    # The latched history has been heard.
    ros.diagnostic(fleet.name, lambda _, values: values["messages"] == "1")
    assert "/go" in ros.call(f"{fleet.name}/start_run").message

    def start():
        goal = navigator.send()
        monitor.drive(cart_states(8))
        monitor.expect("OK")
        return goal

    replaced, goal = start(), navigator.send()
    replaced.abort()
    monitor.drive(cart_states(16)[8:])
    goal.succeed()
    monitor.expect("UNCOVERED", "has arrived")

    start().abort()
    monitor.expect("WARNING", "is aborted after 0.35 s")
    goal = start()
    navigator.cancel(goal)
    monitor.expect("WARNING", "is cancelled")
    goal = start()
    monitor.drive([cart_states(8)[-1]] * 40)
    monitor.expect("WARNING")
    goal.succeed()

    runs = fleet.counted(4, 3)
    assert [run.ending for run in runs] == ["arrived", "aborted", "cancelled", "arrived"]
    assert [len(run.stamps_ns) for run in runs] == [16, 8, 8, 48]
    assert "has not arrived" in classify_run(fleet.certificate.problem, runs[3]).reason
    assert [each.status for each in replay(fleet.certificate, runs)] == ["OK", *["WARNING"] * 3]


def test_a_latched_goal_from_before_is_no_arrival(ros, tmp_path):
    done = ros.publisher(Bool, "/done", LATCHED, subscribers=0)
    done.publish(Bool(data=True))
    fleet = Fleet(ros, tmp_path, start={"topic": "/busy"}, goal={"topic": "/done"})
    busy = ros.publisher(Bool, "/busy", subscribers=2)
    ros.wait_for(lambda: done.get_subscription_count() == 2, "both to listen")
    for arrives in (False, True):
        busy.publish(Bool(data=True))
        fleet.monitor.drive(cart_states(8))
        for value in (False, True) if arrives else ():
            done.publish(Bool(data=value))
        fleet.monitor.expect("UNCOVERED" if arrives else "OK")
        busy.publish(Bool(data=False))
        fleet.monitor.expect("UNCOVERED" if arrives else "WARNING")
    assert [run.ending for run in fleet.counted(2, 1)] == ["unfinished", "arrived"]
