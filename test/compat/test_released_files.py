"""Files that a release wrote keep working. samples/README.md says what each sample holds."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support.released import ARCHIVES, unpacked

import barrier_ros

EXTENDED = (
    "arm",
    "arrays",
    "braking",
    "cart",
    "estimated",
    "format1",
    "missions",
    "parking",
    "rate",
)
CERTIFIED = (*EXTENDED, "recorder")
STATE_FILES = ("alarm", "stale", "stale_not_finite", "open_run", "held", "history", "recertify")


class Sample:
    """One unpacked archive."""

    def __init__(self, folder):
        self.folder = folder
        self.expected = json.loads((folder / "expected.json").read_bytes())

    def load(self, name):
        return barrier_ros.load_certificate(self.folder / f"{name}.onnx")

    def has_logs(self, group):
        return (self.folder / group).is_dir()

    def runs(self, problem, group):
        if self.has_logs(group):
            return barrier_ros.read_runs(problem, [self.folder / group])
        return [
            barrier_ros.Run(run["name"], np.array(run["stamps_ns"]), np.array(run["states"]))
            for run in json.loads((self.folder / f"{group}.json").read_bytes())
        ]

    def extend(self, certificate, group):
        """Logs are given by their path, as the command gives them."""
        if self.has_logs(group):
            return barrier_ros.extend(certificate, [self.folder / group])
        return barrier_ros.extend(certificate, self.runs(certificate.problem, group))


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    return {name: Sample(unpacked(name, folder)) for name in CERTIFIED}


def verdicts(certificate):
    return [[run.name, run.hash, run.role, run.violates] for run in certificate.runs]


def assert_counts(certificate, expected):
    assert verdicts(certificate) == [run[:4] for run in expected["runs"]]
    assert (certificate.k, certificate.n) == (expected["k"], expected["n"])
    assert certificate.epsilon == pytest.approx(expected["epsilon"], rel=1e-9)


def assert_listed(certificate, expected):
    assert_counts(certificate, expected)
    assert [run.reason for run in certificate.runs] == [run[4] for run in expected["runs"]]


def assert_runs(runs, expected_runs):
    assert [run.name for run in runs] == [expected["name"] for expected in expected_runs]
    for run, expected in zip(runs, expected_runs, strict=True):
        assert run.content_hash == expected["hash"], run.name
        assert (run.ending, run.stopped_ns) == (expected["ending"], expected["stopped_ns"])
        assert [flaw.index for flaw in run.flaws] == expected["faults"], run.name


def run_command(*words):
    """What the command prints with --json."""
    command = [sys.executable, "-m", "barrier_ros", *words, "--json"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return json.loads(done.stdout)


def results(verification):
    return {check.name: check.result for check in verification.checks}


def test_every_archive_is_tested():
    assert {path.name for path in ARCHIVES.glob("*.tar.gz")} == {f"{n}.tar.gz" for n in CERTIFIED}


@pytest.mark.parametrize(
    ("name", "file"),
    [(name, "certificate") for name in CERTIFIED] + [(name, "extended") for name in EXTENDED],
)
def test_a_certificate_opens_whole_and_verifies_without_runs(samples, name, file):
    certificate, expected = samples[name].load(file), samples[name].expected[file]
    assert_listed(certificate, expected)
    for key in ("epsilon", "initial_max", "unsafe_min"):
        assert getattr(certificate, key) == expected[key]
    assert list(certificate.warnings) == expected["warnings"]
    assert barrier_ros.verify(certificate).result == "passed"


def test_each_released_sentence_is_read_as_its_own_code(samples):
    certificates = [samples[name].load("certificate") for name in CERTIFIED]
    certificates += [samples[name].load("extended") for name in EXTENDED]
    codes = {run.code for certificate in certificates for run in certificate.runs}
    assert len(codes - {None}) == 56  # the kinds of reason in release 65a8db2


@pytest.mark.parametrize("name", CERTIFIED)
def test_a_certificate_verifies_against_its_runs(samples, name):
    certificate = samples[name].load("certificate")
    verification = barrier_ros.verify(certificate, samples[name].runs(certificate.problem, "first"))
    found = results(verification)
    # Training repeats bit for bit only on the same kind of processor.
    found.pop("retraining", None)
    passed = dict.fromkeys(("set bounds", "risk bound", "hashes", "runs"), "passed")
    assert found == passed, verification.checks


@pytest.mark.parametrize("name", EXTENDED)
def test_an_extension_verifies_against_its_fresh_runs(samples, name):
    sample = samples[name]
    if sample.has_logs("fresh"):
        # Only the command gives `verify` the paths, from which the extension was made.
        printed = run_command("verify", sample.folder / "extended.onnx", sample.folder / "fresh")
        found = {check["name"]: check["result"] for check in printed["checks"]}
    else:
        extended = sample.load("extended")
        found = results(barrier_ros.verify(extended, sample.runs(extended.problem, "fresh")))
    assert found == dict.fromkeys(("set bounds", "risk bound", "runs"), "passed")


@pytest.mark.parametrize("name", EXTENDED)
def test_a_certificate_extends_as_it_did_in_its_release(samples, name):
    sample = samples[name]
    assert_counts(sample.extend(sample.load("certificate"), "fresh"), sample.expected["extended"])


@pytest.mark.parametrize("name", EXTENDED)
def test_its_own_runs_do_not_change_an_extension(samples, name):
    sample = samples[name]
    assert_listed(sample.extend(sample.load("extended"), "fresh"), sample.expected["extended"])


@pytest.mark.parametrize("name", EXTENDED)
def test_an_extension_takes_new_runs(samples, name):
    sample = samples[name]
    before = sample.load("extended")
    after = sample.extend(before, "later")
    assert after.n > before.n
    assert_counts(after, sample.expected["extended_again"])
    assert barrier_ros.verify(after).result == "passed"


@pytest.mark.parametrize(
    ("name", "folder", "problem_file"),
    [
        ("arm", "extracted", "problem.yaml"),
        ("cart", "extracted", "problem.yaml"),
        ("format1", "extracted", "problem.yaml"),
        ("missions", "extracted", "problem.yaml"),
        ("missions", "extracted_skipping", "skipping.yaml"),
        ("parking", "extracted", "problem.yaml"),
    ],
)
def test_an_extracted_folder_reads_to_the_same_runs(samples, tmp_path, name, folder, problem_file):
    sample = samples[name]
    runs = sample.runs(barrier_ros.load_problem(sample.folder / problem_file), folder)
    assert_runs(runs, sample.expected[folder])

    paths = sample.folder / problem_file, sample.folder / folder
    printed = run_command("extract", *paths, "-o", tmp_path / "again")
    for run, expected in zip(printed["runs"], sample.expected[folder], strict=True):
        assert set(expected["stored_reasons"]) <= set(run["flaws"])


def test_the_recorders_bag_reads_to_the_same_runs(samples):
    sample = samples["recorder"]
    runs = sample.runs(barrier_ros.load_problem(sample.folder / "problem.yaml"), "first")
    assert_runs(runs, sample.expected["first"])


@pytest.mark.parametrize("name", STATE_FILES)
def test_a_state_file_restores_its_latch_and_its_count(ros, samples, tmp_path, name):
    from geometry_msgs.msg import PointStamped

    sample = samples["recorder"]
    state_file = Path(shutil.copy(sample.folder / "states" / f"{name}.json", tmp_path))
    stored = json.loads(state_file.read_bytes())
    certificate = sample.folder / "certificate.onnx"
    ros.start("monitor", certificate=certificate, state_file=state_file, stale_timeout=600)

    # This safe state gives OK and no stop, unless the file holds a latch.
    home = PointStamped()
    home.header.frame_id, home.header.stamp.sec, home.point.x = "odom", 1000, 0.1
    ros.publisher(PointStamped, "/position").publish(home)
    _, values = ros.diagnostic("/barrier_monitor", lambda _, values: values.get("samples") == "1")

    expected = sample.expected["states"][name]
    assert {key: values[key] for key in expected} == expected
    if latched_cause := stored["alarm"] or stored["interruption"]:
        assert latched_cause in values["cause"]
