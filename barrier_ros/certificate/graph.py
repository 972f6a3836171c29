"""A barrier as an ONNX graph, and back."""

from dataclasses import fields
from typing import Any

import numpy as np
import onnx
from numpy.typing import ArrayLike
from onnx import TensorProto, helper, numpy_helper

from barrier_ros.arrays import Floats
from barrier_ros.certificate.barrier import ENVELOPE_HEIGHT, Barrier, Envelope, Guard, Margins
from barrier_ros.certificate.features import Features
from barrier_ros.certificate.layer import Layer
from barrier_ros.problem.model import Problem
from barrier_ros.problem.sets.tracing import Tape, Traced

INPUT, OUTPUT = "state", "barrier"
_OPSET, _IR_VERSION = 17, 8
MAX_UNITS = 512  # in a layer or an envelope; the proof's pad is sized for it


class _Builder:
    def __init__(self) -> None:
        self.nodes: list[onnx.NodeProto] = []
        self.constants: dict[str, onnx.TensorProto] = {}

    def constant(self, name: str, value: ArrayLike) -> str:
        self.constants[name] = numpy_helper.from_array(np.asarray(value), name)
        return name

    def apply(self, operator: str, *inputs: str, **attributes: int | list[int]) -> str:
        output = f"{operator.lower()}_{len(self.nodes)}"
        self.nodes.append(helper.make_node(operator, inputs, [output], **attributes))  # type: ignore[arg-type]
        return output

    def sum_last_axis(self, terms: str) -> str:
        return self.apply("ReduceSum", terms, self.constant("last_axis", [-1]), keepdims=0)

    def affine(self, source: str, weights: str, offset: str) -> str:
        return self.apply("Add", self.apply("MatMul", source, weights), offset)

    def features(self, features: Features) -> str:
        value = INPUT
        if features.is_sine.any():
            value = self.apply("Gather", value, self.constant("axes", features.axes), axis=1)
        value = self.apply("Sub", value, self.constant("center", features.center))
        value = self.apply("Mul", value, self.constant("gain", features.gain))
        if features.is_sine.any():
            is_sine = self.constant("is_sine", features.is_sine)
            value = self.apply("Where", is_sine, self.apply("Sin", value), value)
        return value

    def layer(self, name: str, layer: Layer, features: str) -> str:
        hidden, bias, out, skip, offset = (
            self.constant(f"{name}.{part.name}", getattr(layer, part.name))
            for part in fields(layer)
        )
        units = self.apply("Tanh", self.affine(features, hidden, bias))
        return self.apply(
            "Add", self.apply("MatMul", units, out), self.affine(features, skip, offset)
        )

    def envelope(self, envelope: Envelope, features: str) -> str:
        shapes = self.constant("envelope.shapes", envelope.shapes.reshape(len(envelope.shapes), -1))
        offsets = self.constant("envelope.offsets", envelope.offsets.reshape(-1))
        flat = self.affine(features, shapes, offsets)
        layout = self.constant("layout", [-1, *envelope.offsets.shape])
        squares = self.sum_last_axis(self.apply("Reshape", self.apply("Mul", flat, flat), layout))
        distance = self.apply("Sqrt", self.apply("ReduceMin", squares, axes=[1], keepdims=0))
        one = self.constant("one", 1.0)
        ratio = self.apply(
            "Div", self.apply("Sub", distance, one), self.apply("Add", distance, one)
        )
        return self.apply("Mul", ratio, self.constant("height", ENVELOPE_HEIGHT))

    def margins(self, margins: Margins) -> str:
        tape = Tape()
        with np.errstate(all="ignore"):
            result: Any = margins(Traced(tape, INPUT, margins.pad[None]))  # type: ignore[arg-type]
        for name, step in tape.leading_to(result.name).items():
            for source in step.inputs:
                if source in tape.constants and source not in self.constants:
                    self.constant(source, tape.constants[source])
            self.nodes.append(
                helper.make_node(step.operator, step.inputs, [name], **dict(step.attributes))
            )
        return str(result.name)


def to_model(barrier: Barrier) -> onnx.ModelProto:
    build = _Builder()
    features = build.features(barrier.features)
    if isinstance(barrier.body, Layer):
        value = build.layer("body", barrier.body, features)
    else:
        guards = [
            build.apply("Tanh", build.layer(f"guard{index}", guard.layer, features))
            for index, guard in enumerate(barrier.guards)
        ]
        guards += [build.margins(barrier.margins)] if barrier.margins else []
        value = build.apply("Max", build.envelope(barrier.body, features), *guards)
        # Min and Max may drop a NaN. This term is 0 for a finite state, and else NaN.
        value = build.apply("Add", value, build.sum_last_axis(build.apply("Sub", INPUT, INPUT)))
    build.apply("Sub", value, build.constant("shift", barrier.shift))
    build.nodes[-1].output[0] = OUTPUT
    size = int(barrier.features.axes[-1]) + 1
    graph = helper.make_graph(
        build.nodes,
        "barrier",
        [helper.make_tensor_value_info(INPUT, TensorProto.DOUBLE, ["batch", size])],
        [helper.make_tensor_value_info(OUTPUT, TensorProto.DOUBLE, ["batch"])],
        list(build.constants.values()),
    )
    return helper.make_model(
        graph,
        opset_imports=[helper.make_opsetid("", _OPSET)],
        ir_version=_IR_VERSION,
        producer_name="barrier_ros",
    )


def _nearly(ours: TensorProto, theirs: TensorProto | None) -> bool:
    """A number such as cos(1) in a set may differ in the last place on another machine."""
    if ours.data_type != TensorProto.DOUBLE or not theirs or theirs.ByteSize() != ours.ByteSize():
        return False
    first, second = (np.frombuffer(tensor.raw_data, dtype="<f8") for tensor in (ours, theirs))
    return bool(np.allclose(first, second, rtol=1e-15, atol=0, equal_nan=True))


def from_model(model: onnx.ModelProto, problem: Problem) -> Barrier:
    """Read the weights. Raises ValueError unless the graph is the one that they would give.

    So what is proved about the weights holds for the graph, and the graph can do nothing else.
    """
    tensors = {tensor.name: tensor for tensor in model.graph.initializer}
    features = Features.of(problem)
    size = len(features.axes)

    def weights(name: str, *shape: int) -> Floats:
        if name not in tensors:
            raise ValueError(f"the weights '{name}' are missing")
        # Only bytes within the file are read, whatever the tensor points to.
        values = np.frombuffer(tensors[name].raw_data, dtype="<f8")
        if not 0 < len(values) <= MAX_UNITS * size * size or not np.isfinite(values).all():
            raise ValueError(f"the weights '{name}' are empty, too many or not finite")
        return values.reshape(shape).astype(np.float64)

    def layer(name: str) -> Layer:
        units = min(len(weights(f"{name}.bias", -1)), MAX_UNITS)
        shapes = {"hidden": (size, units), "bias": (units,), "out": (units,), "skip": (size,)}
        return Layer(*(weights(f"{name}.{p.name}", *shapes.get(p.name, ())) for p in fields(Layer)))

    shift = float(weights("shift"))
    if problem.condition == "rate":
        barrier = Barrier(features, layer("body"), shift=shift)
    else:
        shapes = weights("envelope.shapes", size, -1, size)
        envelope = Envelope(shapes, weights("envelope.offsets", shapes.shape[1], size))
        if problem.format == 1:
            guards = tuple(Guard(layer(f"guard{index}")) for index in range(len(problem.unsafe)))
            barrier = Barrier(features, envelope, guards, shift)
        else:
            barrier = Barrier(features, envelope, shift=shift, margins=Margins.of(problem))
    expected = to_model(barrier)
    expected.metadata_props.extend(model.metadata_props)
    for tensor in expected.graph.initializer:
        if tensor.name.startswith("margin.") and _nearly(tensor, tensors.get(tensor.name)):
            tensor.raw_data = tensors[tensor.name].raw_data
    if expected.SerializeToString() != model.SerializeToString():
        raise ValueError("the graph is not the barrier that its problem and weights describe")
    return barrier
