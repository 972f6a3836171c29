"""barrier-ros certify"""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from barrier_ros import api
from barrier_ros.certificate.contents import Certificate, RunRecord
from barrier_ros.certificate.file import metadata
from barrier_ros.certificate.statement import (
    assumptions,
    claim,
    proved_bounds,
    rounded_up,
    sampled_entry_statement,
)
from barrier_ros.cli.console import print_json, progress_bars
from barrier_ros.cli.options import add_output, add_runs, read_logs
from barrier_ros.errors import NOW_PILOTS, NoCertificate
from barrier_ros.full_install import TO_DRAW, TO_TRAIN, require
from barrier_ros.output import CERTIFICATE_FILE, REPORT_FILE
from barrier_ros.problem.loading.loader import load_problem
from barrier_ros.runs.ledger import account_for_all
from barrier_ros.runs.run import Run
from barrier_ros.synthesis.faults import find_faults

_MOST_LISTED = 10
_NOTABLE_SHARE = 0.05


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("problem", type=Path, metavar="PROBLEM", help="the problem file")
    add_runs(parser)
    add_output(parser, f"the folder for {CERTIFICATE_FILE} and {REPORT_FILE}")


def run(arguments: argparse.Namespace) -> int:
    require(*TO_TRAIN, *TO_DRAW)
    problem = load_problem(arguments.problem)
    output: Path = arguments.output
    try:
        with progress_bars() as progress:
            runs = read_logs(problem, arguments, progress)
            certificate = api.certify(problem, runs, output, progress=progress)
    except NoCertificate as failure:
        _show_failure(failure, output, as_json=arguments.json)
        raise
    if arguments.json:
        print_json(
            {
                "certificate": str(output / CERTIFICATE_FILE),
                "report": str(output / REPORT_FILE),
                "claim": claim(certificate),
                **metadata(certificate),
                "assumptions": assumptions(certificate),
                "notes": _notes(runs),
            }
        )
    else:
        _show(certificate, runs)
        print(f"\nWrote {output / CERTIFICATE_FILE} and {output / REPORT_FILE}")
    return 0


def _show_failure(failure: NoCertificate, output: Path, *, as_json: bool) -> None:
    """The cause itself goes to standard error, as every error does."""
    report, earlier = output / REPORT_FILE, output / CERTIFICATE_FILE
    if as_json:
        result: dict[str, Any] = {"certificate": None, "report": str(report)}
        result |= {"cause": failure.cause, "advice": failure.advice, "runs": failure.runs}
        faults = [{"cause": cause, "advice": advice} for cause, advice in failure.faults]
        print_json(result | {"faults": faults})
        return
    print(f"No certificate. See {report}")
    _list("What is wrong", [f"{cause}.\n    Mend: {advice}." for cause, advice in failure.faults])
    _list("Runs involved", failure.runs)
    if earlier.exists():
        print(f"{earlier} is an earlier certificate, and is unchanged.")


def _show(certificate: Certificate, runs: Sequence[Run]) -> None:
    problem = certificate.problem
    print(claim(certificate))
    print(
        f"\nε = {rounded_up(certificate.epsilon)} from k = {certificate.k} of n = {certificate.n} "
        f"runs ({problem.method}, {problem.condition}). Proved: {proved_bounds(certificate)}."
    )
    print(sampled_entry_statement(certificate))
    print("\nThe claim rests on this:")
    for assumption in assumptions(certificate):
        print(f"  - {assumption}")
    records = certificate.runs
    _list("Runs that violate", [_violation(record) for record in records if record.violates])
    _list("Runs not counted", [f"{r.name} {r.reason}" for r in records if r.violates is None])
    _list("Notes from reading", _notes(runs))
    for warning in certificate.warnings:
        print(f"\nWarning: {warning}")
    _show_mends(certificate, runs)


def _show_mends(certificate: Certificate, runs: Sequence[Run]) -> None:
    """Where so many runs violate that a setting is the likelier cause."""
    names = {record.name for record in certificate.runs if record.violates}
    if len(names) < max(2, _NOTABLE_SHARE * len(certificate.runs)):
        return
    accounts = account_for_all(certificate.problem, [run for run in runs if run.name in names])
    if faults := find_faults(certificate.problem, accounts):
        _list("What raises ε", [f"{fault.cause}.\n    Mend: {fault.advice}." for fault in faults])
        print(f"{NOW_PILOTS}.")


def _violation(record: RunRecord) -> str:
    aside = "" if record.counts_in_k else f" (set aside for {record.role}, so not in k)"
    return f"{record.name} {record.reason}{aside}"


def _notes(runs: Sequence[Run]) -> list[str]:
    """Each note once, with the runs that it is about."""
    names: dict[str, list[str]] = {}
    for each in runs:
        for note in each.notes:
            names.setdefault(note, []).append(each.name)
    return [
        f"{who[0]}{f' and {len(who) - 1} more' if len(who) > 1 else ''}: {note}"
        for note, who in names.items()
    ]


def _list(title: str, lines: Sequence[str]) -> None:
    if not lines:
        return
    print(f"\n{title} ({len(lines)}):")
    for line in lines[:_MOST_LISTED]:
        print(f"  - {line}")
    if len(lines) > _MOST_LISTED:
        print(f"  - and {len(lines) - _MOST_LISTED} more: see the report, or use --json")
