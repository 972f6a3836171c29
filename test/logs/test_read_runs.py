import json
import os
import signal
import subprocess
import sys
from contextlib import suppress
from functools import partial
from pathlib import Path

import pytest
from support.bags import document, drive, problem, write_bag, write_mcap

from barrier_ros.errors import InputError
from barrier_ros.logs import parallel_reading
from barrier_ros.logs.log_search import LogSearch
from barrier_ros.logs.read_runs import read_runs
from barrier_ros.runs.classify import classify_run

PROBLEM = problem()


def table(path, x=0.5):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"t,x,y\n0,{x},0\n0.1,2,0\n")
    return path


def names(*paths, **options):
    return [run.name for run in read_runs(PROBLEM, paths, **options)]


@pytest.fixture
def one_log_a_task(monkeypatch):
    monkeypatch.setattr(parallel_reading, "_BYTES_PER_TASK", 1)


def test_a_folder_is_read_at_any_depth_in_natural_order(tmp_path):
    for name in ("run10.csv", "run2.CSV", "deep/er/run1.csv"):
        table(tmp_path / name)
    write_bag(tmp_path / "bag", drive([0, 1]))
    write_mcap(tmp_path / "bare_0.mcap", drive([0, 1]))
    write_mcap(tmp_path / "bare_1.mcap", drive([0, 1]))
    for name in ("problem.yaml", "README.txt", "report.html", ".hidden.csv", "._run2.csv"):
        (tmp_path / name).write_text("no log")
    (tmp_path / "deep/loop").symlink_to(tmp_path)
    runs = read_runs(PROBLEM, [tmp_path, tmp_path / "run10.csv", tmp_path / "bag/metadata.yaml"])
    assert [run.name for run in runs] == ["bag", "bare_0", "bare_1", "run1", "run2", "run10"]
    assert not any(run.notes for run in runs)


def test_what_could_be_a_log_is_never_skipped_in_silence(tmp_path):
    bag = write_bag(tmp_path / "bag", drive([0, 1]))
    table(bag / "export.csv")
    (tmp_path / "flight.json").write_text("{}")
    (run,) = read_runs(PROBLEM, [tmp_path])
    assert "export.csv" in run.notes[0] and "flight.json" in run.notes[0]
    (tmp_path / "flight.xlsx").write_bytes(b"PK\x03\x04\0\0")
    with pytest.raises(InputError, match=r"flight\.xlsx"):
        read_runs(PROBLEM, [tmp_path])


def test_a_log_with_no_run_from_the_initial_set_spoils_no_other(tmp_path):
    stories = {"good": [0.5, *[3] * 10], "astray": [3, 9], "parked": [9, *[0.5] * 30]}
    rows = [f"{run},{i / 10},{x},0" for run, xs in stories.items() for i, x in enumerate(xs)]
    (tmp_path / "all.csv").write_text("\n".join(["run,t,x,y", *rows, ""]))
    bags = [write_bag(tmp_path / name, drive(xs)) for name, xs in stories.items()]
    by_set = problem(start="initial_set")
    for logs in ([tmp_path / "all.csv"], bags):
        good, astray = read_runs(by_set, logs)
        assert [classify_run(by_set, r).run_class for r in (good, astray)] == ["usable", "left_out"]
        assert astray.states[:, 0].tolist() == [3, 9]
        assert "parked stays in the initial set" in good.notes[-1]
        assert "1 of them unsafe" in good.notes[-1]
    with pytest.raises(InputError, match=r"parked: holds no run: .*start: first_sample"):
        read_runs(by_set, bags[2:])


def test_missing_logs_are_named(tmp_path):
    with pytest.raises(InputError, match=r"nothing\.csv: cannot read: No such file"):
        LogSearch([tmp_path / "nothing.csv"])
    with pytest.raises(InputError, match="holds no bags and no tables"):
        LogSearch([tmp_path])
    (tmp_path / "link.csv").symlink_to(tmp_path / "gone.csv")
    with pytest.raises(InputError, match=r"link\.csv: cannot read"):
        read_runs(PROBLEM, [tmp_path])


def test_runs_of_one_name_get_distinct_names(tmp_path):
    for name in ("monday/run.csv", "monday/run.txt", "tuesday/run.csv", "tuesday/other.csv"):
        table(tmp_path / name)
    assert names(tmp_path) == ["monday/run", "monday/run~2", "other", "tuesday/run"]


def test_workers_give_the_same_runs_and_report_progress(tmp_path, one_log_a_task):
    for index in range(9):
        table(tmp_path / f"run{index}.csv", x=index / 10)
    write_bag(tmp_path / "bag", drive([0, 1]))
    steps = []
    parallel = read_runs(PROBLEM, [tmp_path], jobs=2, progress=lambda *step: steps.append(step))
    serial = read_runs(PROBLEM, [tmp_path], jobs=1)
    assert [(r.name, r.content_hash) for r in parallel] == [
        (r.name, r.content_hash) for r in serial
    ]
    assert steps == [("reading", done, 10) for done in range(11)]


def test_workers_report_the_first_bad_log(tmp_path, one_log_a_task, capfd):
    for index in range(9):
        table(tmp_path / f"run{index}.csv")
    for index in (4, 7):
        (tmp_path / f"run{index}.csv").write_text("t,z\n0,1\n")
    with pytest.raises(InputError, match=r"run4\.csv"):
        names(tmp_path, jobs=2)
    assert capfd.readouterr().err == ""


def test_a_script_without_a_main_guard_runs_once_and_tables_need_no_rosbags(tmp_path):
    for index in range(2):
        table(tmp_path / f"runs/run{index}.csv")
    script = tmp_path / "script.py"
    script.write_text(
        "import sys\n"
        "from barrier_ros.problem.loading.loader import parse_problem\n"
        "from barrier_ros.logs import parallel_reading as jobs, read_runs as all_runs\n"
        "jobs._BYTES_PER_TASK = 1\n"
        f"problem = parse_problem({document()!r})\n"
        "print([len(all_runs.read_runs(problem, ['runs'], jobs=n)) for n in (1, 2)])\n"
        "print('rosbags' in sys.modules)\n"
    )
    result = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)
    assert (result.stdout, result.stderr) == ("[2, 2]\nFalse\n", "")


@pytest.mark.parametrize(
    ("send", "number"),
    [(os.killpg, signal.SIGINT), (os.kill, signal.SIGTERM), (os.killpg, signal.SIGHUP)],
)
def test_a_signal_ends_the_command_and_leaves_no_worker_and_no_file(tmp_path, send, number):
    (logs := tmp_path / "logs").mkdir()
    (scratch := tmp_path / "scratch").mkdir()
    (tmp_path / "problem.yaml").write_text(json.dumps(document()))
    rows = "".join(f"{step / 10},0.5,0.5\n" for step in range(200_000))
    for index in range(40):
        (logs / f"run{index}.csv").write_text(f"t,x,y\n{rows}")
    command = [sys.executable, "-m", "barrier_ros", "extract", tmp_path / "problem.yaml", logs]
    with subprocess.Popen(
        [*command, "-o", scratch / "out", "--jobs", "2"],
        stderr=subprocess.PIPE,
        env=os.environ | {"TMPDIR": str(scratch)},
        start_new_session=True,
        # Under `nohup` or in a shell's background job, the tests ignore some of these signals.
        preexec_fn=partial(signal.signal, number, signal.SIG_DFL),
    ) as process:
        while not any(str(logs) in opened for opened in open_in_children(process.pid)):
            assert process.poll() is None
        send(process.pid, number)
        # The pipe ends only once the workers, which share it, have ended too.
        said = process.stderr.read().decode()
    assert "Traceback" not in said and "Warning" not in said, said
    assert (process.returncode, list(scratch.iterdir())) == (128 + number, [])


def open_in_children(pid):
    with suppress(OSError):
        for children in Path(f"/proc/{pid}/task").glob("*/children"):
            for child in children.read_text().split():
                yield from (str(fd.readlink()) for fd in Path(f"/proc/{child}/fd").iterdir())
