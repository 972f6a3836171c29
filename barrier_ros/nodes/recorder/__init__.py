"""The recorder executable. Start at recorder_node.py."""

from barrier_ros.nodes.common.process import lazily, run_node


def main() -> int:
    return run_node("barrier_recorder", lazily("recorder.recorder_node", "RecorderNode"))
