"""The options of the commands that read a log with no problem file."""

import argparse

from barrier_ros.cli.console import add_reading_options


def _setting(text: str) -> tuple[str, str | list[str]]:
    key, equals, value = text.removeprefix("table.").partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not KEY=VALUE, such as time_unit=ms")
    return key, value.split(",") if key == "columns" else value


def add_survey_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--table",
        type=_setting,
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="a setting of the problem file's `table` key, such as time_unit=ms; may be repeated",
    )
    add_reading_options(parser)
