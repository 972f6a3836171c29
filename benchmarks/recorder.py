"""The recorder's memory over hours of simulated driving, and the data lost to `kill -9`."""

import signal
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

sys.path.insert(0, str(Path(__file__).parents[1] / "test"))

from nav_msgs.msg import Odometry
from support.ros import ros_domain

from barrier_ros.examples.catalog import EXAMPLES
from barrier_ros.logs.read_runs import read_runs

NAME = "/barrier_recorder"
AISLE = EXAMPLES["aisle"]
RUNS_AN_HOUR = 225


def resident_mb(pid):
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * 4096 / 1e6


def memory(ros, bag):
    recorder = ros.start("recorder", problem=AISLE.problem_path, output=bag)
    services = {"before_run": f"{NAME}/start_run", "after_run": f"{NAME}/stop_run"}
    simulator = ros.start("simulator", example="aisle", speed=0, subscribers=1, **services)
    print("| hours of odometry at 20 Hz | messages | lost | resident MB |\n|---|---|---|---|")
    for hours in (0.25, 1, 2, 3):
        runs = hours * RUNS_AN_HOUR
        while int((values := ros.diagnostic(NAME)[1])["runs"]) < runs and simulator.poll() is None:
            time.sleep(0.5)
        cells = hours, values["messages"], values["lost"], f"{resident_mb(recorder.pid):.1f}"
        print("|", " | ".join(map(str, cells)), "|", flush=True)
    simulator.end()
    recorder.end()


def seconds_lost_to_a_kill(ros, bag, after_s):
    recorder = ros.start("recorder", problem=AISLE.problem_path, output=bag)
    publisher, message = ros.publisher(Odometry, "/odom"), Odometry()
    deadline = time.monotonic() + after_s
    while time.monotonic() < deadline:
        message.header.stamp = ros.node.get_clock().now().to_msg()
        publisher.publish(message)
        time.sleep(0.002)
    killed_ns = time.time_ns()
    recorder.end(signal.SIGKILL)
    ros.node.destroy_publisher(publisher)
    (run,) = read_runs(AISLE.problem(), [bag])
    return (killed_ns - int(run.stamps_ns[-1])) / 1e9


def main():
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        with ros_domain(folder) as ros:
            memory(ros, folder / "hours")
        lost = []
        for trial in range(10):
            with ros_domain(folder) as ros:
                lost.append(seconds_lost_to_a_kill(ros, folder / f"{trial}", 1 + trial * 0.013))
    print("\n| kills | most seconds lost | mean |\n|---|---|---|")
    print(f"| {len(lost)} | {max(lost):.3f} | {sum(lost) / len(lost):.3f} |")


if __name__ == "__main__":
    main()
