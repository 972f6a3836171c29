import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize
from support.growth import saddle_problem, saddle_run, saddle_runs
from support.retraining import assert_trains_again, rounds_as_when_made, trained
from support.tampering import altered

from barrier_ros import certify, load_certificate, load_problem, read_runs, verify
from barrier_ros.certificate.file import metadata, save_certificate
from barrier_ros.cli.main import main
from barrier_ros.logs.tables.writer import write_run
from barrier_ros.stats.risk_bounds import epsilon_for

RUNS = saddle_runs(40, rightmost=0.35)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("verify") / "certificate.onnx"
    save_certificate(certify(saddle_problem(), RUNS), path)
    return path


def failures(certificate, runs=None):
    checks = verify(certificate, runs).checks
    return {check.name: check.detail for check in checks if check.result == "failed"}


@pytest.mark.parametrize("name", ["holdout", "warmup"])
def test_a_certificate_of_format_1_passes_with_its_recordings_and_says_how_it_split(name, capsys):
    folder = Path(__file__).parent / "certificate" / "samples" / "format1"
    assert main(["verify", str(folder / f"{name}.onnx"), str(folder / "runs"), "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    *checks, retraining = (check["result"] for check in found["checks"])
    assert checks == ["passed"] * 4
    if retraining != "passed":
        assert not rounds_as_when_made(load_certificate(folder / f"{name}.onnx"))
        assert retraining == "not reproducible here"
    assert "split the runs by name" in found["warnings"][-1]
    again = certify(
        load_problem(folder / f"{name}.yaml"),
        read_runs(load_problem(folder / f"{name}.yaml"), [folder / "runs"]),
    )
    assert (metadata(again)["format"], verify(again).warnings) == (3, again.warnings)


@pytest.mark.parametrize("name", ["holdout", "warmup"])
def test_a_sample_of_format_1_trains_again_to_the_same_barrier(name):
    folder = Path(__file__).parent / "certificate" / "samples" / "format1"
    sample = load_certificate(folder / f"{name}.onnx")
    runs = read_runs(sample.problem, [folder / "runs"])
    # Under `rate`, 150 steps of L-BFGS magnify rounding without bound. On another processor, the
    # next test checks that trainer.
    if sample.problem.condition == "level" or rounds_as_when_made(sample):
        assert_trains_again(sample, runs, 1e-6)
    trained_here = replace(sample, **vars(trained(sample.problem, runs)[0]))
    assert {check.result for check in verify(trained_here, runs).checks} == {"passed"}


# The figures are the mean and the standard deviation of B over the domain, from release 0.1.0.
@pytest.mark.parametrize(
    ("condition", "method", "compression", "mean", "deviation"),
    [
        ("rate", "pick", ["run2"], 0.184691224, 0.536298747),
        ("rate", "subgradient", ["run2"], 0.221087235, 0.417226138),
        ("level", "pick", ["run2", "run4"], 0.009901362, 0.213739333),
        ("level", "subgradient", ["run2", "run4"], 0.009574308, 0.213789339),
    ],
)
def test_the_trainers_of_format_1_take_the_same_first_steps(
    monkeypatch, condition, method, compression, mean, deviation
):
    """Ten steps of L-BFGS are too few to magnify rounding, so every processor must agree."""

    def ten_steps(*arguments, options, **keywords):
        return minimize(*arguments, options=options | {"maxiter": 10}, **keywords)

    monkeypatch.setattr("barrier_ros.synthesis.torch_weights.minimize", ten_steps)
    # Under `level`, only a set that is not a box gets a trained guard.
    ball = {"ball": {"center": {"x": 1.1, "y": 0}, "radius": 0.15}}
    settings = {"unsafe": {"post": ball}} if condition == "level" else {}
    problem = replace(saddle_problem(condition=condition, method=method, **settings), format=1)
    starts = [(0.05, 0.4), (0.17, 0.23), (0.23, 0.47), (-0.07, -0.31), (0.215, -0.49)]
    runs = [saddle_run(x, y, f"run{index}") for index, (x, y) in enumerate(starts)]
    bounded, names = trained(problem, runs)
    values = bounded.barrier(np.mgrid[-0.5:1.2:200j, -1:1:200j].reshape(2, -1).T)
    assert names == compression
    assert (values.mean(), values.std()) == pytest.approx((mean, deviation), abs=1e-6)


def nudged(weights):
    return np.nextafter(weights, np.inf)


def test_every_check_passes_on_renamed_and_reordered_runs(path):
    runs = [replace(run, name=f"moved/{run.name}") for run in RUNS[::-1]]
    checks = verify(load_certificate(path), runs).checks
    assert [(check.name, check.result) for check in checks] == [
        (name, "passed") for name in ("set bounds", "risk bound", "hashes", "runs", "retraining")
    ]


@pytest.mark.parametrize(
    ("change", "check", "detail"),
    [
        ({"weights": {"body.out": lambda w: w / 2}}, "set bounds", "fails at"),
        ({"weights": {"shift": lambda w: w - 0.1}}, "set bounds", "on the initial set fails at"),
        ({"unsafe_min": 1.5}, "set bounds", "on the unsafe set 'high' fails at"),
        ({"epsilon": 0.01}, "risk bound", "it states ε = 0.01"),
        ({"k": 0}, "risk bound", "it states k = 0"),
    ],
)
def test_the_file_alone_shows_these_changes(path, tmp_path, change, check, detail):
    changed = load_certificate(altered(path, tmp_path / "changed.onnx", **change))
    assert detail in failures(changed)[check]


def test_the_last_bit_of_a_weight_fails_the_retraining(path, tmp_path):
    changed = altered(path, tmp_path / "changed.onnx", weights={"body.bias": nudged})
    assert list(failures(load_certificate(changed), RUNS)) == ["retraining"]


def test_a_compression_set_that_is_too_small_fails(path, tmp_path):
    certificate = load_certificate(path)
    assert certificate.k > 0
    records = [
        record | {"role": "checked", "violates": False} for record in metadata(certificate)["runs"]
    ]
    epsilon = epsilon_for(certificate.problem, 0, 40)
    changed = altered(
        path, tmp_path / "k0.onnx", runs=records, compression=[], k=0, epsilon=epsilon
    )
    assert not failures(load_certificate(changed))
    assert failures(load_certificate(changed), RUNS)


def test_a_compression_set_chosen_by_hand_fails():
    problem = saddle_problem(condition="level")
    runs = [saddle_run(0.3, y, f"run{i}") for i, y in enumerate(np.linspace(-0.2, 0.2, 9))]
    honest = certify(problem, runs)
    roles = tuple(
        replace(r, role="compression" if r.name == "run0" else "checked") for r in honest.runs
    )
    forgery = replace(honest, runs=roles, k=1, epsilon=epsilon_for(problem, 1, 9))
    assert forgery.epsilon < honest.epsilon
    assert failures(forgery, runs) == {"retraining": "training on all runs gives another result"}


@pytest.mark.parametrize(
    ("change", "detail"),
    [
        (lambda runs: (*runs, runs[-1]), "more than once"),
        (lambda runs: (replace(runs[0], role="copy", violates=None), *runs[1:]), "as a copy"),
        (lambda runs: (*runs, replace(runs[0], name="more", role="copy")), "have a verdict"),
        (lambda runs: (replace(runs[0], role="warmup"), *runs[1:]), "the seeded split"),
    ],
)
def test_a_listing_that_no_certification_gives_fails(path, change, detail):
    certificate = load_certificate(path)
    assert detail in failures(replace(certificate, runs=change(certificate.runs)))["risk bound"]


def test_warnings_are_worked_out_again():
    runs = [*RUNS, saddle_run(0.42, name="astray")]
    certificate = certify(saddle_problem(condition="level"), runs)
    (warning,) = verify(replace(certificate, warnings=()), runs).warnings
    assert "outside the initial set: 1 of 41" in warning
    assert "and 1 entered an unsafe set" in warning


def test_other_rounding_is_told_apart_from_a_failure(path, tmp_path):
    environment = dict(load_certificate(path).environment) | {"numpy": "2.1.0"}
    changed = altered(
        path, tmp_path / "other.onnx", weights={"body.bias": nudged}, environment=environment
    )
    verification = verify(load_certificate(changed), RUNS)
    assert verification.result == "not reproducible here"
    assert "not 2.1.0" in verification.checks[-1].detail


def test_another_version_of_this_package_does_not_excuse_another_result(path, tmp_path):
    environment = dict(load_certificate(path).environment) | {"barrier_ros": "0.1.0"}
    older = altered(path, tmp_path / "older.onnx", environment=environment)
    assert verify(load_certificate(older), RUNS).result == "passed"
    changed = altered(older, tmp_path / "changed.onnx", weights={"body.bias": nudged})
    assert list(failures(load_certificate(changed), RUNS)) == ["retraining"]


@pytest.mark.parametrize(
    ("runs", "detail"),
    [
        ([replace(RUNS[0], states=nudged(RUNS[0].states)), *RUNS[1:]], "'run000' has changed"),
        (RUNS[:-1], "'run039' is missing"),
        ([*RUNS, saddle_runs(41, seed=1)[-1]], "'run040' is not among"),
    ],
)
def test_other_runs_fail(path, runs, detail):
    assert detail in failures(load_certificate(path), runs)["hashes"]


def test_the_command(path, tmp_path, capsys):
    (tmp_path / "runs").mkdir()
    for run in RUNS:
        write_run(tmp_path / "runs" / f"{run.name}.csv", ["x", "y"], run)
    assert main(["verify", str(path), str(tmp_path / "runs")]) == 0
    assert "retraining: passed" in capsys.readouterr().out
    damaged = altered(path, tmp_path / "damaged.onnx", epsilon=0.01, reseal=False)
    assert main(["verify", str(damaged), "--json"]) == 1
    assert json.loads(capsys.readouterr().out)["result"] == "failed"


def test_the_file_is_checked_without_torch(path):
    script = "import sys; sys.modules['torch'] = None; from barrier_ros.cli.main import main; "
    done = subprocess.run(
        [sys.executable, "-c", script + "sys.exit(main())", "verify", path],
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert "set bounds: passed" in done.stdout
    assert "runs: not checked" in done.stdout
