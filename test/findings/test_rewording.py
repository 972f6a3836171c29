"""No verdict depends on the words of a message."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from support import rewording
from support.released import unpacked

from barrier_ros import load_certificate, read_runs, verify
from barrier_ros.logs.read_runs import Logs


@pytest.mark.parametrize("name", ["cart", "missions", "arm"])
def test_rewording_every_message_changes_no_verdict(name, tmp_path):
    sample, plain, reworded = unpacked(name, tmp_path), tmp_path / "plain", tmp_path / "reworded"
    command = [sys.executable, "-m", "support.rewording", sample, reworded]
    folder = Path(rewording.__file__).parents[1]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    expected = rewording.verdicts(sample, plain)
    assert json.loads(done.stdout) == expected
    assert set(expected["verified"]) == {"passed"}

    # A certificate that was written in other words verifies in these.
    certified = load_certificate(reworded / "certified" / "certificate.onnx")
    ours = load_certificate(plain / "certified" / "certificate.onnx")
    pairs = [(a, b) for a, b in zip(certified.runs, ours.runs, strict=True) if a.finding]
    assert pairs
    assert all(a.reason != b.reason for a, b in pairs)
    assert verify(certified, read_runs(certified.problem, [sample / "first"])).result == "passed"
    extended = load_certificate(reworded / "extended" / "certificate.onnx")
    assert verify(extended, Logs([sample / "fresh", sample / "later"])).result == "passed"
