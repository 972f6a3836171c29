"""Child processes that never outlive their parent."""

import ctypes
import os
import signal
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

_PR_SET_PDEATHSIG = 1


class ChildProcess(subprocess.Popen[bytes]):
    """Runs a `module` of barrier_ros.nodes with `arguments`, and writes its output to `log`.

    It has its own process group, which Ctrl-C does not reach. It gets SIGTERM if the thread that
    started it dies.
    """

    def __init__(self, module: str, arguments: Sequence[str], log: Path) -> None:
        self._log = log
        prctl = getattr(ctypes.CDLL(None), "prctl", None)  # Only Linux has it.
        with log.open("wb") as file:
            super().__init__(
                [sys.executable, "-m", f"barrier_ros.nodes.{module}", *arguments],
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=subprocess.STDOUT,
                start_new_session=True,
                preexec_fn=prctl and (lambda: prctl(_PR_SET_PDEATHSIG, int(signal.SIGTERM))),
            )

    def output(self) -> str:
        """Return what the process has printed so far."""
        return self._log.read_text(errors="replace")

    def last_line(self) -> str:
        """Return the last line that the process has printed."""
        return self.output().strip().rpartition("\n")[2]

    def end(self, grace_s: float) -> None:
        """Send SIGTERM, and kill the process group if the process still runs after `grace_s`."""
        if self.poll() is not None:
            return
        self.terminate()
        try:
            self.wait(grace_s)
        except subprocess.TimeoutExpired:
            with suppress(ProcessLookupError):
                os.killpg(self.pid, signal.SIGKILL)
            self.wait()
