"""Helpers for the benchmarks: Markdown tables, and the time and memory of a process."""

import json
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from barrier_ros.problem.loading.loader import parse_problem
from barrier_ros.problem.model import Problem


def with_settings(problem: Problem, **settings: Any) -> Problem:
    return parse_problem({**problem.document, **settings}, problem.source)


def print_header(*titles: str) -> None:
    print_row(*titles)
    print("|" + "---|" * len(titles))


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


@dataclass(frozen=True)
class Finished:
    result: dict[str, Any]
    wall_s: float
    cpu_s: float  # including its child processes
    peak_mb: float  # of the largest of these processes


def command(*arguments: str | Path | int) -> Finished:
    """Run barrier-ros as a user would, and measure the whole process."""
    return python("-m", "barrier_ros", *arguments, "--json")


def python(*arguments: str | Path | int) -> Finished:
    """Run Python with `arguments` and measure it. It must print JSON or nothing."""
    argv = [sys.executable, *map(str, arguments)]
    started = time.perf_counter()
    with subprocess.Popen(argv, stdout=subprocess.PIPE) as process:
        assert process.stdout is not None
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    wall_s = time.perf_counter() - started
    if status:
        raise SystemExit(f"failed: {' '.join(argv)}")
    cpu_s = usage.ru_utime + usage.ru_stime
    return Finished(json.loads(output or "{}"), wall_s, cpu_s, usage.ru_maxrss / 1024)
