"""The ROS 2 nodes, each in a package of its own, and in common/ what they share.

Only these packages and the demo import rclpy. Start at the file NAME/NAME_node.py of a node.
"""
