"""Example systems and their problem files. Start at catalog.py.

`systems` has those with equations. The warehouse is `floor_plan`, `site` and `robot`.
"""
