"""Keeps a new extension from replacing one that counts runs which the new one lacks."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from barrier_ros.barrier.onnx_graph import to_model
from barrier_ros.certificate.certificate import Certificate
from barrier_ros.certificate.file import load_certificate
from barrier_ros.errors import InputError
from barrier_ros.runs.duplicates.fingerprint import has_wall_clock, unpack_fingerprints


def _extension_at(path: Path, certificate: Certificate) -> Certificate | None:
    """Return the certificate at `path` if it extends the barrier of `certificate`, else None."""
    try:
        found = load_certificate(path)
    except InputError:
        return None
    same = found.extension and to_model(found.barrier) == to_model(certificate.barrier)
    return found if same and found.problem.document == certificate.problem.document else None


def latest_extension(path: Path, certificate: Certificate) -> Certificate | None:
    """Return the certificate at `path` if it extends `certificate` with all its runs, or None."""
    found = _extension_at(path, certificate)
    has_all = found and {run.hash for run in certificate.runs} <= {run.hash for run in found.runs}
    return found if has_all else None


def refuse_to_lose_runs(path: Path, certificate: Certificate) -> None:
    """Raise an InputError if the extension at `path` counts runs that `certificate` lacks.

    That happens when the first certificate is extended by only the newest runs each time.
    """
    if not (earlier := _extension_at(path, certificate)):
        return
    lost = Counter(key for key, counts in _run_keys(earlier) if counts)
    lost -= Counter(key for key, _ in _run_keys(certificate))
    if lost:
        raise InputError(
            f"{path}: counts {lost.total():,} fresh runs that the new certificate would lack, and "
            "every run since B was made must count; extend that one instead"
        )


def _run_keys(certificate: Certificate) -> Iterator[tuple[int | str, bool]]:
    """Yield a key for each run, and whether the run counts in n.

    The key is the run's start on the wall clock, which stays when its log grows, or else its hash.
    """
    sketches = unpack_fingerprints(certificate.sketches, len(certificate.runs))
    dates = (sketches["start_ns"] * has_wall_clock(sketches)).tolist()
    return (
        (d or run.hash, run.counts_in_n) for d, run in zip(dates, certificate.runs, strict=True)
    )
