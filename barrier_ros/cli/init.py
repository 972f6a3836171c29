"""`barrier-ros init` drafts a problem file from pilot runs."""

import argparse
import math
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
from barrier_ros.problem.loading.filter_keys import read_footprint
from barrier_ros.problem.value_parsing import Entry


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
    outline = parser.add_mutually_exclusive_group()
    outline.add_argument(
        "--radius", type=float, help="the robot's radius in metres; this drafts the safety filter"
    )
    outline.add_argument(
        "--footprint",
        metavar="CORNERS",
        help="the robot's corners, as Nav2 writes them: '[[0.3, 0.2], [-0.2, 0.2], ...]'",
    )
    parser.add_argument(
        "--commands", metavar="TOPIC", help="the topic that the base obeys (default: the likeliest)"
    )
    parser.add_argument(
        "--truth", metavar="TOPIC", help="a topic with the true pose, to measure the errors by"
    )
    add_table_options(parser)


def run(arguments: argparse.Namespace) -> int:
    """Draft a problem file from the logs in `arguments`, and return the exit status."""
    output: Path | None = arguments.output
    if output and os.path.lexists(output):
        raise InputError(f"{output}: exists, and init never overwrites a file; choose another name")
    footprint, map_option = _footprint(arguments), None
    if arguments.map:
        radius = arguments.radius
        if footprint and radius is None:
            radius = math.ceil(1000 * read_footprint(footprint).reach) / 1000
        if radius is None:
            raise InputError("give both --map and --radius: obstacles are inflated by that radius")
        map_option = MapOption(arguments.map, radius, output.parent if output else Path())
    with progress_bars() as progress:
        draft = draft_problem(
            arguments.log,
            topic=arguments.topic,
            fields=arguments.field,
            frames=arguments.tf,
            map_option=map_option,
            footprint=footprint,
            commands=arguments.commands,
            truth=arguments.truth,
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


def _footprint(arguments: argparse.Namespace) -> Entry | None:
    """Return the checked footprint of the safety filter, or None if the draft is to have none."""
    footprint = None
    if arguments.footprint is not None:
        footprint = Entry(arguments.footprint.strip().strip("\"'"), "--footprint")
    elif arguments.radius is not None and not (
        arguments.map and (arguments.field or arguments.radius == 0)
    ):
        footprint = Entry(arguments.radius, "--radius")
    if footprint:
        read_footprint(footprint)
        if arguments.field:
            raise InputError("--field: does not apply to the safety filter, which reads speeds")
    elif arguments.commands:
        raise InputError("--commands: belongs to the safety filter; give --radius or --footprint")
    return footprint


def _summary(draft: Draft, map_option: MapOption | None) -> Iterator[str]:
    yield f"State: {draft.state}."
    unfit = {name for fault in draft.faults for name in fault.runs}
    yield f"Pilot runs that fit the file: {draft.pilot_count - len(unfit)} of {draft.pilot_count}."
    yield from (f"  - {fault.cause}; {fault.advice}." for fault in draft.faults)
    yield from (f"Check: {check}" for check in draft.checks)
    if draft.could_have_filter and not (draft.has_filter or map_option):
        yield "The bags hold commands and scans. --radius or --footprint drafts the safety filter."
    if not (map_option or draft.has_filter):
        yield "With no unsafe set, the claim is about warnings only. The file shows how to add one."
    yield PILOT_WARNING
