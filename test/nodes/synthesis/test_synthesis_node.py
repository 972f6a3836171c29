"""The synthesis node in a process of its own."""

import os
import shutil
import signal

import pytest
from support.ros import descendants, is_running
from support.slider import positions, write_problem

from barrier_ros.certificate.file import load_certificate
from barrier_ros.output_folder import OutputFolder

NAME = "/barrier_synthesis"


@pytest.fixture
def settings(tmp_path):
    (tmp_path / "runs").mkdir()
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "certificate.onnx").write_bytes(b"old")
    for number in range(20):
        rows = [f"{step / 100},{x}" for step, x in enumerate(positions(number / 1000))]
        (tmp_path / "runs" / f"run_{number}.csv").write_text("\n".join(["t,x", *rows]))
    return {
        "problem": write_problem(tmp_path),
        "runs": tmp_path / "runs",
        "output": tmp_path / "out",
    }


def reach(ros, state, name=NAME):
    return ros.diagnostic(name, lambda _, values: values["state"] == state)


def hold_up_the_worker(ros, node):
    assert ros.call(f"{NAME}/synthesize").success
    (worker,) = descendants(node.pid)
    os.kill(worker, signal.SIGSTOP)
    return worker


def test_it_replaces_the_certificate_in_one_step(ros, settings):
    path = settings["output"] / "certificate.onnx"
    node = ros.start("synthesis", "-r", "__ns:=/left", **settings)
    with path.open("rb") as reader:
        assert ros.call(f"/left{NAME}/synthesize").success
        status, values = reach(ros, "certified", "/left" + NAME)
        assert reader.read() == b"old"

    assert float(values["epsilon"]) == load_certificate(path).epsilon < 1
    assert status.message.startswith("With confidence 90%")
    assert sorted(file.name for file in path.parent.iterdir()) == [path.name, "report.html"]
    assert any(pair.key == "stage" for each in ros.diagnostics for pair in each.status[0].values)
    assert node.end() == 0


def test_it_answers_while_working_and_can_be_cancelled(ros, settings):
    node = ros.start("synthesis", **settings)
    assert not ros.call(f"{NAME}/cancel").success
    worker = hold_up_the_worker(ros, node)
    assert not ros.call(f"{NAME}/synthesize").success
    reach(ros, "running")

    assert ros.call(f"{NAME}/cancel").success
    assert not is_running(worker)
    reach(ros, "cancelled")
    assert [file.read_bytes() for file in settings["output"].iterdir()] == [b"old"]

    os.kill(hold_up_the_worker(ros, node), signal.SIGKILL)
    assert "the worker ended with status -9" in reach(ros, "failed")[0].message
    assert [file.read_bytes() for file in settings["output"].iterdir()] == [b"old"]


def test_it_keeps_a_certificate_that_another_process_wrote_in_the_meantime(ros, settings):
    node, other = ros.start("synthesis", **settings), OutputFolder(settings["output"])
    with other.locked():
        worker = hold_up_the_worker(ros, node)
        os.kill(worker, signal.SIGCONT)
        ros.wait_for(lambda: not is_running(worker), "the worker's end")
        assert not ros.call(f"{NAME}/synthesize").success
        other.write(b"newer", b"its report")
    assert "another command wrote" in reach(ros, "failed")[0].message
    assert other.certificate.read_bytes() == b"newer"


def test_a_failure_keeps_the_old_certificate(ros, settings):
    (settings["runs"] / "run_3.csv").write_text("t,x\n0,0.05\n0.01,1.5\n")
    ros.start("synthesis", autostart=True, **settings)
    status, _ = reach(ros, "failed")
    assert status.level == status.ERROR
    assert "run_3" in status.message
    assert "the old certificate is kept" in status.message
    assert (settings["output"] / "certificate.onnx").read_bytes() == b"old"
    assert (settings["output"] / "report.html").exists()


@pytest.mark.parametrize(("number", "status"), [(signal.SIGTERM, 0), (signal.SIGKILL, -9)])
def test_the_worker_ends_with_the_node(ros, settings, number, status):
    # Opening a pipe that nobody writes to never returns.
    node = ros.start("synthesis", **settings)
    reach(ros, "idle")
    settings["problem"].unlink()
    os.mkfifo(settings["problem"])
    assert ros.call(f"{NAME}/synthesize").success
    (worker,) = descendants(node.pid)
    assert node.end(number) == status
    ros.wait_for(lambda: not is_running(worker), "the worker's end")
    assert "Traceback" not in node.output


def test_it_extends_its_own_result_night_after_night(ros, settings):
    path, runs = settings["output"] / "certificate.onnx", settings["runs"]
    path.unlink()
    # `pick` leaves room around its runs, so a run between two of them holds for any seed.
    write_problem(settings["problem"].parent, method="pick")
    node = ros.start("synthesis", **settings)
    assert "call ~/synthesize first" in ros.call(f"{NAME}/extend").message
    assert ros.call(f"{NAME}/synthesize").success
    reach(ros, "certified")
    first = shutil.copy(path, runs.with_name("first.onnx"))

    def record(start, count=21):
        rows = [f"{step / 100},{x}" for step, x in enumerate(positions(start, count))]
        (runs / f"from_{start}.csv").write_text("\n".join(["t,x", *rows]))

    record(0.01053)
    assert ros.call(f"{NAME}/extend").success
    ros.diagnostic(NAME, lambda _, values: (values.get("n"), values.get("k")) == ("1", "0"))
    assert node.end() == 0

    for log in runs.iterdir():
        log.unlink()
    record(0.01253, count=9)
    ros.start("synthesis", certificate=first, runs=runs, output=path.parent, autostart=True)
    ros.diagnostic(NAME, lambda _, values: (values.get("n"), values.get("k")) == ("2", "1"))
    assert load_certificate(path).extension.looks == ((1, 0), (2, 1))
    assert "can only ~/extend" in ros.call(f"{NAME}/synthesize").message
