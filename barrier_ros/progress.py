"""The callback through which long operations report their progress."""

from collections.abc import Callable

# Its arguments are the stage, the steps done, and the total number of steps (None if unknown).
Progress = Callable[[str, int, int | None], None]


def silent(stage: str, done: int, total: int | None) -> None:
    """Ignore a progress report. This is the default callback."""
