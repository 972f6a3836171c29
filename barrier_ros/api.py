"""Certification from end to end: runs in, certificate.onnx and report.html out."""

from collections.abc import Sequence
from pathlib import Path

from barrier_ros.certificate.contents import Certificate
from barrier_ros.certificate.file import to_bytes
from barrier_ros.errors import InputError
from barrier_ros.output import write_output
from barrier_ros.problem.model import Problem
from barrier_ros.progress import Progress, silent
from barrier_ros.runs.run import Run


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
        report = certification_page(outcome).encode(errors="replace")
        write_output(folder, to_bytes(outcome.certificate) if outcome.certificate else None, report)
    if outcome.certificate is None:
        assert outcome.failure is not None
        raise outcome.failure
    return outcome.certificate
