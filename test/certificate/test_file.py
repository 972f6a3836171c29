import json
from pathlib import Path

import numpy as np
import onnx
import onnxruntime
import pytest
from support.tampering import altered

from barrier_ros import InputError, load_certificate, verify
from barrier_ros.barrier.onnx_runtime import OnnxBarrier
from barrier_ros.certificate.file import save_certificate
from barrier_ros.compat.format_rules import FORMAT

SAMPLES = Path(__file__).with_name("samples")
LEVEL = SAMPLES / "format1_level.onnx"
# What each sample held when it was written. These never change.
EXPECTED = json.loads((SAMPLES / "expected.json").read_text())


def test_every_format_has_a_sample():
    assert {name.split("_")[0] for name in EXPECTED} == {f"format{v + 1}" for v in range(FORMAT)}


@pytest.mark.parametrize("name", EXPECTED)
def test_a_sample_opens_whole_and_still_verifies(name):
    certificate, expected = load_certificate(SAMPLES / name), EXPECTED[name]
    for key in ("epsilon", "n", "k", "initial_max", "unsafe_min"):
        assert getattr(certificate, key) == expected[key]
    assert list(certificate.compression) == expected["compression"]
    values = OnnxBarrier(certificate)(np.array(expected["states"]))
    assert values == pytest.approx(expected["values"], abs=1e-9)
    assert verify(certificate).result == "passed"


@pytest.mark.parametrize("name", EXPECTED)
def test_any_runtime_can_evaluate_the_file(name):
    certificate = load_certificate(SAMPLES / name)
    onnx.checker.check_model(SAMPLES / name, full_check=True)
    session = onnxruntime.InferenceSession(SAMPLES / name)
    problem = certificate.problem
    states = np.random.default_rng(0).uniform(problem.low, problem.high, (500, len(problem.low)))
    states[0, -1] = np.nan
    (values,) = session.run(["barrier"], {"state": states})
    assert values.dtype == np.float64
    assert np.isnan(values[0])
    assert values[1:] == pytest.approx(certificate.barrier(states[1:]), abs=1e-9)
    entries = json.loads(session.get_modelmeta().custom_metadata_map["barrier_ros"])
    assert entries["state"] == list(problem.names)
    assert entries["confidence"] == problem.confidence


def test_saving_and_loading_changes_nothing(tmp_path):
    first = load_certificate(LEVEL)
    save_certificate(first, tmp_path / "again.onnx")
    second = load_certificate(tmp_path / "again.onnx")
    assert (second.runs, second.problem.document) == (first.runs, first.problem.document)
    assert [path.name for path in tmp_path.iterdir()] == ["again.onnx"]


def point_at_another_file(model):
    tensor = next(tensor for tensor in model.graph.initializer if tensor.name == "gain")
    tensor.data_location = onnx.TensorProto.EXTERNAL
    tensor.external_data.add(key="location", value="other.bin")


def swap_an_operator(model):
    next(node for node in model.graph.node if node.op_type == "Max").op_type = "Min"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"epsilon": 0.001, "reseal": False}, "is damaged: its checksum"),
        ({"weights": {"shift": lambda w: w + 1}, "reseal": False}, "is damaged: its checksum"),
        ({"format": FORMAT + 1}, f"has format {FORMAT + 1}, newer than"),
        ({"format": "one"}, "the entry 'format' is missing or of the wrong type"),
        ({"model": point_at_another_file}, "the graph is not the barrier"),
        ({"model": swap_an_operator}, "the graph is not the barrier"),
        ({"model": lambda m: m.functions.add(name="f")}, "the graph is not the barrier"),
        ({"weights": {"center": lambda w: w + 1}}, "the graph is not the barrier"),
        ({"weights": {"shift": lambda w: w * np.nan}}, "not finite"),
        ({"weights": {"guard0.out": lambda w: w[1:]}}, "is damaged"),
        ({"confidence": 0.999999}, "'confidence' contradicts"),
        ({"unsafe_min": -1.0}, "either side of 0"),
        ({"epsilon": float("nan")}, "'epsilon' is not finite"),
        ({"n": 10**12}, "out of range"),
        ({"runs": [3]}, "the entry 'name' is missing"),
    ],
)
def test_a_changed_file_is_refused_by_name(tmp_path, change, message):
    with pytest.raises(InputError, match=rf"changed\.onnx: .*{message}"):
        load_certificate(altered(LEVEL, tmp_path / "changed.onnx", **change))


def test_other_files_are_refused_by_name(tmp_path):
    foreign = onnx.load(LEVEL)
    foreign.ClearField("metadata_props")
    contents = {
        "foreign": (foreign.SerializeToString(), "is not a barrier_ros certificate"),
        "empty": (b"", "is not a barrier_ros certificate"),
        "short": (LEVEL.read_bytes()[:-100], "is damaged, or not an ONNX file"),
        "text": (b"state:\n  x: {range: [0, 1]}\n", "is damaged, or not an ONNX file"),
    }
    for name, (content, message) in contents.items():
        (tmp_path / name).write_bytes(content)
        with pytest.raises(InputError, match=f"{name}: {message}"):
            load_certificate(tmp_path / name)
    with pytest.raises(InputError, match="missing: cannot read the certificate"):
        load_certificate(tmp_path / "missing")
    with pytest.raises(InputError, match="is not a file"):
        load_certificate(tmp_path)


def test_no_changed_byte_goes_unnoticed(tmp_path):
    content, random = LEVEL.read_bytes(), np.random.default_rng(0)
    for position in random.integers(len(content), size=300):
        changed = bytearray(content)
        changed[position] ^= 1 << random.integers(8)
        (tmp_path / "flipped.onnx").write_bytes(changed)
        with pytest.raises(InputError, match=r"flipped\.onnx"):
            load_certificate(tmp_path / "flipped.onnx")
