"""The monitor executable, which connects monitoring/ to ROS. Start at monitor_node.py."""

from barrier_ros.nodes.common.process import lazy_factory, run_node


def main() -> int:
    """Run the monitor node, and return the exit status."""
    return run_node("barrier_monitor", lazy_factory("monitor.monitor_node", "MonitorNode"))
