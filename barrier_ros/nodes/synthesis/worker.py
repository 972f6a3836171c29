"""One synthesis, as a process of its own: `python -m ... TASK FOLDER START OUTPUT RUNS...`.

START is a problem to certify or a certificate to extend. It writes the certificate and the report
into FOLDER, for the node to move to OUTPUT, and tells of itself in FOLDER/status.json.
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
    def __init__(self, folder: Path) -> None:
        self._path = folder / STATUS_FILE
        self._stage = ""
        self._due = 0.0

    def write(self, **values: object) -> None:
        scratch = self._path.with_suffix(".part")
        scratch.write_text(json.dumps(values))
        scratch.replace(self._path)

    def progress(self, stage: str, done: int, total: int | None) -> None:
        if stage != self._stage or time.monotonic() >= self._due:
            self._stage, self._due = stage, time.monotonic() + _PROGRESS_PERIOD_S
            self.write(stage=stage, done=done, total=total or "unknown")


def _certify(problem: Path, logs: list[Path], folder: Path, progress: Progress) -> "Certificate":
    from barrier_ros import certify, load_problem, read_runs

    stated = load_problem(problem)
    # Reading processes of its own could outlive a worker that is killed.
    runs = read_runs(stated, logs, jobs=1, progress=progress)
    return certify(stated, runs, folder, progress=progress)


def _extend(
    start: Path, latest: Path, logs: list[Path], folder: Path, progress: Progress
) -> "Certificate":
    """Go on from the last result where there is one, so that old logs may be moved away."""
    from barrier_ros import api, load_certificate
    from barrier_ros.extension.overwrite_check import extension_at, refuse_to_lose_runs

    given = load_certificate(start)
    later = extension_at(latest, given)
    if not (later and {run.hash for run in given.runs} <= {run.hash for run in later.runs}):
        later = given
    certificate = api.extend(later, logs, folder, jobs=1, progress=progress)
    refuse_to_lose_runs(latest, certificate)
    return certificate


def main() -> int:
    # The node imports this module too, and must stay light.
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
