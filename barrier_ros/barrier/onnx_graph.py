"""Converts a barrier to an ONNX graph, and reads it back.

Loading rebuilds the graph and compares it byte for byte. A change to the name or the order of any
node or tensor would therefore reject released certificates.
"""

from dataclasses import fields
from typing import Any

import numpy as np
import onnx
from numpy.typing import ArrayLike
from onnx import TensorProto, helper, numpy_helper

from barrier_ros.arrays import Floats, Ints
from barrier_ros.barrier.envelope import (
    ENVELOPE_HEIGHT,
    MAX_KNOTS,
    SPOTS_PER_KNOT,
    EllipsoidUnion,
    Envelope,
    TimeIndexedTube,
    View,
)
from barrier_ros.barrier.features import Features
from barrier_ros.barrier.format1_pieces import Format1Envelope, Format1Guard
from barrier_ros.barrier.function import Barrier, SetMembership
from barrier_ros.barrier.mlp import TanhNetwork
from barrier_ros.problem.model import Problem
from barrier_ros.problem.sets.onnx_tracing import Tape, Traced

INPUT, OUTPUT = "state", "barrier"
_OPSET, _IR_VERSION = 17, 8
MAX_UNITS = 512  # per network or envelope; the rounding pad of the proofs assumes this limit


class _Builder:
    """Collects nodes and constants. Each method adds some, and returns the name of its result."""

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

    def weights(self, name: str, owner: TanhNetwork | View) -> dict[str, str]:
        parts = (part.name for part in fields(owner))
        return {part: self.constant(f"{name}.{part}", getattr(owner, part)) for part in parts}

    def network(self, name: str, network: TanhNetwork, features: str) -> str:
        hidden, bias, out, skip, offset = self.weights(name, network).values()
        units = self.apply("Tanh", self.affine(features, hidden, bias))
        weighted = self.apply("MatMul", units, out)
        return self.apply("Add", weighted, self.affine(features, skip, offset))

    def format1_envelope(self, envelope: Format1Envelope, features: str) -> str:
        shapes = self.constant("envelope.shapes", envelope.shapes.reshape(len(envelope.shapes), -1))
        offsets = self.constant("envelope.offsets", envelope.offsets.reshape(-1))
        flat = self.affine(features, shapes, offsets)
        layout = self.constant("layout", [-1, *envelope.offsets.shape])
        squares = self.sum_last_axis(self.apply("Reshape", self.apply("Mul", flat, flat), layout))
        distance = self.apply("Sqrt", self.apply("ReduceMin", squares, axes=[1], keepdims=0))
        return self.squashed(distance)

    def squashed(self, distance: str) -> str:
        one = self.constant("one", 1.0)
        below, above = self.apply("Sub", distance, one), self.apply("Add", distance, one)
        ratio = self.apply("Div", below, above)
        return self.apply("Mul", ratio, self.constant("height", ENVELOPE_HEIGHT))

    def view(self, name: str, view: View, features: str) -> str:
        """Add each sample's squared distances to the view's ellipsoids or stored samples."""
        apply, part = self.apply, self.weights(name, view)
        point = apply("Gather", features, part["columns"], axis=1)
        second = self.constant("second_axis", [1])
        if isinstance(view, EllipsoidUnion):
            # The shape is [ellipsoids, batch, columns].
            difference = apply("Sub", point, apply("Unsqueeze", part["centres"], second))
            local = apply("MatMul", difference, part["shapes"])
            return apply("Transpose", self.sum_last_axis(apply("Mul", local, local)))
        pace, offset = (
            apply("Gather", part["pace"], self.constant(f"index{i}", [i])) for i in (0, 1)
        )
        clock = apply("Gather", features, part["clock"], axis=1)
        position = apply("Add", apply("Mul", clock, pace), offset)
        zero = self.constant("zero", 0.0)
        last = self.constant(f"{name}.last", len(view.means) - 1.0)
        # The comparison is written so that a NaN gives the first knot.
        position = apply("Where", apply("Greater", position, zero), position, zero)
        position = apply("Min", position, last)
        one = self.constant("one", 1.0)
        before = apply("Min", apply("Floor", position), apply("Sub", last, one))
        nearest = apply("Floor", apply("Add", position, self.constant("half", 0.5)))

        def at(table: str, knot: str) -> str:
            index = apply("Cast", apply("Squeeze", knot, second), to=TensorProto.INT64)
            return apply("Gather", part[table], index)

        early, late = at("means", before), at("means", apply("Add", before, one))
        change = apply("Mul", apply("Sub", late, early), apply("Sub", position, before))
        mean = apply("Add", early, change)
        residual = apply("Unsqueeze", apply("Sub", point, mean), second)
        local = apply("MatMul", residual, at("shapes", nearest))
        difference = apply("Sub", local, at("spots", nearest))
        return self.sum_last_axis(apply("Mul", difference, difference))

    def level_barrier(self, barrier: Barrier, envelope: Envelope, features: str) -> str:
        each = [
            self.apply("ReduceMin", self.view(f"view{index}", view, features), axes=[1])
            for index, view in enumerate(envelope.views)
        ]
        found = self.apply("Sqrt", self.apply("Concat", *each, axis=1))
        found = self.apply("Mul", found, self.constant("scales", envelope.scales))
        found = self.apply("Add", found, self.constant("offsets", envelope.offsets))
        zero = self.constant("zero", 0.0)
        value = self.apply("Max", self.apply("ReduceMax", found, axes=[1], keepdims=0), zero)
        tape = Tape()
        if barrier.initial:
            value = self.apply("Where", self.membership(tape, barrier.initial), zero, value)
        value = self.squashed(value)
        if barrier.margins:
            one = self.constant("one", 1.0)
            value = self.apply("Where", self.membership(tape, barrier.margins), one, value)
        return value

    def membership(self, tape: Tape, sets: SetMembership) -> str:
        with np.errstate(all="ignore"):
            result: Any = sets(Traced(tape, INPUT, sets.pad[None]))  # type: ignore[arg-type]
        done = {node.output[0] for node in self.nodes}
        for name, step in tape.steps_needed_for(result.name).items():
            if name in done:
                continue
            for source in step.inputs:
                if source in tape.constants and source not in self.constants:
                    self.constant(source, tape.constants[source])
            attributes = dict(step.attributes)
            self.nodes.append(helper.make_node(step.operator, step.inputs, [name], **attributes))
        return str(result.name)


def to_model(barrier: Barrier) -> onnx.ModelProto:
    """Return the ONNX model that computes `barrier` for a batch of float64 states."""
    build = _Builder()
    features = build.features(barrier.features)
    if isinstance(barrier.body, TanhNetwork):
        value = build.network("body", barrier.body, features)
    else:
        if isinstance(barrier.body, Envelope):
            value = build.level_barrier(barrier, barrier.body, features)
        else:
            guards = [
                build.apply("Tanh", build.network(f"guard{index}", guard.network, features))
                for index, guard in enumerate(barrier.guards)
            ]
            value = build.apply("Max", build.format1_envelope(barrier.body, features), *guards)
        # Min and Max may drop a NaN. This term is 0 for a finite state, and otherwise NaN.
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


def _nearly_equal(ours: TensorProto, theirs: TensorProto | None) -> bool:
    """Compare constants of a set, such as cos(1), which another machine may round differently."""
    if ours.data_type != TensorProto.DOUBLE or not theirs or theirs.ByteSize() != ours.ByteSize():
        return False
    first, second = (np.frombuffer(tensor.raw_data, dtype="<f8") for tensor in (ours, theirs))
    # An integer may be an exponent or an index, so it must be exactly equal.
    exact = (first == second)[first == np.round(first)].all()
    return bool(exact and np.allclose(first, second, rtol=1e-15, atol=0, equal_nan=True))


def from_model(model: onnx.ModelProto, problem: Problem) -> Barrier:
    """Return the barrier of `problem` whose weights are in `model`.

    Raises ValueError unless the graph is exactly the one that these weights give. What is proved
    about the weights therefore holds for the graph, and the graph can do nothing else.
    """
    tensors = {tensor.name: tensor for tensor in model.graph.initializer}
    features = Features.of(problem)
    size = len(features.axes)

    def weights(name: str, *shape: int) -> Floats:
        if name not in tensors:
            raise ValueError(f"the weights '{name}' are missing")
        # Only bytes within the file are read, even if the tensor refers to external data.
        values = np.frombuffer(tensors[name].raw_data, dtype="<f8")
        limit = MAX_KNOTS * SPOTS_PER_KNOT if name.endswith(".spots") else MAX_UNITS * max(size, 16)
        if not 0 < len(values) <= limit * size or not np.isfinite(values).all():
            raise ValueError(f"the weights '{name}' are empty, too numerous or not finite")
        return values.reshape(shape).astype(np.float64)

    def network(name: str) -> TanhNetwork:
        units = min(len(weights(f"{name}.bias", -1)), MAX_UNITS)
        shapes = {"hidden": (size, units), "bias": (units,), "out": (units,), "skip": (size,)}
        return TanhNetwork(
            *(weights(f"{name}.{p.name}", *shapes.get(p.name, ())) for p in fields(TanhNetwork))
        )

    def indices(name: str) -> Ints:
        values = np.frombuffer(tensors[name].raw_data if name in tensors else b"", dtype="<i8")
        if not 0 < len(values) <= size or values.min() < 0 or values.max() >= size:
            raise ValueError(f"the features '{name}' are missing or out of range")
        return values.astype(np.int64)

    def view(name: str) -> View:
        columns = indices(f"{name}.columns")
        shapes = weights(f"{name}.shapes", -1, len(columns), len(columns))
        rows = len(shapes), len(columns)
        if f"{name}.clock" not in tensors:
            return EllipsoidUnion(columns, weights(f"{name}.centres", *rows), shapes)
        if len(shapes) < 2 or not np.linalg.slogdet(shapes)[0].all():
            raise ValueError(
                f"the weights '{name}.shapes' have fewer than two knots or a singular matrix"
            )
        timing = indices(f"{name}.clock").reshape(1), weights(f"{name}.pace", 2)
        spots = weights(f"{name}.spots", len(shapes), -1, len(columns))
        return TimeIndexedTube(columns, *timing, weights(f"{name}.means", *rows), shapes, spots)

    shift = float(weights("shift"))
    if problem.condition == "rate":
        barrier = Barrier(features, network("body"), shift=shift)
    elif not problem.rules.has_exact_margins:
        shapes = weights("envelope.shapes", size, -1, size)
        envelope = Format1Envelope(shapes, weights("envelope.offsets", shapes.shape[1], size))
        guards = (Format1Guard(network(f"guard{index}")) for index in range(len(problem.unsafe)))
        barrier = Barrier(features, envelope, tuple(guards), shift)
    else:
        scales = weights("scales", -1)
        views = tuple(view(f"view{index}") for index in range(len(scales)))
        learned = Envelope(views, scales, weights("offsets", len(scales)))
        barrier = Barrier.from_envelope(problem, learned, shift)
    expected = to_model(barrier)
    expected.metadata_props.extend(model.metadata_props)
    for tensor in expected.graph.initializer:
        if tensor.name.startswith("margin.") and _nearly_equal(tensor, tensors.get(tensor.name)):
            tensor.raw_data = tensors[tensor.name].raw_data
    if expected.SerializeToString() != model.SerializeToString():
        raise ValueError("the graph is not the barrier that its problem and weights describe")
    return barrier
