"""Reads ROS 1 and ROS 2 bags in all their formats, without ROS. Start at bag_runs.py.

bag.py opens a bag, the *_file.py modules read its files, and decoding.py decodes its messages.
"""
