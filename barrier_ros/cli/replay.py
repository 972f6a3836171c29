"""`barrier-ros replay` gives the monitor's verdicts on recorded runs, and tries the filter."""

import argparse
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from barrier_ros.certificate.file import load_certificate
from barrier_ros.cli.console import print_json, progress_bars
from barrier_ros.cli.log_options import add_runs, logs_of
from barrier_ros.cli.print_trial import print_trial, trial_as_json
from barrier_ros.errors import InputError, NoRun
from barrier_ros.files import write_atomically
from barrier_ros.monitoring.replay import not_judged_note, replay
from barrier_ros.monitoring.state_machine import certificate_and_problem
from barrier_ros.monitoring.trial.bag_trial import try_filter
from barrier_ros.monitoring.verdict import STATUSES, VIOLATIONS, Replay
from barrier_ros.optional_dependencies import PLOTTING_PACKAGES, require
from barrier_ros.problem.loading.loader import load_problem
from barrier_ros.runs.filter_evidence import require_commands
from barrier_ros.text import counted


def configure(parser: argparse.ArgumentParser) -> None:
    """Add this command's arguments to `parser`."""
    parser.add_argument(
        "certificate",
        type=Path,
        metavar="CERTIFICATE",
        help="a certificate.onnx, or a problem file whose name ends in .yaml or .yml",
    )
    add_runs(parser)
    parser.add_argument(
        "--report", type=Path, metavar="FILE", help="write an incident page to this .html file"
    )
    parser.add_argument(
        "--verdicts-only",
        action="store_true",
        help="do not try the safety filter on the recorded commands, which takes most of the time",
    )


def run(arguments: argparse.Namespace) -> int:
    """Replay the logs in `arguments`. Return 1 if any part of them raises an alert, and else 0."""
    report: Path | None = arguments.report
    # `--report` followed by a log would otherwise overwrite the log.
    if report and report.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{report}: the name of the report must end in .html")
    if report:
        require(*PLOTTING_PACKAGES)
    path: Path = arguments.certificate
    is_problem = path.suffix.lower() in (".yaml", ".yml")
    basis = load_problem(path) if is_problem else load_certificate(path)
    problem, trial = certificate_and_problem(basis)[1].current, None
    require_commands(problem)
    with progress_bars() as progress:
        if problem.filter and not arguments.verdicts_only:
            runs, trial = try_filter(problem, logs_of(arguments), progress)
        else:
            runs = logs_of(arguments).runs_and_idle_logs(problem, progress)
        replays = replay(basis, runs, progress=progress)
    alerted = any(each.status in VIOLATIONS for each in replays)
    for each in runs:
        # A bag that lacks the topic that starts runs may hide a run, so it gets no all-clear.
        if each.refusal and not isinstance(each.refusal, NoRun) and not alerted:
            raise each.refusal
    note = not_judged_note(basis, replays)
    if report:
        # matplotlib is slow to load.
        from barrier_ros.report.incident_page import incident_page

        write_atomically(report, incident_page(basis, replays, trial).encode())
    if arguments.json:
        print_json(
            {
                "runs": [_entry(each) for each in replays if not each.run.idle],
                "logs_without_runs": [_entry(each) for each in replays if each.run.idle],
                "status": max((each.status for each in replays), key=STATUSES.index),
                "not_judged_s": sum(each.not_judged_s for each in replays),
                "not_judged": note,
                "filter": trial_as_json(trial) if trial else None,
            }
        )
    else:
        _print_table(replays, note)
        if trial:
            print_trial(problem, trial)
        if report:
            print(f"Report: {report}")
    return int(alerted)


def _entry(each: Replay) -> dict[str, object]:
    return {
        "name": each.run.name,
        "status": each.status,
        "first_alert": each.first_alert,
        "cause": each.worst.cause,
        "notes": each.run.notes,
        "not_judged_s": each.not_judged_s,
        "outside": [
            {
                "position": part.stretch.position,
                "start_ns": part.stretch.start_ns,
                "end_ns": part.stretch.end_ns,
                "samples": len(part.values),
                "status": part.status,
                "cause": part.worst.cause,
            }
            for part in each.outside
            if part.stretch
        ],
    }


def _print_table(replays: Sequence[Replay], not_judged: str) -> None:
    width = max((len(each.run.name) for each in replays), default=0)
    for each in replays:
        events = each.worst.cause if each.status == "UNCOVERED" else ""
        if each.status in VIOLATIONS:
            first = next(alert for alert in each.alerts if alert.status in VIOLATIONS)
            events = "; ".join(
                f"{alert.status} at {each.time_of(alert):.6g} s: {alert.cause}"
                for alert in ([first] if first is each.worst else [first, each.worst])
            )
        elif each.not_judged_s:
            events = "; ".join(filter(None, [events, f"{each.not_judged_s:.6g} s not judged"]))
        print(f"{each.run.name:<{width}}  {each.status:<9}  {events}".rstrip())
    runs = [each for each in replays if not each.run.idle]
    idle = [each for each in replays if each.run.idle]
    for note, count in Counter(note for each in runs for note in each.run.notes).items():
        print(f"Note on {count} of the runs: {note}")
    for note in dict.fromkeys(note for each in idle for note in each.run.notes):
        print(f"Note: {note}")
    if not_judged:
        print(not_judged)
    if runs:
        print(f"{counted(len(runs))}: {_tally(runs)}")
    if idle:
        print(f"{counted(len(idle), 'log')} without a run: {_tally(idle)}")


def _tally(replays: Sequence[Replay]) -> str:
    counts = Counter(each.status for each in replays)
    return ", ".join(f"{counts[status]} {status}" for status in STATUSES if counts[status])
