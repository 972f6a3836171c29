"""`barrier-ros certify` trains a certificate on recorded runs."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from barrier_ros import api
from barrier_ros.certificate.certificate import Certificate
from barrier_ros.cli.console import print_json, progress_bars
from barrier_ros.cli.log_options import add_output, add_runs, logs_of
from barrier_ros.cli.print_certificate import as_json, show_certificate, show_list
from barrier_ros.diagnostics.group_by_cause import find_faults
from barrier_ros.errors import DO_NOT_REUSE_RUNS, NoCertificate
from barrier_ros.optional_dependencies import PLOTTING_PACKAGES, TRAINING_PACKAGES, require
from barrier_ros.output_folder import CERTIFICATE_FILE, REPORT_FILE, OutputFolder
from barrier_ros.problem.loading.loader import load_problem
from barrier_ros.runs.consistency import classify_runs
from barrier_ros.runs.run import Run

_NOTABLE_FRACTION = 0.05


def configure(parser: argparse.ArgumentParser) -> None:
    """Add this command's arguments to `parser`."""
    parser.add_argument("problem", type=Path, metavar="PROBLEM", help="the problem file")
    add_runs(parser)
    add_output(parser, f"the folder for {CERTIFICATE_FILE} and {REPORT_FILE}")


def run(arguments: argparse.Namespace) -> int:
    """Certify the runs in `arguments`, print the result, and return the exit status."""
    require(*TRAINING_PACKAGES, *PLOTTING_PACKAGES)
    problem = load_problem(arguments.problem)
    output: Path = arguments.output
    folder = OutputFolder(output)
    try:
        with progress_bars() as progress:
            runs = logs_of(arguments).runs(problem, progress)
            certificate = api.certify_into(folder, problem, runs, progress)
    except NoCertificate as failure:
        _show_failure(failure, output, in_json=arguments.json)
        raise
    if arguments.json:
        print_json(as_json(certificate, output, _notes(runs)))
    else:
        show_certificate(certificate, _notes(runs))
        _show_likely_causes(certificate, runs)
        print(f"\nWrote {output / CERTIFICATE_FILE} and {output / REPORT_FILE}")
    return 0


def _show_failure(failure: NoCertificate, output: Path, *, in_json: bool) -> None:
    """Print the details. `main` prints the cause itself to standard error."""
    report, earlier = output / REPORT_FILE, output / CERTIFICATE_FILE
    if in_json:
        result: dict[str, Any] = {"certificate": None, "report": str(report)}
        result |= {"cause": failure.cause, "advice": failure.advice, "runs": failure.runs}
        faults = [{"cause": cause, "advice": advice} for cause, advice in failure.faults]
        print_json(result | {"faults": faults})
        return
    print(f"No certificate. See {report}")
    show_list(
        "What is wrong", [f"{cause}.\n    Fix: {advice}." for cause, advice in failure.faults]
    )
    show_list("Runs involved", failure.runs)
    if earlier.exists():
        print(f"{earlier} is an earlier certificate, and is unchanged.")


def _show_likely_causes(certificate: Certificate, runs: Sequence[Run]) -> None:
    """Print likely causes if so many runs violate that a setting is probably wrong."""
    names = {record.name for record in certificate.runs if record.violates}
    if len(names) < max(2, _NOTABLE_FRACTION * len(certificate.runs)):
        return
    classified_runs = classify_runs(certificate.problem, [run for run in runs if run.name in names])
    if faults := find_faults(certificate.problem, classified_runs):
        show_list(
            "What raises ε", [f"{fault.cause}.\n    Fix: {fault.advice}." for fault in faults]
        )
        print(f"{DO_NOT_REUSE_RUNS}.")


def _notes(runs: Sequence[Run]) -> list[str]:
    """Return each of the reader's notes once, with the runs that it is about."""
    names: dict[str, list[str]] = {}
    for each in runs:
        for note in each.notes:
            names.setdefault(note, []).append(each.name)
    return [
        f"{who[0]}{f' and {len(who) - 1} more' if len(who) > 1 else ''}: {note}"
        for note, who in names.items()
    ]
