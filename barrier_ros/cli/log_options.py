"""The options of the commands that read logs."""

import argparse
from pathlib import Path

from barrier_ros.cli.console import positive_int
from barrier_ros.logs.read_runs import Logs
from barrier_ros.state.remap import parse_remap


def add_runs(parser: argparse.ArgumentParser, count: str = "+", about: str = "") -> None:
    """Add the RUNS argument to `parser`, with `count` as its nargs and `about` as its help."""
    about = about or "tables, bags or folders of them"
    parser.add_argument("runs", type=Path, nargs=count, metavar="RUNS", help=about)
    add_reading_options(parser)
    parser.add_argument(
        "--remap",
        action="append",
        default=[],
        metavar="FROM:=TO",
        help="read the logs' topic or frame FROM as TO; a FROM that ends in / is a prefix;"
        " may be repeated",
    )
    parser.add_argument(
        "--scheduler",
        metavar="ADDRESS",
        help="read the logs on a Dask cluster, whose workers see them under the same paths",
    )


def add_output(parser: argparse.ArgumentParser, about: str = "a new or empty folder") -> None:
    """Add the output folder option to `parser`, with `about` as its help."""
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="DIR", help=about)


def add_reading_options(parser: argparse.ArgumentParser) -> None:
    """Add the options of every command that reads logs to `parser`."""
    parser.add_argument(
        "--jobs", type=positive_int, help="processes that read logs (default: by their size)"
    )
    parser.add_argument(
        "--msg-path",
        type=Path,
        action="append",
        default=[],
        metavar="DIR",
        help="a folder of .msg files for types that a bag does not define; may be repeated",
    )


def logs_of(given: argparse.Namespace) -> Logs:
    """Return the logs that the parsed arguments `given` name, with how to read them."""
    return Logs(given.runs, given.jobs, given.msg_path, parse_remap(given.remap), given.scheduler)


def _setting(text: str) -> tuple[str, str | list[str]]:
    key, equals, value = text.removeprefix("table.").partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not KEY=VALUE, such as time_unit=ms")
    return key, value.split(",") if key == "columns" else value


def add_table_options(parser: argparse.ArgumentParser) -> None:
    """Add to `parser` the reading options of a command that has no problem file."""
    parser.add_argument(
        "--table",
        type=_setting,
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="a setting of the problem file's `table` key, such as time_unit=ms; may be repeated",
    )
    add_reading_options(parser)
