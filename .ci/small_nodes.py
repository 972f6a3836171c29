"""Records and monitors `aisle` over DDS on loopback, with nodes from the small install.

Run it with that install's Python. Its arguments: the full install's `barrier-ros`, a new folder.
"""

import os
import subprocess
import sys
from pathlib import Path

from barrier_ros.demo.example_demo import ExampleDemo
from barrier_ros.demo.node_runner import NodeRunner
from barrier_ros.examples.catalog import EXAMPLES
from barrier_ros.loopback import loopback_environment
from barrier_ros.nodes.common.process import EndRequest, start_ros
from barrier_ros.optional_dependencies import PLOTTING_PACKAGES, TRAINING_PACKAGES, missing

RUNS = 60
command, folder = sys.argv[1], Path(sys.argv[2]).resolve()


class CertifiedElsewhere(ExampleDemo):
    def _certify(self):
        arguments = ["certify", self.example.problem_path, folder / "bag", "-o", folder]
        subprocess.run([command, *arguments], check=True)
        return {}


heavy = [*TRAINING_PACKAGES, *PLOTTING_PACKAGES]
assert missing(heavy) == heavy, "this is not the small install"
folder.mkdir()
with loopback_environment() as environment:
    os.environ.clear()
    os.environ.update(environment, ROS_LOG_DIR=str(folder))
    start_ros()
    runner = NodeRunner(EndRequest(), folder)
    demo = CertifiedElsewhere(runner, sys.stdout, EXAMPLES["aisle"], folder)
    # This fails if the recorder loses a message, or the monitor leaves a sample unchecked.
    result = demo.run(RUNS)
healthy, faulty = result["healthy"], result["faulty"]
assert not healthy["stop"], healthy
assert faulty["stop"] and faulty["alerts"][0]["time"] < faulty["entry"], faulty
