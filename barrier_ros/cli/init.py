"""`barrier-ros init`: a problem file to start from."""

import argparse
import os
import sys
from pathlib import Path

from barrier_ros.cli.console import progress_bars
from barrier_ros.cli.options import add_survey_options
from barrier_ros.errors import InputError
from barrier_ros.files import write_atomically
from barrier_ros.survey.starter import PILOT_WARNING, starter_problem


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("log", type=Path, help="the pilot: a bag, a table or a folder of them")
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
    add_survey_options(parser)


def run(arguments: argparse.Namespace) -> int:
    output: Path | None = arguments.output
    if output and os.path.lexists(output):
        raise InputError(f"{output}: exists, and init never overwrites; choose another name")
    with progress_bars() as progress:
        text = starter_problem(
            arguments.log,
            topic=arguments.topic,
            fields=arguments.field,
            table=dict(arguments.table),
            msg_paths=arguments.msg_path,
            progress=progress,
            jobs=arguments.jobs,
        )
    if output:
        write_atomically(output, text.encode())
        print(f"Wrote {output}")
    else:
        print(text, end="")
    print(f"Fill in `unsafe` and check the numbers. {PILOT_WARNING}", file=sys.stderr)
    return 0
