"""Certification from end to end: runs in, certificate.onnx and report.html out."""

from collections.abc import Sequence
from pathlib import Path

from barrier_ros.certificate.file import save_certificate
from barrier_ros.certificate.model import Certificate
from barrier_ros.errors import InputError
from barrier_ros.files import write_atomically, writing_to
from barrier_ros.problem.model import Problem
from barrier_ros.progress import Progress, silent
from barrier_ros.runs.run import Run

CERTIFICATE_FILE = "certificate.onnx"
REPORT_FILE = "report.html"
KEPT_REPORT_FILE = "certificate-report.html"


def certify(
    problem: Problem,
    runs: Sequence[Run],
    output: Path | str | None = None,
    *,
    progress: Progress = silent,
) -> Certificate:
    """Train a barrier and bound its risk, or raise NoCertificate with the reason.

    With `output`, write the certificate and the report into that folder. A failure writes the
    report too, and keeps an earlier certificate with its own report under another name.
    """
    folder = None if output is None else Path(output)
    if folder is not None and folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is a file; the output must be a folder")
    # torch and matplotlib take seconds to load, so bad input is refused before they do.
    from barrier_ros.synthesis.pipeline import synthesize

    outcome = synthesize(problem, runs, progress)
    if folder is not None:
        from barrier_ros.report.certification import certification_page

        progress("drawing the report", 0, None)
        _write(folder, outcome.certificate, certification_page(outcome))
    if outcome.certificate is None:
        assert outcome.failure is not None
        raise outcome.failure
    return outcome.certificate


def _write(folder: Path, certificate: Certificate | None, page: str) -> None:
    report, kept_report = folder / REPORT_FILE, folder / KEPT_REPORT_FILE
    with writing_to(folder):
        if certificate is not None:
            save_certificate(certificate, folder / CERTIFICATE_FILE)
            kept_report.unlink(missing_ok=True)
        elif (folder / CERTIFICATE_FILE).exists() and report.exists() and not kept_report.exists():
            report.replace(kept_report)
    write_atomically(report, page.encode(errors="replace"))
