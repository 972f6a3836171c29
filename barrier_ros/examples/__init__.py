"""Simulated example systems and their problem files. Start at catalog.py.

dynamics.py holds the equations. The warehouse is in navigation_map.py and warehouse_robot.py.
"""
