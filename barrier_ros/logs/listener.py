"""Lets other code follow the messages of a bag while its runs are read, to read it only once."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

from barrier_ros.state.pipeline import StatePipeline
from barrier_ros.state.sample import Sample


class BagListener(Protocol):
    """Follows one bag."""

    @property
    def fields(self) -> Mapping[str, Sequence[str]]:
        """The paths that it reads besides those of the state, by topic. They need not exist."""

    def take(
        self,
        topic: str,
        message: Any,
        receive_ns: int,
        samples: Sequence[Sample],
        pipeline: StatePipeline,
    ) -> None:
        """Take a `message` that `pipeline` has just been fed, and the `samples` that it gave."""
