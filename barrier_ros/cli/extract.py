"""`barrier-ros extract` writes each run as a CSV file."""

import argparse
import re
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

from barrier_ros.cli.console import print_json, progress_bars
from barrier_ros.cli.log_options import add_output, add_runs, logs_of
from barrier_ros.files import new_folder
from barrier_ros.logs.tables.manifest import write_manifest
from barrier_ros.logs.tables.writer import write_run
from barrier_ros.problem.loading.loader import load_problem
from barrier_ros.runs.run import Run
from barrier_ros.text import counted

_MAX_STEM_BYTES = 200


def configure(parser: argparse.ArgumentParser) -> None:
    """Add this command's arguments to `parser`."""
    parser.add_argument("problem", type=Path, help="the problem file")
    add_runs(parser)
    add_output(parser)


def run(arguments: argparse.Namespace) -> int:
    """Write the runs in `arguments` as CSV files, and return the exit status."""
    problem = load_problem(arguments.problem).logged
    with new_folder(arguments.output) as folder, progress_bars() as progress:
        runs = logs_of(arguments).runs(problem, progress)
        files = list(_file_names(runs))
        for done, (found, file) in enumerate(zip(runs, files, strict=True), start=1):
            write_run(folder / file, problem.names, found)
            progress("writing", done, len(runs))
        write_manifest(folder, problem, dict(zip(files, runs, strict=True)))
    entries = [
        {
            "name": found.name,
            "file": str(arguments.output / file),
            "samples": len(found.stamps_ns),
            **({"ending": found.ending} if found.ending else {}),
            "flaws": _reasons(found),
            "notes": list(found.notes),
        }
        for found, file in zip(runs, files, strict=True)
    ]
    if arguments.json:
        print_json({"runs": entries})
        return 0
    for found in runs:
        for remark in (*_reasons(found), *found.notes):
            print(f"{found.name}: {remark}", file=sys.stderr)
    print(f"Wrote {counted(len(runs))} to {arguments.output}")
    return 0


def _reasons(run: Run) -> list[str]:
    return list(dict.fromkeys(flaw.text for flaw in run.flaws))


def _file_names(runs: Sequence[Run]) -> Iterator[str]:
    """Yield a file name for each run. None is hidden, and no two differ only in letter case."""
    taken: dict[str, int] = {}
    for found in runs:
        stem = re.sub(r"[^\w.+=,@ -]", "_", found.name).strip(" .")
        name = stem = stem.encode()[:_MAX_STEM_BYTES].decode(errors="ignore") or "run"
        while name.casefold() in taken:
            taken[stem.casefold()] += 1
            name = f"{stem}~{taken[stem.casefold()]}"
        taken[name.casefold()] = 1
        yield f"{name}.csv"
