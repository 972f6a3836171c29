"""Runs one synthesis in its own process: `python -m ... TASK FOLDER START OUTPUT RUNS...`.

START is a problem to certify or a certificate to extend. The worker writes the certificate and
the report into FOLDER, for the node to move to OUTPUT. Its status goes to FOLDER/status.json.
"""

import json
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from barrier_ros.errors import BarrierError
from barrier_ros.output_folder import CERTIFICATE_FILE, REPORT_FILE
from barrier_ros.progress import Progress

if TYPE_CHECKING:
    from barrier_ros.certificate.certificate import Certificate

Task = Literal["certify", "extend"]

STATUS_FILE = "status.json"
_PROGRESS_PERIOD_S = 0.2


class _Status:
    """The status file in `folder`, which the node reads."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / STATUS_FILE
        self._stage = ""
        self._due = 0.0

    def write(self, **values: object) -> None:
        """Replace the file's content with `values` in one step."""
        partial = self._path.with_suffix(".part")
        partial.write_text(json.dumps(values))
        partial.replace(self._path)

    def progress(self, stage: str, done: int, total: int | None) -> None:
        """Write that `done` of `total` steps of `stage` are done, a few times a second at most."""
        if stage != self._stage or time.monotonic() >= self._due:
            self._stage, self._due = stage, time.monotonic() + _PROGRESS_PERIOD_S
            self.write(stage=stage, done=done, total=total or "unknown")


def _certify(problem: Path, logs: list[Path], folder: Path, progress: Progress) -> "Certificate":
    from barrier_ros import certify, load_problem, read_runs

    loaded = load_problem(problem)
    # With more jobs, the reading processes could outlive a worker that is killed.
    runs = read_runs(loaded, logs, jobs=1, progress=progress)
    return certify(loaded, runs, folder, progress=progress)


def _extend(
    start: Path, latest: Path, logs: list[Path], folder: Path, progress: Progress
) -> "Certificate":
    """Extend `latest` if it continues `start`, so that old logs can be moved away, else `start`."""
    from barrier_ros import api, load_certificate
    from barrier_ros.extension.overwrite_check import latest_extension, refuse_to_lose_runs

    given = load_certificate(start)
    base = latest_extension(latest, given) or given
    certificate = api.extend(base, logs, folder, jobs=1, progress=progress)
    refuse_to_lose_runs(latest, certificate)
    return certificate


def main() -> int:
    """Run the task on the command line, and return the exit status."""
    # The node imports this module too, and must not load the heavy packages.
    from barrier_ros.certificate.claim import assumptions, claim

    task, (folder, start, output, *logs) = sys.argv[1], map(Path, sys.argv[2:])
    status = _Status(folder)
    try:
        if task == "extend":
            certificate = _extend(start, output / CERTIFICATE_FILE, logs, folder, status.progress)
        else:
            certificate = _certify(start, logs, folder, status.progress)
    except BarrierError as error:
        if task == "extend":
            (folder / REPORT_FILE).unlink(missing_ok=True)
        status.write(error=error.line)
        return error.exit_status
    status.write(
        claim=claim(certificate),
        assumptions="\n".join(assumptions(certificate)),
        warnings="\n".join(certificate.warnings),
        epsilon=certificate.epsilon,
        confidence=certificate.confidence,
        runs=len(certificate.runs),
        n=certificate.n,
        k=certificate.k,
    )
    return 0


if __name__ == "__main__":
    sys.exit(main())
