"""`barrier-ros replay` gives the monitor's verdicts on recorded runs."""

import argparse
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from barrier_ros.certificate.file import load_certificate
from barrier_ros.cli.console import print_json, progress_bars
from barrier_ros.cli.log_options import add_runs, logs_of
from barrier_ros.errors import InputError
from barrier_ros.files import write_atomically
from barrier_ros.monitoring.replay import replay
from barrier_ros.monitoring.verdict import STATUSES, VIOLATIONS, Replay
from barrier_ros.optional_dependencies import PLOTTING_PACKAGES, require
from barrier_ros.text import counted


def configure(parser: argparse.ArgumentParser) -> None:
    """Add this command's arguments to `parser`."""
    parser.add_argument("certificate", type=Path, metavar="CERTIFICATE", help="a certificate.onnx")
    add_runs(parser)
    parser.add_argument(
        "--report", type=Path, metavar="FILE", help="write an incident page to this .html file"
    )


def run(arguments: argparse.Namespace) -> int:
    """Replay the runs in `arguments`. Return 1 if any raises an alert, and else 0."""
    report: Path | None = arguments.report
    # `--report` followed by a log would otherwise overwrite the log.
    if report and report.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{report}: the name of the report must end in .html")
    if report:
        require(*PLOTTING_PACKAGES)
    certificate = load_certificate(arguments.certificate)
    with progress_bars() as progress:
        runs = logs_of(arguments).runs(certificate.problem.current, progress)
        replays = replay(certificate, runs, progress=progress)
    if report:
        # matplotlib is slow to load.
        from barrier_ros.report.incident_page import incident_page

        write_atomically(report, incident_page(certificate, replays).encode())
    if arguments.json:
        print_json({"runs": [_entry(each) for each in replays]})
    else:
        _print_table(replays)
        if report:
            print(f"Report: {report}")
    return int(any(each.status in VIOLATIONS for each in replays))


def _entry(each: Replay) -> dict[str, object]:
    return {
        "name": each.run.name,
        "status": each.status,
        "first_alert": each.first_alert,
        "cause": each.worst.cause,
        "notes": each.run.notes,
    }


def _print_table(replays: Sequence[Replay]) -> None:
    width = max((len(each.run.name) for each in replays), default=0)
    for each in replays:
        events = each.worst.cause if each.status == "UNCOVERED" else ""
        if each.status in VIOLATIONS:
            first = next(alert for alert in each.alerts if alert.status in VIOLATIONS)
            events = "; ".join(
                f"{alert.status} at {each.time_of(alert):.6g} s: {alert.cause}"
                for alert in ([first] if first is each.worst else [first, each.worst])
            )
        print(f"{each.run.name:<{width}}  {each.status:<9}  {events}".rstrip())
    for note, count in Counter(note for each in replays for note in each.run.notes).items():
        print(f"Note on {count} of the runs: {note}")
    counts = Counter(each.status for each in replays)
    tally = ", ".join(f"{counts[status]} {status}" for status in STATUSES if counts[status])
    print(f"{counted(len(replays))}: {tally}")
