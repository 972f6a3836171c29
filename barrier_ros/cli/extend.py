"""`barrier-ros extend` updates a certificate's risk bound with fresh runs."""

import argparse
from pathlib import Path

from barrier_ros import api
from barrier_ros.certificate.certificate import Certificate
from barrier_ros.certificate.claim import rounded_up
from barrier_ros.certificate.file import load_certificate
from barrier_ros.cli.console import print_json, progress_bars
from barrier_ros.cli.log_options import add_output, add_runs, logs_of
from barrier_ros.cli.print_certificate import as_json, show_certificate
from barrier_ros.optional_dependencies import PLOTTING_PACKAGES, require
from barrier_ros.output_folder import CERTIFICATE_FILE, REPORT_FILE, OutputFolder
from barrier_ros.text import counted


def configure(parser: argparse.ArgumentParser) -> None:
    """Add this command's arguments to `parser`."""
    parser.add_argument("certificate", type=Path, metavar="CERTIFICATE")
    add_runs(
        parser, about="every run since the certificate was made; runs that it lists are skipped"
    )
    add_output(parser, f"the folder for {CERTIFICATE_FILE} and {REPORT_FILE}; may be its own")
    parser.add_argument(
        "--copies",
        choices=("merge", "keep"),
        help="count equal runs once (merge) or separately (keep), where their stamps do not show"
        " which is right (default: the problem's setting)",
    )


def run(arguments: argparse.Namespace) -> int:
    """Extend the certificate in `arguments`, print the result, and return the exit status."""
    require(*PLOTTING_PACKAGES)
    output: Path = arguments.output
    folder = OutputFolder(output)
    given = load_certificate(arguments.certificate)
    with progress_bars() as progress:
        before, outcome = api.extend_into(
            folder, given, logs_of(arguments), arguments.copies, progress
        )
    after = outcome.certificate
    assert after
    notes = [f"{note} ({counted(count)})" for note, count in outcome.notes.most_common()]
    if arguments.json:
        print_json(as_json(after, output, notes) | {"added": _added(before, after)})
        return 0
    show_certificate(after, notes)
    print(
        f"\nAdded {counted(_added(before, after), 'fresh run')}; ε was "
        f"{rounded_up(before.epsilon)}. Runs that the certificate had seen did not count again."
    )
    print(f"Wrote {output / CERTIFICATE_FILE} and {output / REPORT_FILE}")
    return 0


def _added(before: Certificate, after: Certificate) -> int:
    return after.n - (before.n if before.extension else 0)
