"""The poses are those of real tf2."""

import json
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.bags import write_mcap
from support.transforms import link, sent, tf_problem

from barrier_ros import parse_problem, read_runs
from barrier_ros.cli.main import main

ORACLE = Path(__file__).parents[3] / "support" / "tf2_oracle.py"
SYSTEM_PYTHON = "/usr/bin/python3"


def ask_tf2(trees):
    probe = ["/usr/bin/env", SYSTEM_PYTHON, "-I", "-c", "import tf2_py, geometry_msgs.msg"]
    # The environment of the ROS 2 wheels would give it their libraries.
    if subprocess.run(probe, env={}, capture_output=True).returncode:
        stop = pytest.fail if os.environ.get("BARRIER_ROS_NEED_TF2") else pytest.skip
        stop("needs Debian's python3-tf2 and python3-geometry-msgs")
    command = [SYSTEM_PYTHON, "-I", ORACLE]
    return json.loads(subprocess.check_output(command, input=json.dumps(trees).encode(), env={}))


def random_tree(random):
    """Return random 3D transforms, each with its own rate and stamp offset, and two frames."""
    size = int(random.integers(2, 9))
    parents = {frame: int(random.integers(frame)) for frame in range(1, size)}

    def ancestors(frame):
        return [frame, *ancestors(parents[frame])] if frame else []

    parent, child = map(int, random.choice(size, 2, replace=False))
    up, down = ancestors(child), ancestors(parent)
    path = [f for f in up if f not in down] + [f for f in down[::-1] if f not in up]
    dynamic = {frame for frame in parents if random.random() < 0.6} | {int(random.choice(path))}
    primary = next(frame for frame in path if frame in dynamic)
    links, messages, stamps_ns = [], [], []
    for frame, above in parents.items():
        static, ahead = frame not in dynamic, random.choice([0, 0, 0.3, 1, -0.3])
        times = np.cumsum(random.uniform(0.5, 1.5, 200)) / random.uniform(3, 30)
        for now in [random.uniform(0, 2)] if static else times[times < 3]:
            pose = [*random.uniform(-5, 5, 3), *Rotation.random(random_state=random).as_quat()]
            x, y, z, *q = pose
            entry = link(now + ahead, f"f{above}", f"f{frame}", x, y, z=z, q=q)
            stamp_ns = entry.header.stamp.sec * 10**9 + entry.header.stamp.nanosec
            links.append((stamp_ns, f"f{above}", f"f{frame}", pose, static))
            messages.append(sent(now, entry, topic="/tf_static" if static else "/tf"))
            stamps_ns += [stamp_ns] if frame == primary else []
    tree = {"links": links, "ends": (f"f{parent}", f"f{child}"), "stamps_ns": stamps_ns}
    return tree, sorted(messages, key=lambda message: message[1])


def test_random_trees(tmp_path):
    random = np.random.default_rng(12)
    trees, logs = zip(*(random_tree(random) for _ in range(60)), strict=True)
    compared = 0
    for index, (tree, messages, answers) in enumerate(
        zip(trees, logs, ask_tf2(trees), strict=True)
    ):
        chain = dict(zip(("parent", "child"), tree["ends"], strict=True))
        common = {"tf": chain, "range": [-99, 99], "max_rate": 1e6}
        state = {
            name: {**common, "field": name} for name in ("x", "y", "z", "roll", "pitch", "yaw")
        }
        sets = {"initial": "x < 0", "unsafe": {"far": "x > 98"}}
        problem = parse_problem({"state": state, **sets, "horizon": 9, "max_gap": 5})
        (run,) = read_runs(problem, [write_mcap(tmp_path / f"tree{index}.mcap", messages)])
        assert run.stamps_ns.tolist() == [stamp_ns for stamp_ns, _ in answers]
        poses = np.array([pose for _, pose in answers])
        np.testing.assert_allclose(run.states[:, :3], poses[:, :3], atol=1e-8)
        errors = (
            Rotation.from_euler("xyz", run.states[:, 3:]) * Rotation.from_quat(poses[:, 3:]).inv()
        )
        assert errors.magnitude().max() < 1e-8
        assert not run.flaws
        compared += len(poses)
    assert compared > 1500


def test_a_nav2_bag(public_data, tmp_path):
    (tmp_path / "p.yaml").write_text(json.dumps(tf_problem().document))
    bag = public_data / "bags" / "nav2_turtlebot.mcap"
    assert main(["extract", str(tmp_path / "p.yaml"), str(bag), "-o", str(tmp_path / "x")]) == 0
    ours, tf2 = (
        np.loadtxt(path, delimiter=",", skiprows=1, usecols=range(4), encoding="utf-8")
        for path in (
            tmp_path / "x" / "nav2_turtlebot.csv",
            public_data / "tables" / "nav2_turtlebot_tf2.csv",
        )
    )
    assert ours.shape == tf2.shape == (2611, 4)
    assert np.abs(ours - tf2).max() < 1e-5
