"""ROS 1 and ROS 2 bags in all their forms, with no ROS installed. Start at bag_runs.py."""
