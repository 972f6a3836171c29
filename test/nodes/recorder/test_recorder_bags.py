"""What the recorder leaves on the disk, also when things go wrong."""

import re
import resource
import shutil
import signal
from dataclasses import replace

import yaml
from mcap.reader import make_reader
from rosbags.highlevel import AnyReader
from support.slider import SAMPLES, Slider, positions, write_problem

from barrier_ros.logs.read_runs import read_runs
from barrier_ros.problem.loading.loader import load_problem
from barrier_ros.runs.consistency import classify_runs
from barrier_ros.runs.duplicates.mark_duplicates import mark_duplicates

NAME = "/barrier_recorder"


def record_runs(ros, slider, count):
    for number in range(count):
        assert ros.call(f"{NAME}/start_run").success
        slider.send(positions(number / 1000))
        assert ros.call(f"{NAME}/stop_run").success


def recorded(problem, bag):
    return [run.states[:, 0].tolist() for run in read_runs(load_problem(problem), [bag])]


def test_the_bag_is_standard_rosbag2(ros, tmp_path):
    recorder = ros.start("recorder", problem=write_problem(tmp_path), output=tmp_path / "b_{time}")
    record_runs(ros, Slider(ros), 1)
    assert recorder.end() == 0
    (bag,) = tmp_path.glob("b_2*")

    # An independent reader, with no types but those in the bag.
    with AnyReader([bag]) as reader:
        read = [reader.deserialize(data, each.msgtype) for each, _, data in reader.messages()]
        hashes = {each.digest for each in reader.connections}
        assert hashes == {reader.typestore.hash_rihs01(c.msgtype) for c in reader.connections}
    recording_id, start, *samples, stop = read
    assert re.fullmatch("[0-9a-f]{16}", recording_id.data)
    assert (start.data, stop.data) == (True, False)
    assert [message.point.x for message in samples] == positions(0)

    information = yaml.safe_load((bag / "metadata.yaml").read_text())["rosbag2_bagfile_information"]
    assert (information["version"], information["message_count"]) == (9, len(read))
    topics = [each["topic_metadata"] for each in information["topics_with_message_count"]]
    (offered,) = next(t["offered_qos_profiles"] for t in topics if t["name"] == "/slider")
    assert (offered["reliability"], offered["durability"]) == ("reliable", "volatile")
    assert offered["deadline"] == {"sec": 9223372036, "nsec": 854775807}

    with (bag / information["relative_file_paths"][0]).open("rb") as file:
        mcap = make_reader(file, validate_crcs=True)
        summary = mcap.get_summary()
        assert mcap.get_header().profile == "ros2"
        assert summary.statistics.message_count == len(read)
        (channel,) = (each for each in summary.channels.values() if each.topic == "/slider")
        assert yaml.safe_load(channel.metadata["offered_qos_profiles"]) == [offered]
        (stored,) = mcap.iter_metadata()
        assert yaml.safe_load(stored.metadata["serialized_metadata"]) == information


def test_it_never_overwrites(ros, tmp_path):
    old = tmp_path / "bag" / "bag_0.mcap"
    old.parent.mkdir()
    old.write_bytes(b"yesterday")
    recorder = ros.start("recorder", problem=write_problem(tmp_path), output=old.parent)
    assert recorder.wait(60) == 2
    assert "never overwritten" in recorder.output
    assert list(old.parent.iterdir()) == [old]
    assert old.read_bytes() == b"yesterday"


def test_after_kill_9_the_runs_can_be_certified(ros, tmp_path):
    from barrier_ros.api import certify

    problem, bag = write_problem(tmp_path), tmp_path / "bag"
    recorder = ros.start("recorder", problem=problem, output=bag)
    slider = Slider(ros)
    record_runs(ros, slider, 15)
    ros.call(f"{NAME}/start_run")
    slider.send(positions(count=7))
    ros.diagnostic(NAME, lambda _, values: values["messages"] == str(slider.sent + 31))
    assert recorder.end(signal.SIGKILL) == -signal.SIGKILL

    assert recorded(problem, bag) == [*(positions(n / 1000) for n in range(15)), positions(count=7)]
    certificate = certify(load_problem(problem), read_runs(load_problem(problem), [bag]))
    assert [run.violates for run in certificate.runs][-1]
    assert certificate.epsilon < 1


def test_its_ids_show_a_copy_even_after_clock_resets_and_kill_9(ros, tmp_path):
    path, bag = write_problem(tmp_path), tmp_path / "bag"
    recorder = ros.start("recorder", problem=path, output=bag)
    slider = Slider(ros)
    for _ in range(3):
        slider.sent = 0  # The clock restarts, so these runs differ only in their ids.
        record_runs(ros, slider, 1)
    assert recorder.end(signal.SIGKILL) == -signal.SIGKILL

    problem = replace(load_problem(path), copies="keep")
    runs = read_runs(problem, [bag, shutil.copytree(bag, tmp_path / "copy")])
    assert len({(run.content_hash, run.stamps_ns[0]) for run in runs}) == 1
    classified = mark_duplicates(problem, classify_runs(problem, runs))
    assert [each.run_class for each in classified] == ["usable"] * 3 + ["copy"] * 3


def test_two_recorders_of_one_robot_have_different_ids(ros, tmp_path):
    path = write_problem(tmp_path)
    recorders = [
        ros.start("recorder", "-r", f"__ns:=/{name}", problem=path, output=tmp_path / name)
        for name in ("left", "right")
    ]
    Slider(ros, subscribers=2).send(positions())
    ids = set()
    for name, recorder in zip(("left", "right"), recorders, strict=True):
        ros.diagnostic(f"/{name}{NAME}", lambda _, values: values["messages"] == str(SAMPLES))
        assert recorder.end() == 0
        (run,) = read_runs(load_problem(path), [tmp_path / name])
        ids.add(run.id[:16])
    assert len(ids) == 2


def test_a_full_disk_is_an_error_and_earlier_runs_are_intact(ros, tmp_path):
    problem, bag = write_problem(tmp_path), tmp_path / "bag"
    recorder = ros.start("recorder", problem=problem, output=bag)
    slider = Slider(ros)
    record_runs(ros, slider, 3)
    # As on a full disk, one write is cut short and the next fails.
    size = (bag / "bag_0.mcap").stat().st_size
    resource.prlimit(recorder.pid, resource.RLIMIT_FSIZE, (size + 10, size + 10))
    slider.send(positions())

    status, _ = ros.diagnostic(NAME, lambda status, _: status.level == status.ERROR)
    assert "bag_0.mcap: cannot write" in status.message
    assert not ros.call(f"{NAME}/start_run").success
    assert recorder.end() == 2
    assert "Traceback" not in recorder.output
    assert (bag / "bag_0.mcap").stat().st_size == size
    assert recorded(problem, bag) == [positions(n / 1000) for n in range(3)]
