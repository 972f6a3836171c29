"""Logs that are read on a real Dask scheduler and its workers."""

import logging
import os
import socket
import time
from pathlib import Path

import numpy as np
import pytest
from distributed import Client
from support.rail import rail_problem, rail_run, trip, write_log

from barrier_ros import BarrierError, certify, extend, read_runs
from barrier_ros.certificate.file import save_certificate, to_bytes
from barrier_ros.cli.main import main
from barrier_ros.logs import dask_cluster, parallel_reading
from benchmarks.local_cluster import local_cluster


@pytest.fixture(scope="module")
def cluster():
    with local_cluster(2) as started:
        yield started


@pytest.fixture(scope="module")
def first():
    random = np.random.default_rng(0)
    return certify(rail_problem(), [rail_run(trip(random), f"made{i}") for i in range(60)])


@pytest.fixture(autouse=True)
def logs(tmp_path, monkeypatch):
    monkeypatch.setattr(parallel_reading, "_BYTES_PER_TASK", 1)
    monkeypatch.chdir(tmp_path)
    random = np.random.default_rng(1)
    for number in range(40):
        write_log(Path(f"logs/run{number}.csv"), trip(random, 5.5 if number % 10 == 3 else None))
    return Path("logs")


def test_the_certificate_and_the_runs_are_the_same(cluster, first, logs):
    alone = extend(first, logs)
    assert (alone.n, alone.sampled_entries) == (40, 4)
    assert to_bytes(extend(first, logs, scheduler=cluster.address)) == to_bytes(alone)
    here, there = (read_runs(first.problem, [logs], scheduler=s) for s in (None, cluster.address))
    assert [(r.name, r.source, r.content_hash) for r in there] == [
        (r.name, r.source, r.content_hash) for r in here
    ]


def test_a_killed_worker_loses_no_run_and_counts_none_twice(cluster, first, logs):
    (victim,) = cluster.add_workers(1)

    def kill_it_once_it_holds_results(stage, done, total):
        if stage == "reading" and done and victim.poll() is None:
            with Client(cluster.address, set_as_default=False) as client:
                (address,) = (a for a, pid in client.run(os.getpid).items() if pid == victim.pid)
                for _ in range(10):
                    if any("run_task" in key for key in client.has_what()[address]):
                        victim.kill()
                        victim.wait()
                        return
                    time.sleep(0.1)

    found = extend(first, logs, scheduler=cluster.address, progress=kill_it_once_it_holds_results)
    assert victim.poll() is not None
    assert to_bytes(found) == to_bytes(extend(first, logs))


def one_line(first, capfd, logs, address):
    save_certificate(first, "first.onnx")
    status = main(["extend", "first.onnx", str(logs), "-o", "out", "--scheduler", address])
    (line,) = (text for text in capfd.readouterr().err.splitlines() if "reading" not in text[:9])
    assert status
    assert not Path("out").exists()
    return line.strip()


def test_an_unreachable_scheduler_is_one_line(first, logs, capfd, monkeypatch):
    monkeypatch.setattr(dask_cluster, "_CONNECT_S", 1)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        assert f"cannot reach a Dask scheduler at {address}" in one_line(
            first, capfd, logs, address
        )


def test_a_path_that_the_workers_cannot_see_is_one_line(cluster, first, capfd):
    # Each process has a folder of its own there.
    line = one_line(first, capfd, "/proc/self/cwd/logs", cluster.address)
    assert "/proc/self/cwd/logs/run0.csv: a Dask worker cannot see it" in line


def test_a_bad_log_is_one_line(cluster, first, logs, capfd):
    (logs / "run7.csv").write_text("t,y\n0,1\n")
    assert "run7.csv" in one_line(first, capfd, logs, cluster.address)


def test_a_scheduler_without_workers_and_one_that_is_lost(first, logs, monkeypatch):
    monkeypatch.setattr(dask_cluster, "_NO_WORKERS_TIMEOUT_S", 0)
    monkeypatch.setattr(dask_cluster, "_CONNECT_S", 2)
    with local_cluster(0) as empty:
        with pytest.raises(BarrierError, match="has no workers"):
            extend(first, logs, scheduler=empty.address)
        empty.add_workers(1)

        def end_the_scheduler(stage, done, total):
            if done:
                empty.processes[0].kill()

        with pytest.raises(BarrierError, match="lost the Dask scheduler"):
            extend(first, logs, scheduler=empty.address, progress=end_the_scheduler)


def test_a_scheduler_that_is_lost_between_two_results_is_one_line(first, logs, monkeypatch, caplog):
    monkeypatch.setattr(logging.getLogger("distributed.client"), "handlers", [caplog.handler])
    monkeypatch.setattr(dask_cluster, "_CONNECT_S", 1)
    submit, clients = Client.submit, []

    def submit_and_remember(client, *arguments, **options):
        clients.append(client)
        return submit(client, *arguments, **options)

    def end_the_scheduler_and_wait(stage, done, total):
        deadline = time.monotonic() + 60
        while done and clients[-1].status != "closed" and time.monotonic() < deadline:
            small.processes[0].kill()
            time.sleep(0.1)

    with local_cluster(1) as small:
        monkeypatch.setattr(Client, "submit", submit_and_remember)
        with pytest.raises(BarrierError, match="lost the Dask scheduler"):
            extend(first, logs, scheduler=small.address, progress=end_the_scheduler_and_wait)
    assert not caplog.records
