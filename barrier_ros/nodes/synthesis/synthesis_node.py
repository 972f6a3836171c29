"""The synthesis node. A child process does the work, so that the node can always answer."""

import json
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from rclpy.node import Node

from barrier_ros.errors import InputError
from barrier_ros.nodes.common.child_process import ChildProcess
from barrier_ros.nodes.common.diagnostics import ERROR, OK, WARN, Diagnostics, Report, steady_timer
from barrier_ros.nodes.common.parameters import Parameters
from barrier_ros.nodes.common.services import serve
from barrier_ros.nodes.synthesis.worker import STATUS_FILE, Task
from barrier_ros.optional_dependencies import PLOTTING_PACKAGES, TRAINING_PACKAGES, require
from barrier_ros.output_folder import CERTIFICATE_FILE, REPORT_FILE, OutputFolder
from barrier_ros.problem.loading.loader import load_problem


class _Job:
    """A worker process and its temporary folder. Only the node writes to the real output folder."""

    def __init__(self, task: Task, start: Path, output: Path, logs: list[Path]) -> None:
        self.output = OutputFolder(output)
        self._temporary = TemporaryDirectory(prefix="barrier_synthesis_")
        self.folder = Path(self._temporary.name)
        arguments = [task, *(str(path) for path in (self.folder, start, output, *logs))]
        self.worker = ChildProcess("synthesis.worker", arguments, self.folder / "log")

    def status(self) -> dict[str, Any]:
        """Return the worker's newest status, which is empty at first."""
        path = self.folder / STATUS_FILE
        return json.loads(path.read_text()) if path.exists() else {}

    def close(self) -> None:
        """End the worker, and delete its folder."""
        self.worker.end(grace_s=0.5)
        self._temporary.cleanup()


class SynthesisNode(Node):
    """Offers ~/synthesize, ~/extend and ~/cancel, and reports its progress on /diagnostics."""

    def __init__(self) -> None:
        super().__init__("barrier_synthesis")
        parameters = Parameters(self)
        given = parameters.text("certificate", "the certificate that ~/extend starts from")
        description = "the problem file, which is read again for each synthesis"
        needs_problem = not given or parameters.text("problem", description)
        require(*(TRAINING_PACKAGES if needs_problem else ()), *PLOTTING_PACKAGES)
        self._problem = parameters.path("problem", description) if needs_problem else None
        self._logs = parameters.paths(
            "runs", "a bag, a table, a folder of them, or a list of these"
        )
        self._output = parameters.path(
            "output", f"the folder for {CERTIFICATE_FILE} and {REPORT_FILE}"
        )
        self._certificate = Path(given).expanduser() if given else self._output / CERTIFICATE_FILE
        autostart = parameters.flag("autostart", "synthesize or extend once at start-up", False)
        if self._problem:
            load_problem(self._problem)
        if given and not self._certificate.is_file():
            raise InputError(f"{self._certificate}: is not a file; give a certificate.onnx")

        self._job: _Job | None = None
        self._report: Report = (OK, "idle", {"state": "idle"})
        self._diagnostics = Diagnostics(self, lambda: self._report)
        steady_timer(self, 0.2, self._poll_worker)
        serve(self, "~/synthesize", self._synthesize)
        serve(self, "~/extend", self._extend)
        serve(self, "~/cancel", self._cancel)
        if autostart:
            (self._extend if given else self._synthesize)()

    def before_shutdown(self) -> None:
        """Cancel the synthesis, if one is running."""
        self._cancel()

    def _synthesize(self) -> tuple[bool, str]:
        if not self._problem:
            return False, "parameter 'problem' is not set; this node can only ~/extend"
        return self._start("certify", self._problem)

    def _extend(self) -> tuple[bool, str]:
        if not (self._job or self._certificate.is_file()):
            return False, f"there is no {self._certificate} to extend; call ~/synthesize first"
        return self._start("extend", self._certificate)

    def _start(self, task: Task, start: Path) -> tuple[bool, str]:
        if self._job:
            return False, "a synthesis is running; wait for it or call ~/cancel"
        try:
            self._job = _Job(task, start, self._output, self._logs)
        except (OSError, InputError) as error:
            return False, f"cannot start the synthesis: {error}"
        self._report_state(OK, "running", "started", {})
        return True, "started; follow it on /diagnostics"

    def _cancel(self) -> tuple[bool, str]:
        if not self._job:
            return False, "no synthesis is running"
        self._job.close()
        self._job = None
        self._report_state(WARN, "cancelled", "cancelled; the output is unchanged", {})
        return True, "cancelled"

    def _poll_worker(self) -> None:
        if not self._job:
            return
        if self._job.worker.poll() is None:
            if "stage" in (status := self._job.status()):
                self._report = (OK, status["stage"], {"state": "running", **status})
                self._diagnostics.publish()
            return
        try:
            # Waiting for another writer here would keep the node from answering.
            with self._job.output.locked(wait=False) as acquired:
                if not acquired:
                    return
                self._collect_result(self._job)
        except InputError as error:
            self._fail(str(error))
        self._job.close()
        self._job = None

    def _collect_result(self, job: _Job) -> None:
        status = job.status()
        certificate, report = job.folder / CERTIFICATE_FILE, job.folder / REPORT_FILE
        if job.worker.returncode == 0:
            job.output.write(certificate.read_bytes(), report.read_bytes())
            path = self._output / CERTIFICATE_FILE
            level = WARN if status["warnings"] else OK
            self._report_state(
                level, "certified", status.pop("claim"), {"certificate": path, **status}
            )
        elif "error" in status:
            if report.exists():
                job.output.write(None, report.read_bytes())
            self._fail(status["error"])
        else:
            self.get_logger().error(job.worker.output())
            self._fail(f"the worker ended with status {job.worker.returncode}; see the log")

    def _fail(self, cause: str) -> None:
        kept = "; the old certificate is kept" if (self._output / CERTIFICATE_FILE).exists() else ""
        self._report_state(ERROR, "failed", f"no new certificate: {cause}{kept}", {})

    def _report_state(self, level: bytes, state: str, message: str, values: dict[str, Any]) -> None:
        self._report = (level, message, {"state": state, **values})
        self._diagnostics.publish()
        if level == ERROR:
            self.get_logger().error(message)
        else:
            self.get_logger().info(message)
