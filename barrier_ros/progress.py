"""How long work reports on itself."""

from collections.abc import Callable

# Called with the stage, the steps done and the steps in all (None when unknown).
Progress = Callable[[str, int, int | None], None]


def silent(stage: str, done: int, total: int | None) -> None:
    """Report nothing."""
