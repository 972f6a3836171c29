"""`certify` and `extend`: from runs to certificate.onnx and report.html."""

from collections.abc import Iterable, Sequence
from os import PathLike
from pathlib import Path

from barrier_ros.certificate.certificate import Certificate, Outcome
from barrier_ros.certificate.file import load_certificate, to_bytes
from barrier_ros.errors import InputError
from barrier_ros.extension.overwrite_check import latest_extension, refuse_to_lose_runs
from barrier_ros.logs.read_runs import Logs
from barrier_ros.output_folder import OutputFolder
from barrier_ros.problem.model import Copies, Problem
from barrier_ros.progress import Progress, silent
from barrier_ros.runs.run import Run
from barrier_ros.state.remap import Remap


def certify(
    problem: Problem,
    runs: Sequence[Run],
    output: Path | str | None = None,
    *,
    progress: Progress = silent,
) -> Certificate:
    """Train a barrier certificate on recorded runs, and bound its risk.

    Args:
        problem: The state, the sets and the settings.
        runs: Every run that was recorded for this certificate.
        output: A folder for the certificate and the report. A failure writes the report too, and
            keeps an earlier certificate with a copy of its own report.
        progress: A function that is called with the stage, the steps done and their total.

    Returns:
        The certificate.

    Raises:
        NoCertificate: The runs support no claim. It gives the cause and advice.
        InputError: The runs or the output folder cannot be used, or another process wrote a
            certificate there during this call.
    """
    return certify_into(_output_folder(output), problem, runs, progress)


def certify_into(
    folder: OutputFolder | None, problem: Problem, runs: Sequence[Run], progress: Progress
) -> Certificate:
    """Do the work of `certify`, for a `folder` that was opened before `runs` were read."""
    # torch and matplotlib take seconds to load, so bad input is refused before they do.
    from barrier_ros.synthesis.pipeline import synthesize

    outcome = synthesize(problem, runs, progress)
    if folder:
        files = _files(outcome, progress)
        with folder.locked():
            folder.write(*files)
    if outcome.certificate is None:
        assert outcome.failure is not None
        raise outcome.failure
    return outcome.certificate


def extend(
    certificate: Certificate | Path | str,
    runs: Iterable[Run] | Iterable[Path | str] | Path | str,
    output: Path | str | None = None,
    *,
    copies: Copies | None = None,
    jobs: int | None = None,
    msg_paths: Sequence[Path] = (),
    remap: Remap | None = None,
    scheduler: str | None = None,
    progress: Progress = silent,
) -> Certificate:
    """Compute a certificate's risk bound ε again from fresh runs, with the same barrier.

    The new ε can be better or worse than the old one.

    Args:
        certificate: The certificate, or the path of its file.
        runs: Every run since the certificate was made, or the paths of their logs. Runs that the
            certificate already lists do not count again. With paths, only a few runs are held in
            memory at a time.
        output: A folder for the new certificate and its report. If another process extends the
            same certificate there during this call, the result has the runs of both.
        copies: Whether equal runs are one recording ("merge") or separate runs ("keep"), where
            their stamps do not show it. It overrides the problem's setting.
        jobs, msg_paths, remap, scheduler: How to read paths, as in `read_runs`.
        progress: A function that is called with the stage, the steps done and their total.

    Returns:
        The extended certificate.

    Raises:
        NoCertificate: There is no fresh run, or the runs contradict the certificate.
        InputError: An argument or a log cannot be used.
    """
    if copies not in (None, "merge", "keep"):
        raise InputError(f"copies: must be 'merge' or 'keep', but is {copies!r}")
    folder = _output_folder(output)
    if not isinstance(certificate, Certificate):
        certificate = load_certificate(certificate)
    given = [runs] if isinstance(runs, str | PathLike) else list(runs)
    loaded = [run for run in given if isinstance(run, Run)]
    paths = [Path(path) for path in given if not isinstance(path, Run)]
    if loaded and (paths or scheduler or remap):
        raise InputError("give extend either Run objects, or paths and how to read them")
    logs = Logs(paths, jobs, msg_paths, remap, scheduler)
    _, outcome = extend_into(folder, certificate, logs if paths else loaded, copies, progress)
    assert outcome.certificate
    return outcome.certificate


def extend_into(
    folder: OutputFolder | None,
    certificate: Certificate,
    runs: Sequence[Run] | Logs,
    copies: Copies | None,
    progress: Progress,
) -> tuple[Certificate, Outcome]:
    """Do the work of `extend`, for a `folder` that was opened before `certificate` was read.

    Return the certificate that was extended, and the outcome, which includes the reader's notes.
    """
    from barrier_ros.extension.evaluate_batch import evaluate_runs
    from barrier_ros.extension.pipeline import extend_certificate, refuse_unproved

    refuse_unproved(certificate)
    batch = evaluate_runs(certificate, runs, progress)
    outcome = extend_certificate(certificate, batch, copies)
    if folder is None:
        return certificate, outcome
    with folder.locked():
        if folder.changed and (latest := latest_extension(folder.certificate, certificate)):
            # The barrier is the same, so the verdicts on the runs are too.
            certificate, outcome = latest, extend_certificate(latest, batch, copies)
            folder.accept_change()
        assert outcome.certificate
        refuse_to_lose_runs(folder.certificate, outcome.certificate)
        folder.write(*_files(outcome, progress))
    return certificate, outcome


def _output_folder(output: Path | str | None) -> OutputFolder | None:
    return None if output is None else OutputFolder(output)


def _files(outcome: Outcome, progress: Progress) -> tuple[bytes | None, bytes]:
    """Return the content of the certificate, if there is one, and of the report."""
    from barrier_ros.report.certification_page import certification_page

    progress("drawing the report", 0, None)
    content = to_bytes(outcome.certificate) if outcome.certificate else None
    return content, certification_page(outcome, content).encode(errors="replace")
