"""Prints a new certificate for `certify` and `extend`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from barrier_ros.certificate.certificate import Certificate, RunRecord
from barrier_ros.certificate.claim import (
    assumptions,
    claim,
    mean_risk,
    mean_risk_statement,
    proved_bounds,
    rounded_up,
    sampled_entry_statement,
)
from barrier_ros.certificate.file import metadata
from barrier_ros.certificate.independence_wording import counting_sentence
from barrier_ros.output_folder import CERTIFICATE_FILE, REPORT_FILE

_MAX_LISTED = 10


def as_json(certificate: Certificate, output: Path, notes: Sequence[str]) -> dict[str, Any]:
    """Return the `--json` result for a `certificate` in `output`, with the reader's `notes`."""
    return {
        "certificate": str(output / CERTIFICATE_FILE),
        "report": str(output / REPORT_FILE),
        **describe(certificate),
        "notes": notes,
    }


def describe(certificate: Certificate) -> dict[str, Any]:
    """Return the claim of `certificate`, its metadata and its assumptions, as `--json` has them."""
    return {
        "claim": claim(certificate),
        **metadata(certificate),
        "assumptions": assumptions(certificate),
        "mean_risk": mean_risk(certificate),
        "mean_risk_statement": mean_risk_statement(certificate),
    }


def show_certificate(certificate: Certificate, notes: Sequence[str]) -> None:
    """Print the claim of `certificate`, its assumptions, notable runs and the reader's `notes`."""
    problem, extension = certificate.problem, certificate.extension
    runs = "fresh runs (extended" if extension else f"runs ({problem.method}"
    print(claim(certificate))
    print(
        f"\nε = {rounded_up(certificate.epsilon)} from k = {certificate.k} of n = {certificate.n} "
        f"{runs}, {problem.condition}). Proved: {proved_bounds(certificate)}."
    )
    if counting := counting_sentence(certificate):
        print(counting)
    print(mean_risk_statement(certificate))
    print(sampled_entry_statement(certificate))
    print("\nThe claim assumes the following:")
    for assumption in assumptions(certificate):
        print(f"  - {assumption}")
    records = certificate.runs[extension.made_from if extension else 0 :]
    show_list("Runs that violate", [_violation(record) for record in records if record.violates])
    show_list("Runs not counted", [f"{r.name} {r.reason}" for r in records if r.violates is None])
    show_list("Notes from reading", notes)
    for warning in certificate.warnings:
        print(f"\nWarning: {warning}")


def _violation(record: RunRecord) -> str:
    why = "skipped in a chain" if record.role == "skipped" else f"set aside for {record.role}"
    aside = "" if record.counts_in_k else f" ({why}, so not in k)"
    return f"{record.name} {record.reason}{aside}"


def show_list(title: str, lines: Sequence[str]) -> None:
    """Print the first few `lines` under a `title`, or nothing if there are none."""
    if not lines:
        return
    print(f"\n{title} ({len(lines)}):")
    for line in lines[:_MAX_LISTED]:
        print(f"  - {line}")
    if len(lines) > _MAX_LISTED:
        print(f"  - and {len(lines) - _MAX_LISTED} more: see the report, or use --json")
