"""`barrier-ros init` drafts a problem file from pilot runs."""

import argparse
import os
import sys
from collections.abc import Iterator
from pathlib import Path

from barrier_ros.cli.console import progress_bars
from barrier_ros.cli.log_options import add_table_options
from barrier_ros.errors import InputError
from barrier_ros.files import write_atomically
from barrier_ros.init.draft_problem import PILOT_WARNING, Draft, MapOption, draft_problem
from barrier_ros.inspect.print_summary import printable


def configure(parser: argparse.ArgumentParser) -> None:
    """Add this command's arguments to `parser`."""
    parser.add_argument(
        "log", type=Path, nargs="+", help="the pilot runs: bags, tables or folders of them"
    )
    parser.add_argument(
        "-o", "--output", type=Path, metavar="FILE", help="a new file (default: standard output)"
    )
    parser.add_argument("--topic", help="the topic that holds the state (default: the likeliest)")
    parser.add_argument(
        "--field",
        action="append",
        default=[],
        help="a field or column to put in the state, as inspect lists it; may be repeated",
    )
    parser.add_argument(
        "--tf", nargs=2, default=(), metavar=("PARENT", "CHILD"), help="read this pose from tf"
    )
    parser.add_argument(
        "--map", type=Path, metavar="FILE", help="a Nav2 map's YAML file, to be the unsafe set"
    )
    parser.add_argument("--radius", type=float, help="the robot's radius, which --map needs")
    add_table_options(parser)


def run(arguments: argparse.Namespace) -> int:
    """Draft a problem file from the logs in `arguments`, and return the exit status."""
    output: Path | None = arguments.output
    if output and os.path.lexists(output):
        raise InputError(f"{output}: exists, and init never overwrites a file; choose another name")
    if (arguments.map is None) != (arguments.radius is None):
        raise InputError("give both --map and --radius: obstacles are inflated by that radius")
    folder = output.parent if output else Path()
    map_option = MapOption(arguments.map, arguments.radius, folder) if arguments.map else None
    with progress_bars() as progress:
        draft = draft_problem(
            arguments.log,
            topic=arguments.topic,
            fields=arguments.field,
            frames=arguments.tf,
            map_option=map_option,
            table=dict(arguments.table),
            msg_paths=arguments.msg_path,
            progress=progress,
            jobs=arguments.jobs,
        )
    if output:
        write_atomically(output, draft.text.encode())
        print(f"Wrote {output}")
    else:
        print(draft.text, end="")
    print("\n".join(map(printable, _summary(draft, map_option))), file=sys.stderr)
    return 0


def _summary(draft: Draft, map_option: MapOption | None) -> Iterator[str]:
    yield f"State: {draft.state}."
    unfit = {name for fault in draft.faults for name in fault.runs}
    yield f"Pilot runs that fit the file: {draft.pilot_count - len(unfit)} of {draft.pilot_count}."
    yield from (f"  - {fault.cause}; {fault.advice}." for fault in draft.faults)
    yield from (f"Check: {check}" for check in draft.checks)
    if not map_option:
        yield "With no unsafe set, the claim is about warnings only. The file shows how to add one."
    yield PILOT_WARNING
