"""The synthesis executable, which certifies and extends on request. Start at synthesis_node.py."""

from barrier_ros.nodes.common.process import lazy_factory, run_node


def main() -> int:
    """Run the synthesis node, and return the exit status."""
    return run_node("barrier_synthesis", lazy_factory("synthesis.synthesis_node", "SynthesisNode"))
