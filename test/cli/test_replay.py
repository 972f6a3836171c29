import json
import subprocess
import sys

import pytest
from support.certificates import as_run, cart_certificate, cart_states

from barrier_ros.certificate.file import save_certificate
from barrier_ros.cli.main import main
from barrier_ros.logs.tables.writer import write_run


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_certificate(cart_certificate(), "cart.onnx")
    (tmp_path / "runs").mkdir()
    runs = {
        "aside": cart_states(y=-1.0),
        "good": cart_states(),
        "short": cart_states(21),
        "veers": cart_states(sideways=1.0),
    }
    for name, states in runs.items():
        write_run(tmp_path / "runs" / f"{name}.csv", ("x", "y", "yaw"), as_run(states, start_ns=0))
    return tmp_path


def test_json_gives_each_runs_status_and_first_alert(capsys):
    assert main(["replay", "cart.onnx", "runs", "--json"]) == 1
    aside, good, short, veers = json.loads(capsys.readouterr().out)["runs"]
    assert (aside["name"], aside["status"], aside["first_alert"]) == ("aside", "UNCOVERED", None)
    assert (good["status"], good["first_alert"]) == ("OK", None)
    assert (short["status"], short["first_alert"]) == ("STALE", pytest.approx(1.2, abs=1e-5))
    assert veers["status"] == "ALARM" and 0 < veers["first_alert"] < 1.4


def test_a_problem_file_is_replayed_without_b(capsys, folder):
    (folder / "cart.yaml").write_text(json.dumps(cart_certificate().problem.document))
    assert main(["replay", "cart.yaml", "runs", "--json"]) == 1
    result = json.loads(capsys.readouterr().out)
    assert [run["status"] for run in result["runs"]] == ["UNCOVERED", "OK", "STALE", "ALARM"]
    assert "no B" in result["runs"][1]["cause"] and "no B" in result["not_judged"]


def test_the_table_tells_the_first_and_the_gravest_alert(capsys):
    assert main(["replay", "cart.onnx", "runs"]) == 1
    *_, veers, _, tally = capsys.readouterr().out.splitlines()
    assert "WARNING at" in veers and "ALARM at 1.4 s" in veers and "'pit'" in veers
    assert tally == "4 runs: 1 UNCOVERED, 1 OK, 1 STALE, 1 ALARM"


def test_clean_runs_exit_with_0():
    assert main(["replay", "cart.onnx", "runs/good.csv", "runs/aside.csv"]) == 0


def test_the_incident_page_is_written_without_torch(folder):
    script = (
        "import sys; from barrier_ros.cli.main import main; "
        "print(main(sys.argv[1:]), 'torch' in sys.modules)"
    )
    command = [sys.executable, "-c", script, "replay", "cart.onnx", "runs", "--report", "page.html"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert done.stdout.splitlines()[-1] == "1 False"
    assert "veers" in (folder / "page.html").read_text()


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (["runs/good.csv", "runs"], "runs/good.csv"),
        (["cart.onnx", "nowhere"], "nowhere"),
        (["cart.onnx", "runs/veers.csv", "--report", "runs/good.csv"], ".html"),
    ],
)
def test_bad_input_gets_one_line(arguments, named, capsys):
    assert main(["replay", *arguments]) == 2
    output = capsys.readouterr()
    (line,) = output.err.splitlines()
    assert named in line and not output.out
