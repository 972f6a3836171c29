"""The simulator executable, which publishes the runs of an example. Start at simulator_node.py."""

import os
from importlib import metadata
from pathlib import Path

from barrier_ros.nodes.common.process import lazy_factory, run_node


def _speed_up_acknowledgements() -> None:
    """Load a Fast DDS profile, as each run waits for acknowledgements and no QoS speeds them up."""
    if any(name.endswith("_DEFAULT_PROFILES_FILE") for name in os.environ):
        return
    jazzy = any(each.version.startswith("7.") for each in metadata.distributions(name="rclpy"))
    library = "fastrtps" if jazzy else "fastdds"
    profile = Path(__file__).with_name(f"simulator_{library}.xml")
    os.environ[f"{library.upper()}_DEFAULT_PROFILES_FILE"] = str(profile)


def main() -> int:
    """Run the simulator node, and return the exit status."""
    _speed_up_acknowledgements()
    return run_node("barrier_simulator", lazy_factory("simulator.simulator_node", "SimulatorNode"))
