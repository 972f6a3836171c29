"""`barrier-ros demo` runs an example through the real nodes, in a process that has rclpy."""

import argparse
import json
import os
import sys

from barrier_ros.cli.console import positive_int
from barrier_ros.examples.catalog import EXAMPLES
from barrier_ros.optional_dependencies import PLOTTING_PACKAGES, TRAINING_PACKAGES, require


def configure(parser: argparse.ArgumentParser) -> None:
    """Add this command's arguments to `parser`."""
    parser.add_argument(
        "example", nargs="?", choices=list(EXAMPLES), help="default: warehouse, and then jet"
    )
    parser.add_argument(
        "-n", "--runs", type=positive_int, default=200, help="runs to record (default: 200)"
    )
    parser.add_argument(
        "-o",
        "--output",
        metavar="DIR",
        help="keep the bags, certificates, reports and pictures here",
    )


def run(arguments: argparse.Namespace) -> int:
    """Replace this process by the demo that `arguments` describe."""
    require(*TRAINING_PACKAGES, *PLOTTING_PACKAGES)
    settings = {
        "examples": [arguments.example] if arguments.example else ["warehouse", "jet"],
        "runs": arguments.runs,
        "output": arguments.output,
        "as_json": arguments.json,
    }
    os.execv(sys.executable, [sys.executable, "-m", "barrier_ros.demo", json.dumps(settings)])
