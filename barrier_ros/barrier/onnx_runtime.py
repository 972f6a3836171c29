"""Evaluates a barrier's ONNX graph with onnxruntime."""

import numpy as np
import onnxruntime

from barrier_ros.arrays import Floats
from barrier_ros.barrier.onnx_graph import INPUT, OUTPUT, to_model
from barrier_ros.barrier.set_bounds import BoundedBarrier

_ROWS_PER_BLOCK = 512  # This bounds the memory that a call needs.


class OnnxBarrier:
    """Computes B with the graph of `certificate`. Loading has checked it against the file's."""

    def __init__(self, certificate: BoundedBarrier) -> None:
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")
        # Fusing operators would fold float64 constants into float32 attributes.
        options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
        self._session = onnxruntime.InferenceSession(
            to_model(certificate.barrier).SerializeToString(), options, ["CPUExecutionProvider"]
        )

    def __call__(self, states: Floats) -> Floats:
        """Return B for each row of `states`, which is [count, variables]."""
        if len(states) > _ROWS_PER_BLOCK:
            starts = range(0, len(states), _ROWS_PER_BLOCK)
            return np.concatenate([self(states[at : at + _ROWS_PER_BLOCK]) for at in starts])
        if not len(states):
            return np.empty(0)
        values: Floats = self._session.run([OUTPUT], {INPUT: states})[0]
        return values
