"""The problem file of docs/nav2.md does what the page says."""

import re
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from barrier_ros import load_problem, read_runs
from barrier_ros.runs.bound_checks import SpeedCheck

PAGE = (Path(__file__).parent.parent / "docs" / "nav2.md").read_text()
MAP = """
image: site.pgm
resolution: 0.05
origin: [-5, -5, 0]
negate: 0
occupied_thresh: 0.65
free_thresh: 0.25
"""


def problem_in(folder, text):
    """On an empty room whose walls are at ±5."""
    Image.new("L", (200, 200), 254).save(folder / "site.pgm")
    (folder / "site.yaml").write_text(MAP)
    (folder / "robot.yaml").write_text(text)
    return load_problem(folder / "robot.yaml")


@pytest.fixture
def text():
    return re.search(r"```yaml\n(.*?)```", PAGE, re.DOTALL)[1]


def test_the_margins_are_as_the_page_says(tmp_path, text):
    (margin,) = problem_in(tmp_path, text).alarm_regions.values()
    said = re.search(r"within ([\d.]+) m of a wall ahead, or ([\d.]+) m", PAGE).groups()
    gaps = np.arange(0, 1, 0.001)
    for (yaw, width), speed in product(zip((0, np.pi / 2), said, strict=True), (0, 0.5)):
        states = np.array([[5 - 0.22 - gap, 0, yaw, speed] for gap in gaps])
        assert gaps[margin.contains(states)].max() == pytest.approx(float(width), abs=0.01)


def test_a_base_that_moves_sideways_loads(tmp_path, text):
    along_x, along_y = re.search(r"write `(v \* cos.*?)` and `(.*?)`", PAGE).groups()
    text = text.replace("v * cos(yaw)", along_x).replace(": v * sin(yaw)", f": {along_y}")
    speed = re.search(r"  v:\n(    .*\n)+", text)[0]
    text = text.replace(speed, speed + speed.replace("v:", "vy:").replace("linear.x", "linear.y"))
    assert len(problem_in(tmp_path, text).motion.braking) == 2


def test_a_recording_of_nav2_keeps_its_bounds(tmp_path, text, public_data):
    # That bag lacks the action's status.
    problem = problem_in(tmp_path, re.sub("start: .*", "", text))
    (run,) = read_runs(problem, [public_data / "bags" / "nav2_turtlebot.mcap"])
    known = np.isfinite(run.states).all(axis=1)
    assert known.sum() > 2500
    assert SpeedCheck(problem).feed(run.stamps_ns[known], run.states[known]) is None
