"""`barrier-ros verify` checks a certificate again."""

import argparse
from dataclasses import asdict
from pathlib import Path

from barrier_ros.certificate.claim import claim, mean_risk_statement
from barrier_ros.certificate.file import DamagedCertificate, load_certificate
from barrier_ros.cli.console import print_json, progress_bars
from barrier_ros.cli.log_options import add_runs, logs_of
from barrier_ros.verification import Check, Verification, verify


def configure(parser: argparse.ArgumentParser) -> None:
    """Add this command's arguments to `parser`."""
    parser.add_argument("certificate", type=Path, metavar="CERTIFICATE")
    add_runs(parser, "*", "all the runs that it was made from; if it is extended, the fresh ones")


def run(arguments: argparse.Namespace) -> int:
    """Verify the certificate in `arguments`. Return 1 if a check fails, and else 0."""
    try:
        certificate = load_certificate(arguments.certificate)
    except DamagedCertificate as damage:
        return _show(Verification((Check("file", "failed", str(damage)),)), "", arguments.json)
    with progress_bars() as progress:
        runs = logs_of(arguments) if arguments.runs else None
        verification = verify(certificate, runs, progress=progress)
    stated = f"{claim(certificate)}\n{mean_risk_statement(certificate)}"
    return _show(verification, stated, arguments.json)


def _show(verification: Verification, stated: str, as_json: bool) -> int:
    result = verification.result
    if as_json:
        print_json({"result": result, **asdict(verification)})
    else:
        for check in verification.checks:
            print(f"{check.name}: {check.result}: {check.detail}")
        for warning in verification.warnings:
            print(f"\nWarning: {warning}")
        endings = {
            "passed": f"The checks that were made passed. The certificate states:\n{stated}",
            "failed": "FAILED. Do not rely on this certificate.",
        }
        unsure = (
            "The other checks passed, but the training is not reproducible here: ε is unconfirmed."
        )
        print(f"\n{endings.get(result, unsure)}")
    return int(result == "failed")
