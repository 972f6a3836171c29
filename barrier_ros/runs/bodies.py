"""Keeps a variable on one body: one frame, one child frame, one entry of a list."""

CHILD_FRAME = "child_frame_id"


def how_to_choose(key: str) -> str:
    """Advice for a key of `Run.bodies` that has had two values."""
    if key.endswith(CHILD_FRAME):
        return "if the topic has two publishers, choose one with child_frame"
    return "an index reads whatever stands there; put the entry's name in the brackets"
