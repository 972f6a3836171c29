"""The file that holds a monitor's snapshot."""

import os
import threading
import time

import pytest

from barrier_ros.errors import InputError
from barrier_ros.monitoring.restart_state import Snapshot
from barrier_ros.monitoring.state_file import StateFile

LATCHED = Snapshot(
    alarm="B has reached γ", runs=7, violations=1, ratios=(0.1, 1e-300), exceeded=0.2
)
TIMEOUT_S = 60


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "new" / "state.json"
    file = StateFile(path)
    assert (file.snapshot, file.damage) == (Snapshot(), "")
    file.save(LATCHED)
    file.close(TIMEOUT_S)
    return path


def reopened(path):
    file = StateFile(path)
    file.close(TIMEOUT_S)
    return file


def wait_for_trouble(file):
    deadline = time.monotonic() + TIMEOUT_S
    while not file.trouble and time.monotonic() < deadline:
        time.sleep(0.01)
    return file.trouble


def test_the_last_snapshot_is_read_back(path):
    file = StateFile(path)
    assert file.snapshot == LATCHED
    for runs in range(100):
        file.save(LATCHED._replace(runs=runs))
    file.close(TIMEOUT_S)
    assert reopened(path).snapshot == LATCHED._replace(runs=99)


def test_no_cut_or_changed_byte_goes_unnoticed(path):
    good = path.read_bytes()
    cut = [good[:end] for end in range(0, len(good) - 1, 7)]
    changed = [good[:i] + bytes([good[i] ^ 1]) + good[i + 1 :] for i in range(len(good))]
    for content in [*cut, *changed, b"[]", b"{}", b"1", b"\xff" * 9, b"[" * 100_000]:
        path.write_bytes(content)
        assert "damaged" in reopened(path).damage, content


def test_a_damaged_file_stays_until_it_is_replaced_and_is_then_kept_under_another_name(path):
    path.write_text("my notes")
    file = StateFile(path)
    file.save(LATCHED)
    file.close(TIMEOUT_S)
    assert path.read_text() == "my notes"
    file = StateFile(path)
    file.replace_damaged()
    file.close(TIMEOUT_S)
    assert not reopened(path).damage
    assert path.with_name("state.json.damaged").read_text() == "my notes"


def test_a_second_monitor_is_refused_even_through_a_link(path):
    first, link = StateFile(path), path.with_name("link")
    link.symlink_to(path)
    with pytest.raises(InputError, match="another monitor"):
        StateFile(link)
    first.close(TIMEOUT_S)
    assert reopened(link).snapshot == LATCHED and link.is_symlink()


def test_a_path_that_cannot_be_a_file_is_refused(path):
    with pytest.raises(InputError, match="is not a file"):
        StateFile(path.parent)
    with pytest.raises(InputError, match="cannot write"):
        StateFile(path / "below")


def test_a_failed_write_is_reported_and_tried_again(path):
    file = StateFile(path)
    path.unlink()
    path.mkdir()
    file.save(LATCHED._replace(runs=8))
    assert "cannot write" in wait_for_trouble(file)
    path.rmdir()
    assert file.wait(TIMEOUT_S) and not file.trouble
    file.close(TIMEOUT_S)
    assert reopened(path).snapshot.runs == 8


def test_a_disk_that_hangs_blocks_nothing_and_is_reported(path, monkeypatch):
    file, answers = StateFile(path, timeout_s=0.05), threading.Event()
    before = path.read_bytes()
    monkeypatch.setattr(os, "fsync", lambda _: answers.wait())
    file.save(Snapshot())
    assert "takes over 0.05 s" in wait_for_trouble(file)
    file.save(LATCHED._replace(runs=8))
    assert not file.wait(0) and path.read_bytes() == before
    answers.set()
    file.close(TIMEOUT_S)
    assert reopened(path).snapshot.runs == 8
