"""A real Dask scheduler and its workers, each a process of its own, on loopback."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from distributed import Client

_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
_START_S = 60


@dataclass
class Cluster:
    folder: Path  # the processes' working directory, which differs from the caller's
    address: str = ""
    processes: list[subprocess.Popen[bytes]] = field(default_factory=list)  # the scheduler first

    def start(self, kind: str, *arguments: str) -> subprocess.Popen[bytes]:
        command = [sys.executable, "-m", f"distributed.cli.dask_{kind}", *arguments, *_LOOPBACK]
        with (self.folder / f"{len(self.processes)}.log").open("w") as log:
            process = subprocess.Popen(command, cwd=self.folder, stdout=log, stderr=log)
        self.processes.append(process)
        return process

    def add_workers(self, count: int, *arguments: str) -> list[subprocess.Popen[bytes]]:
        settings = ["--nthreads", "1", "--no-nanny", "--local-directory", str(self.folder)]
        added = [self.start("worker", self.address, *settings, *arguments) for _ in range(count)]
        alive = sum(process.poll() is None for process in self.processes[1:])
        with Client(self.address, set_as_default=False) as client:
            client.wait_for_workers(alive, timeout=_START_S)
        return added


@contextmanager
def local_cluster(workers: int) -> Iterator[Cluster]:
    with tempfile.TemporaryDirectory() as scratch:
        cluster, found = Cluster(Path(scratch)), Path(scratch, "scheduler.json")
        try:
            cluster.start("scheduler", "--port", "0", "--scheduler-file", str(found))
            deadline = time.monotonic() + _START_S
            while not (found.exists() and found.read_text().endswith("}")):
                if time.monotonic() > deadline:
                    raise TimeoutError((cluster.folder / "0.log").read_text())
                time.sleep(0.05)
            cluster.address = json.loads(found.read_text())["address"]
            if workers:
                cluster.add_workers(workers)
            yield cluster
        finally:
            for process in cluster.processes:
                process.kill()
                process.wait()
