"""The parameter `remap`, which renames frames as ROS's own remapping renames topics."""

from collections.abc import Collection

from rclpy.node import Node

from barrier_ros.nodes.common.parameters import Parameters
from barrier_ros.problem.model import Problem
from barrier_ros.state.remap import FrameNames, parse_remap


def frame_names(
    node: Node, problem: Problem, known: Collection[str] = (), *, by_namespace: bool = True
) -> FrameNames:
    """Declare `remap` on `node`, and return the renaming that it gives for `problem`.

    With `by_namespace`, the node's namespace is also removed from the front of frame names, unless
    the problem or `known`, the frames of a certificate's runs, has names that start with it.
    """
    description = "frames to rename, each as FROM:=TO; a FROM that ends in / is a prefix"
    remap = parse_remap(Parameters(node).texts("remap", description))
    return FrameNames(problem, remap, node.get_namespace() if by_namespace else "", known)
