"""Tries the safety filter on recorded commands, to estimate how it would have slowed the robot."""
