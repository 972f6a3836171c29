import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest
import yaml
from support.bags import FORMS, drive, problem, write_bag, write_mcap

from barrier_ros.errors import InputError
from barrier_ros.logs.bags.bag import open_bag
from barrier_ros.logs.read_runs import read_runs

PROBLEM = problem()
XS = np.linspace(0, 5, 600).tolist()
MESSAGES = drive(XS)


def read(path):
    (run,) = read_runs(PROBLEM, [path])
    return run.states[:, 0].tolist(), " ".join(run.notes)


def storage_file(bag):
    return bag if bag.is_file() else next(f for f in bag.iterdir() if f.suffix != ".yaml")


def overwrite(path, offset, data):
    content = path.read_bytes()
    path.write_bytes(content[:offset] + data + content[offset + len(data) :])


def test_an_unfinished_mcap_loses_only_the_message_that_was_being_written(tmp_path):
    path = write_mcap(tmp_path / "rec/rec_0.mcap", MESSAGES[:5], finish=False)
    content = path.read_bytes()
    record = len(content) - len(write_mcap(path, MESSAGES[:4], finish=False).read_bytes())
    for lost in range(2 * record):
        path.write_bytes(content[: len(content) - lost])
        xs, notes = read(tmp_path / "rec")
        assert xs == XS[: 5 + (-lost // record)]
        assert "rec_0.mcap was cut short" in notes


def test_zeros_after_a_power_cut_end_the_file(tmp_path):
    path = write_mcap(tmp_path / "a.mcap", MESSAGES, finish=False)
    path.write_bytes(path.read_bytes() + bytes(5000))
    assert read(path)[0] == XS


@pytest.mark.parametrize("form", ["sqlite3", "mcap", "chunks", "ros1", "ros1-lz4"])
@pytest.mark.parametrize("share", [0.61, 0.83])
def test_a_file_cut_short_is_read_as_far_as_it_goes(tmp_path, form, share):
    if form == "chunks":
        bag = write_mcap(tmp_path / "a.mcap", MESSAGES, chunked=True, compression="ZSTD")
    else:
        bag = write_bag(tmp_path / "trip", MESSAGES, form)
    content = storage_file(bag).read_bytes()
    storage_file(bag).write_bytes(content[: int(len(content) * share)])
    xs, notes = read(bag)
    assert len(xs) > 100 and xs == XS[: len(xs)]
    assert "was cut short" in notes


def test_a_ros1_bag_whose_recorder_died(tmp_path):
    """It has no index, and its last chunk declares no length."""
    path = write_bag(tmp_path / "trip", MESSAGES, "ros1")
    content = path.read_bytes()
    size = content.index(b"size=", len(content) // 2) + len(b"size=")
    overwrite(path, size, bytes(8))
    overwrite(path, content.index(b"index_pos=") + len(b"index_pos="), bytes(8))
    path.write_bytes(path.read_bytes()[: size + 1000])
    xs, notes = read(path.rename(tmp_path / "trip.bag.active"))
    last = np.float64(XS[len(xs) - 1]).tobytes()
    assert xs == XS[: len(xs)] and size + 800 < content.index(last) < size + 1000
    assert "was cut short" in notes


def test_messages_still_in_the_write_ahead_log_are_read(tmp_path):
    file = storage_file(write_bag(tmp_path / "live", MESSAGES, "sqlite3"))
    with closing(sqlite3.connect(file, isolation_level=None)) as database:
        rows = database.execute("SELECT * FROM messages WHERE id > 10").fetchall()
        database.execute("DELETE FROM messages WHERE id > 10")
        database.executescript("PRAGMA journal_mode = WAL; PRAGMA wal_autocheckpoint = 0; BEGIN")
        database.executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", rows)
        database.execute("COMMIT")
        crashed = shutil.copytree(file.parent, tmp_path / "crashed")
    before = {file: file.read_bytes() for file in crashed.iterdir()}
    assert read(crashed)[0] == XS
    assert {file: file.read_bytes() for file in crashed.iterdir()} == before


@pytest.mark.parametrize("filler", [b"\0", b"\xff"])
@pytest.mark.parametrize("form", [*FORMS, "unfinished"])
def test_damage_in_the_middle_is_refused(tmp_path, form, filler):
    if form == "unfinished":
        bag = write_mcap(tmp_path / "a.mcap", MESSAGES, finish=False)
    else:
        bag = write_bag(tmp_path / "trip", MESSAGES, form)
    file = storage_file(bag)
    size = file.stat().st_size
    overwrite(file, size // 3, filler * (size // 4))
    with pytest.raises(InputError, match=file.name):
        read(bag)


def test_a_wrong_length_in_an_unfinished_file_is_not_taken_for_its_end(tmp_path):
    offset = len(write_mcap(tmp_path / "a.mcap", MESSAGES[:9], finish=False).read_bytes())
    path = write_mcap(tmp_path / "a.mcap", MESSAGES, finish=False)
    overwrite(path, offset + 4, b"\x01")
    with pytest.raises(InputError, match=f"broken record at byte {offset}"):
        read(path)


def test_one_changed_byte_in_a_chunk_fails_its_checksum(tmp_path):
    path = write_mcap(tmp_path / "a.mcap", MESSAGES, chunked=True)
    overwrite(path, path.read_bytes().index(np.float64(XS[300]).tobytes()), b"\x55")
    with pytest.raises(InputError, match="fails its checksum"):
        read(path)


@pytest.mark.parametrize("form", FORMS)
def test_random_damage_gives_a_result_or_one_line(tmp_path, form):
    bag = write_bag(tmp_path / "trip", MESSAGES[:40], form)
    file, random, refused = storage_file(bag), np.random.default_rng(0), 0
    content = file.read_bytes()
    for trial in range(40):
        file.write_bytes(content[: random.integers(len(content))] if trial % 4 == 0 else content)
        for offset in random.integers(len(content), size=trial % 4 * 3):
            overwrite(file, offset, random.bytes(2))
        try:
            read_runs(PROBLEM, [bag])
        except InputError as error:
            assert "trip" in str(error) and "\n" not in str(error)
            refused += 1
    assert refused


@pytest.mark.parametrize(("content", "cause"), [(b"", "is empty"), (b"t,x\n", "is not a bag")])
def test_a_file_that_is_no_bag(tmp_path, content, cause):
    (tmp_path / "a.mcap").write_bytes(content)
    with pytest.raises(InputError, match=f"a.mcap: {cause}"), open_bag(tmp_path / "a.mcap"):
        pass


@pytest.fixture
def split(tmp_path):
    """A bag in twelve parts, with no metadata.yaml."""
    for part in range(12):
        write_mcap(tmp_path / f"trip/trip_{part}.mcap", MESSAGES[50 * part : 50 * part + 50])
    return tmp_path / "trip"


def declare(bag, parts):
    names = [f"trip/trip_{part}.mcap" for part in range(parts)]
    information = {"relative_file_paths": names, "message_count": 50 * parts}
    (bag / "metadata.yaml").write_text(yaml.dump({"rosbag2_bagfile_information": information}))


@pytest.mark.parametrize("metadata", [None, 0, 3, 12, "", "{[", "a: b"])
def test_all_parts_are_read_whatever_the_metadata_says(split, metadata):
    if isinstance(metadata, int):
        declare(split, metadata)
    elif metadata is not None:
        (split / "metadata.yaml").write_text(metadata)
    xs, notes = read(split)
    assert xs == XS
    assert bool(notes) == (metadata != 12)


@pytest.mark.parametrize(("part", "declared"), [(0, 0), (5, 0), (5, 12), (11, 12)])
def test_a_missing_part_is_refused(split, part, declared):
    declare(split, declared)
    (split / f"trip_{part}.mcap").unlink()
    with pytest.raises(InputError, match=f"trip_{part}.* missing"):
        read(split)


@pytest.mark.parametrize("size", [0, 3000])
def test_only_the_last_part_may_be_cut_short(split, size):
    for part in (11, 5):
        file = split / f"trip_{part}.mcap"
        file.write_bytes(file.read_bytes()[:size])
        if part == 11:
            assert read(split)[0][:550] == XS[:550]
    with pytest.raises(InputError, match=r"trip_5\.mcap: is cut short, so the middle"):
        read(split)
