"""Missions on a map: ε, the time to certify, false stops, and how faulty robots come to rest.

It uses the example's map, and also Nav2's warehouse if BARRIER_ROS_DATA holds it.
"""

import argparse
import math
import os
import tempfile
from pathlib import Path

import yaml

from barrier_ros import Certificate, load_certificate, load_problem, replay
from barrier_ros.examples.catalog import EXAMPLES, WAREHOUSE, Missions
from barrier_ros.examples.warehouse_robot import Fault
from barrier_ros.logs.tables.writer import write_run
from barrier_ros.monitoring.verdict import Replay
from benchmarks.measuring import command, print_header, print_row

RECORDED, HEALTHY, FAULTY = range(3)  # seeds


def nav2_map() -> Path | None:
    """Return the keep-out mask of Nav2's warehouse, or None if it is missing."""
    path = Path(os.environ.get("BARRIER_ROS_DATA", ""), "nav2_maps", "warehouse_keepout.yaml")
    return path.resolve() if path.is_file() else None


def problem_on(map_file: Path, folder: Path, **settings: object) -> Path:
    """Write the example's problem file for `map_file` into `folder`, and return its path."""
    document = yaml.safe_load(EXAMPLES["warehouse"].problem_path.read_text())
    document["unsafe"]["shelves"]["map"]["file"] = str(map_file)
    document["state"]["x"]["range"], document["state"]["y"]["range"] = [-15.1, 15.1], [-25, 25.3]
    path = folder / "problem.yaml"
    path.write_text(yaml.safe_dump({**document, "horizon": 90, **settings}, sort_keys=False))
    return path


def stopped_at(replayed: Replay) -> float:
    """Return the seconds at which the monitor stops the robot in `replayed`, or infinity."""
    stops = (each.stamp_ns / 1e9 for each in replayed.alerts if each.status in ("ALARM", "STALE"))
    return next(stops, math.inf)


def replays(missions: Missions, certificate: Certificate, fault: Fault | None, count: int):
    """Return `count` fresh, unmonitored missions with `fault`, each paired with its replay."""
    played = [missions.begin(FAULTY if fault else HEALTHY, n, fault).play() for n in range(count)]
    verdicts = replay(certificate, [mission.as_run("fresh") for mission in played])
    return list(zip(played, verdicts, strict=True))


def trial(
    missions: Missions, certificate: Certificate, fault: Fault, count: int
) -> tuple[int, list[float]]:
    """Return how many of `count` missions would crash, and their clearances if stopped in time."""
    stopped = [
        missions.begin(FAULTY, number, fault).play(stopped_at(verdict))
        for number, (unmonitored, verdict) in enumerate(
            replays(missions, certificate, fault, count)
        )
        if unmonitored.in_contact
    ]
    ends = [each.true[-1] for each in stopped if not (each.in_contact or each.true[-1].v)]
    return len(stopped), [missions.map.clearance(end.x, end.y) for end in ends]


def measure(missions: Missions, problem: Path, runs: int, fresh: int) -> dict[str, str]:
    folder = problem.parent / "runs"
    folder.mkdir()
    for number in range(runs):
        run = missions.begin(RECORDED, number).play().as_run(f"mission_{number}")
        write_run(folder / f"{run.name}.csv", missions.problem.names, run)
    finished = command("certify", problem, folder, "-o", problem.parent / "result")
    certificate = load_certificate(problem.parent / "result" / "certificate.onnx")
    healthy = [verdict for _, verdict in replays(missions, certificate, None, fresh)]
    figures = {
        f"ε from {runs} missions": f"{certificate.epsilon:.4f}",
        "`certify`: CPU seconds, peak MB": f"{finished.cpu_s:.1f}, {finished.peak_mb:.0f}",
        f"of {fresh} fresh healthy missions: stopped, alerted": (
            f"{sum(stopped_at(each) < math.inf for each in healthy)}, "
            f"{sum(each.first_alert is not None for each in healthy)}"
        ),
    }
    for fault in ("stuck_steering", "drift"):
        crashes, clearances = trial(missions, certificate, fault, fresh // 2)
        figures[f"`{fault}`: at rest and clear, of those that would crash"] = (
            f"{len(clearances)} of {crashes}, by {min(clearances, default=math.nan):.2f} m or more"
        )
    stalls = [verdict for _, verdict in replays(missions, certificate, "stall", fresh // 10)]
    figures["stalls that replay as `OK`"] = (
        f"{sum(each.status == 'OK' for each in stalls)} of {len(stalls)}"
    )
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=400, help="missions to certify")
    parser.add_argument("--fresh", type=int, default=200, help="healthy missions to replay")
    arguments = parser.parse_args()
    counts = arguments.runs, arguments.fresh
    with tempfile.TemporaryDirectory() as own, tempfile.TemporaryDirectory() as other:
        EXAMPLES["warehouse"].copy_problem(Path(own))
        columns = {"the example's map": measure(WAREHOUSE, Path(own, "problem.yaml"), *counts)}
        if map_file := nav2_map():
            problem = problem_on(map_file, Path(other))
            missions = Missions(lambda: load_problem(problem), (8, 30))
            columns["Nav2's map"] = measure(missions, problem, *counts)
    print_header("measure", *columns)
    for label in columns["the example's map"]:
        print_row(label, *(figures[label] for figures in columns.values()))
    if not map_file:
        print("\nBARRIER_ROS_DATA holds no nav2_maps/warehouse_keepout.yaml.")


if __name__ == "__main__":
    main()
