"""The recorder executable. Start at recorder_node.py."""

from barrier_ros.nodes.common.process import lazy_factory, run_node


def main() -> int:
    return run_node("barrier_recorder", lazy_factory("recorder.recorder_node", "RecorderNode"))
