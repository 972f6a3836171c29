"""`barrier-ros inspect` shows what a log or a certificate holds."""

import argparse
from collections import Counter
from dataclasses import asdict
from pathlib import Path

from barrier_ros.certificate.certificate import Certificate
from barrier_ros.certificate.claim import (
    assumptions,
    claim,
    mean_risk_statement,
    proved_bounds,
    rounded_up,
)
from barrier_ros.certificate.file import load_certificate
from barrier_ros.cli.console import print_json, progress_bars
from barrier_ros.cli.log_options import add_table_options
from barrier_ros.cli.print_certificate import describe
from barrier_ros.errors import InputError
from barrier_ros.inspect.print_summary import format_summaries, printable
from barrier_ros.inspect.summarize_logs import summarize_logs
from barrier_ros.logs.log_search import LogSearch
from barrier_ros.output_folder import CERTIFICATE_FILE


def configure(parser: argparse.ArgumentParser) -> None:
    """Add this command's arguments to `parser`."""
    parser.add_argument(
        "file", type=Path, help="a bag, a table, a folder of them, or a certificate"
    )
    add_table_options(parser)


def run(arguments: argparse.Namespace) -> int:
    """Describe the file in `arguments`, and return the exit status."""
    path: Path = arguments.file
    if path.suffix.lower() == ".onnx":
        return _show_certificate(path, arguments.json)
    try:
        logs = LogSearch([path]).logs
    except InputError:
        if not (path / CERTIFICATE_FILE).is_file():
            raise
        return _show_certificate(path / CERTIFICATE_FILE, arguments.json)
    with progress_bars() as progress:
        summaries = summarize_logs(
            logs, dict(arguments.table), arguments.msg_path, progress, arguments.jobs
        )
    if arguments.json:
        print_json({"logs": [asdict(summary) for summary in summaries]})
    else:
        print(format_summaries(summaries))
    if errors := [summary.error for summary in summaries if summary.error]:
        raise InputError(f"{len(errors)} of {len(summaries)} logs cannot be read: {errors[0]}")
    return 0


def _show_certificate(path: Path, as_json: bool) -> int:
    certificate = load_certificate(path)
    if as_json:
        print_json(describe(certificate))
    else:
        print("\n".join(map(printable, [f"{path}: certificate", *_lines(certificate)])))
    return 0


def _lines(certificate: Certificate) -> list[str]:
    problem = certificate.problem
    roles = Counter(record.role.replace("_", " ") for record in certificate.runs)
    state = (f"{v.name} ({v.topic} {v.field})" if v.topic else v.name for v in problem.variables)
    facts = {
        "epsilon": f"{rounded_up(certificate.epsilon)} (n = {certificate.n}, k = {certificate.k})",
        "condition": problem.condition,
        "method": f"{problem.method}, extended" if certificate.extension else problem.method,
        "state": ", ".join(state),
        **({"unsafe sets": ", ".join(problem.unsafe)} if problem.unsafe else {}),
        "proved": proved_bounds(certificate),
        "runs": ", ".join(f"{count} {role}" for role, count in roles.items()),
    }
    return [
        *(
            "",
            claim(certificate),
            mean_risk_statement(certificate),
            "",
            "The claim assumes the following:",
        ),
        *(f"  - {assumption}" for assumption in assumptions(certificate)),
        *(f"Warning: {warning}" for warning in certificate.warnings),
        "",
        *(f"{name:<12} {fact}" for name, fact in facts.items()),
    ]
