"""The recorder node, which writes a problem's topics to a bag and counts the runs as they come.

Start at recorder_node.py. inbox.py receives the messages, and bag_writer.py writes them.
"""

from barrier_ros.nodes.common.process import lazy_factory, run_node


def main() -> int:
    """Run the recorder until it is shut down, and return its exit status."""
    return run_node("barrier_recorder", lazy_factory("recorder.recorder_node", "RecorderNode"))
