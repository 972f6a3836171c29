"""The ROS 2 nodes, a package each. With the demo, the only importers of rclpy."""
