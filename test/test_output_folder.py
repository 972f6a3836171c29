"""Commands that write into one folder at the same time lose nothing."""

import errno
import fcntl
import os
import stat
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import numpy as np
import pytest
from support.rail import rail_problem, rail_run, trip

from barrier_ros import InputError, certify, extend, load_certificate
from barrier_ros.certificate.file import save_certificate, to_bytes
from barrier_ros.output_folder import OutputFolder


def runs(name, count, seed, end=None):
    random = np.random.default_rng(seed)
    return [rail_run(trip(random, end), f"{name}{number}") for number in range(count)]


@pytest.fixture(scope="module")
def first():
    return certify(rail_problem(), runs("made", 60, 0))


@pytest.fixture
def path(first, tmp_path):
    save_certificate(first, tmp_path / "certificate.onnx")
    return tmp_path / "certificate.onnx"


def once(action):
    """Return a progress callback that runs `action` at its first call."""
    pending = [action]
    return lambda *_: pending and pending.pop()()


def test_two_extensions_at_once_both_count(path):
    both_have_read = Barrier(2, timeout=60)
    batches = runs("crash", 3, 1, end=5.5), runs("other", 4, 2, end=5.6)
    with ThreadPoolExecutor(2) as pool:
        results = pool.map(
            lambda batch: extend(path, batch, path.parent, progress=once(both_have_read.wait)),
            batches,
        )
        assert max(result.n for result in results) == 7
    result = load_certificate(path)
    assert (result.n, result.k) == (7, 7)
    assert sorted(file.name for file in path.parent.iterdir()) == [path.name, "report.html"]


def test_certify_keeps_an_extension_that_was_written_in_the_meantime(first, path):
    extended = extend(first, runs("crash", 3, 1, end=5.5))
    progress = once(lambda: save_certificate(extended, path))
    with pytest.raises(InputError, match="another command wrote"):
        certify(first.problem, runs("made", 60, 0), path.parent, progress=progress)
    assert path.read_bytes() == to_bytes(extended)


def test_extend_keeps_another_certificate_that_was_written_in_the_meantime(first, path):
    other = certify(first.problem, runs("made", 60, 5))
    progress = once(lambda: save_certificate(other, path))
    with pytest.raises(InputError, match="another command wrote"):
        extend(path, runs("fresh", 3, 1), path.parent, progress=progress)
    assert path.read_bytes() == to_bytes(other)


def is_free(folder):
    with OutputFolder(folder).locked(wait=False) as acquired:
        return acquired


def test_a_process_that_is_killed_leaves_no_lock(tmp_path):
    script = (
        "import sys; from barrier_ros.output_folder import OutputFolder\n"
        "with OutputFolder(sys.argv[1]).locked(): print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script, tmp_path], **pipes) as process:
        process.stdout.readline()
        assert not is_free(tmp_path)
        process.kill()
    assert is_free(tmp_path) and not list(tmp_path.iterdir())


def test_where_a_folder_cannot_be_locked_a_file_is(tmp_path, monkeypatch):
    flock = fcntl.flock

    def as_on_nfs(descriptor, operation):
        if stat.S_ISDIR(os.fstat(descriptor).st_mode):
            raise OSError(errno.EBADF, "Bad file descriptor")
        flock(descriptor, operation)

    monkeypatch.setattr(fcntl, "flock", as_on_nfs)
    with OutputFolder(tmp_path).locked():
        assert not is_free(tmp_path)
    assert is_free(tmp_path)
