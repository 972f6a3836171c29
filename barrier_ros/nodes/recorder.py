"""The recorder executable."""

import sys

from barrier_ros.nodes.process import lazily, run_node


def main() -> int:
    return run_node("barrier_recorder", lazily("recorder_node", "RecorderNode"))


if __name__ == "__main__":
    sys.exit(main())
