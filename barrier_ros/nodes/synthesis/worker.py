"""One synthesis, as a process of its own: `python -m ... FOLDER PROBLEM RUNS...`.

It writes the certificate and the report into FOLDER, and tells of itself in FOLDER/status.json.
"""

import json
import sys
import time
from pathlib import Path

from barrier_ros.errors import BarrierError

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


def main() -> int:
    # The node imports this module too, and must stay light.
    from barrier_ros.api import certify
    from barrier_ros.certificate.statement import assumptions, claim
    from barrier_ros.logs.all_runs import read_runs
    from barrier_ros.problem.loading.loader import load_problem

    folder, problem_path, *logs = map(Path, sys.argv[1:])
    status = _Status(folder)
    try:
        problem = load_problem(problem_path)
        # Reading processes of its own could outlive a worker that is killed.
        runs = read_runs(problem, logs, jobs=1, progress=status.progress)
        certificate = certify(problem, runs, folder, progress=status.progress)
    except BarrierError as error:
        status.write(error=error.line)
        return error.exit_status
    status.write(
        claim=claim(certificate),
        assumptions="\n".join(assumptions(certificate)),
        warnings="\n".join(certificate.warnings),
        epsilon=certificate.epsilon,
        confidence=certificate.confidence,
        runs=len(runs),
        n=certificate.n,
        k=certificate.k,
    )
    return 0


if __name__ == "__main__":
    sys.exit(main())
