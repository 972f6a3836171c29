"""The synthesis executable. Start at synthesis_node.py."""

from barrier_ros.nodes.common.process import lazily, run_node


def main() -> int:
    return run_node("barrier_synthesis", lazily("synthesis.synthesis_node", "SynthesisNode"))
