"""The monitor executable. Start at monitor_node.py."""

from barrier_ros.nodes.common.process import lazily, run_node


def main() -> int:
    return run_node("barrier_monitor", lazily("monitor.monitor_node", "MonitorNode"))
