"""From end to end: runs in, certificate.onnx and report.html out."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from os import PathLike
from pathlib import Path

from barrier_ros.barrier.onnx_graph import to_model
from barrier_ros.certificate.certificate import Certificate, Outcome
from barrier_ros.certificate.file import load_certificate, to_bytes
from barrier_ros.errors import InputError
from barrier_ros.logs.read_runs import Logs
from barrier_ros.output_folder import CERTIFICATE_FILE, write_output
from barrier_ros.problem.model import Copies, Problem
from barrier_ros.progress import Progress, silent
from barrier_ros.runs.duplicates.fingerprint import has_wall_clock, unpack_fingerprints
from barrier_ros.runs.run import Run
from barrier_ros.state.remap import Remap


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
    folder = _folder(output)
    # torch and matplotlib take seconds to load, so bad input is refused before they do.
    from barrier_ros.synthesis.pipeline import synthesize

    outcome = synthesize(problem, runs, progress)
    _write(outcome, folder, progress)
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
    """The same B, with ε from the runs that the certificate has not seen, better or worse.

    Give every run since it was made. Paths are read as by `read_runs`, but only a few runs are held
    at a time. With `output`, write the certificate and the report into that folder.
    """
    if copies not in (None, "merge", "keep"):
        raise InputError(f"copies: must be 'merge' or 'keep', but is {copies!r}")
    if not isinstance(certificate, Certificate):
        certificate = load_certificate(certificate)
    given = [runs] if isinstance(runs, str | PathLike) else list(runs)
    whole = [run for run in given if isinstance(run, Run)]
    paths = [Path(path) for path in given if not isinstance(path, Run)]
    if whole and (paths or scheduler or remap):
        raise InputError("give extend either runs that are read, or paths and how to read them")
    logs = Logs(paths, jobs, msg_paths, remap, scheduler)
    outcome = extension(certificate, logs if paths else whole, output, copies, progress)
    assert outcome.certificate
    return outcome.certificate


def extension(
    certificate: Certificate,
    runs: Sequence[Run] | Logs,
    output: Path | str | None,
    copies: Copies | None = None,
    progress: Progress = silent,
) -> Outcome:
    """`extend`, with what reading has noted."""
    from barrier_ros.extension.evaluate_batch import evaluate_runs
    from barrier_ros.extension.pipeline import extend_certificate, refuse_unproved

    folder = _folder(output)
    refuse_unproved(certificate)
    outcome = extend_certificate(certificate, evaluate_runs(certificate, runs, progress), copies)
    if folder is not None and outcome.certificate:
        refuse_to_lose_runs(folder / CERTIFICATE_FILE, outcome.certificate)
    _write(outcome, folder, progress)
    return outcome


def extension_at(path: Path, certificate: Certificate) -> Certificate | None:
    """The certificate in that file, if it is an extension with this one's B."""
    try:
        found = load_certificate(path)
    except InputError:
        return None
    same = found.extension and to_model(found.barrier) == to_model(certificate.barrier)
    return found if same and found.problem.document == certificate.problem.document else None


def refuse_to_lose_runs(path: Path, certificate: Certificate) -> None:
    """To extend the first certificate by each night's runs alone would forget the nights before."""
    if not (earlier := extension_at(path, certificate)):
        return
    lost = Counter(key for key, counts in _run_keys(earlier) if counts)
    lost -= Counter(key for key, _ in _run_keys(certificate))
    if lost:
        raise InputError(
            f"{path}: counts {lost.total():,} fresh runs that the new certificate would lack, and "
            "every run since B was made must count; extend that one instead"
        )


def _run_keys(certificate: Certificate) -> Iterator[tuple[int | str, bool]]:
    """Each run's date, which stays when its log grows, or else its hash; and whether it is in n."""
    sketches = unpack_fingerprints(certificate.sketches, len(certificate.runs))
    dates = (sketches["start_ns"] * has_wall_clock(sketches)).tolist()
    return (
        (d or run.hash, run.counts_in_n) for d, run in zip(dates, certificate.runs, strict=True)
    )


def _folder(output: Path | str | None) -> Path | None:
    folder = None if output is None else Path(output)
    if folder is not None and folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is a file; the output must be a folder")
    return folder


def _write(outcome: Outcome, folder: Path | None, progress: Progress) -> None:
    if folder is None:
        return
    from barrier_ros.report.certification import certification_page

    progress("drawing the report", 0, None)
    content = to_bytes(outcome.certificate) if outcome.certificate else None
    write_output(folder, content, certification_page(outcome, content).encode(errors="replace"))
