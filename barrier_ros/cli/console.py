"""Terminal helpers for all commands. Results go to standard output, progress to standard error."""

import argparse
import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from tqdm import tqdm

from barrier_ros.progress import Progress


def positive_int(text: str) -> int:
    """Return the command-line argument `text` as a whole number above 0."""
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above 0")
    return int(text)


def print_json(result: Any) -> None:
    """Print `result` as JSON."""
    print(json.dumps(result, indent=2, allow_nan=False))


@contextmanager
def progress_bars() -> Iterator[Progress]:
    """Yield a callback that shows one bar for each slow stage, with few lines in a log file."""
    bars: dict[str, tqdm[Any]] = {}
    delay_s, interval_s = (0.5, 0.1) if sys.stderr.isatty() else (3.0, 5.0)

    def close() -> None:
        while bars:
            bars.popitem()[1].close()

    def show(stage: str, done: int, total: int | None) -> None:
        if stage not in bars:
            close()
            bars[stage] = tqdm(
                desc=stage, total=total, unit="", leave=False, delay=delay_s, mininterval=interval_s
            )
        bars[stage].update(done - bars[stage].n)

    try:
        yield show
    finally:
        close()
