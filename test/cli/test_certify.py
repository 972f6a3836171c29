import json

import pytest
import yaml
from support.growth import SADDLE, cut_short, saddle_run, saddle_runs

from barrier_ros import load_certificate
from barrier_ros.cli.main import main
from barrier_ros.logs.tables.writer import write_run


@pytest.fixture
def certify(tmp_path, capsys):
    (tmp_path / "runs").mkdir()
    runs = saddle_runs(30, rightmost=0.3)
    for run in [
        *runs,
        cut_short(saddle_run(0.1, name="short"), 9),
        saddle_run(0.43, name="astray"),
    ]:
        write_run(tmp_path / "runs" / f"{run.name}.csv", ["x", "y"], run)

    def certify(*options, **settings):
        problem = tmp_path / "saddle.yaml"
        problem.write_text(yaml.safe_dump(SADDLE | {"condition": "level"} | settings))
        paths = [problem, tmp_path / "runs", "-o", tmp_path / "out"]
        status = main(["certify", *map(str, paths), *options])
        out, err = capsys.readouterr()
        # A slow machine shows progress too, which ends in a carriage return.
        return status, out, err.rpartition("\r")[2]

    return certify


def test_it_prints_the_claim_and_accounts_for_every_run(certify, tmp_path):
    status, out, _ = certify()
    assert status == 0
    assert out.startswith("With confidence 90%, a new run")
    assert "short ends early, after 0.08 s of 1 s" in out
    assert "astray starts outside the initial set" in out
    assert "0 of 31 runs have a sample in the unsafe set" in out
    assert sorted(p.name for p in (tmp_path / "out").iterdir()) == [
        "certificate.onnx",
        "report.html",
    ]


def test_json_is_the_certificate_s_own(certify):
    result = json.loads(certify("--json")[1])
    certificate = load_certificate(result["certificate"])
    assert (result["epsilon"], result["n"]) == (certificate.epsilon, 31)
    assert "short" in result["compression"]


def test_a_failure_writes_a_report_and_keeps_the_earlier_certificate_and_report(certify, tmp_path):
    certify()
    before = {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    for _ in range(2):
        status, out, err = certify(risk=0.01)
    assert status == 1
    assert "above the risk of 0.01" in err
    assert "is an earlier certificate" in out
    after = {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    assert after["certificate.onnx"] == before["certificate.onnx"]
    assert after["certificate-report.html"] == before["report.html"]
    assert b"above the risk of 0.01" in after["report.html"]


@pytest.mark.parametrize(
    ("settings", "row", "words"),
    [
        ({"horizont": 1}, None, ["saddle.yaml", "horizont", "horizon"]),
        ({"unsafe": {"far": {"where": "x >= 50"}}}, None, ["saddle.yaml", "unsafe.far"]),
        ({}, "t,x,y\n0,0,0\n0.01,oops,0\n", ["bad.csv", "3", "oops"]),
    ],
)
def test_bad_input_is_one_line_and_no_output(certify, tmp_path, settings, row, words):
    if row:
        (tmp_path / "runs" / "bad.csv").write_text(row)
    status, out, err = certify(**settings)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert all(word in err for word in words)
    assert not (tmp_path / "out").exists()


def test_runs_that_contradict_the_problem_are_bad_input_with_a_report(certify, tmp_path):
    status, _, err = certify(dynamics={"max_speed": 0.6, "lipschitz": 1})
    assert (status, err.count("\n")) == (2, 1)
    assert "dynamics.max_speed is 0.6" in err
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["report.html"]


def test_plan(capsys):
    assert main(["plan", "--risk", "0.00726", "--confidence", "99%", "-k", "0", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["plans"][0]["runs"] == 1000
    assert main(["plan", "--risk", "lots"]) == 2
    assert capsys.readouterr().err.count("\n") == 1
