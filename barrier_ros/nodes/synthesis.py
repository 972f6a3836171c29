"""The synthesis executable."""

import sys

from barrier_ros.nodes.process import lazily, run_node


def main() -> int:
    return run_node("barrier_synthesis", lazily("synthesis_node", "SynthesisNode"))


if __name__ == "__main__":
    sys.exit(main())
