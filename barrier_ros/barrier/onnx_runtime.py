"""The barrier on onnxruntime."""

import numpy as np
import onnxruntime

from barrier_ros.arrays import Floats
from barrier_ros.barrier.onnx_graph import INPUT, OUTPUT, to_model
from barrier_ros.barrier.set_bounds import BoundedBarrier

_BLOCK = 512  # rows at a time, which bounds the memory


class OnnxBarrier:
    """Runs the certificate's graph, which loading has found equal to the one built here."""

    def __init__(self, certificate: BoundedBarrier) -> None:
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")
        # Fusing would fold float64 constants into float32 attributes.
        options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
        self._session = onnxruntime.InferenceSession(
            to_model(certificate.barrier).SerializeToString(), options, ["CPUExecutionProvider"]
        )

    def __call__(self, states: Floats) -> Floats:
        if len(states) > _BLOCK:
            starts = range(0, len(states), _BLOCK)
            return np.concatenate([self(states[start : start + _BLOCK]) for start in starts])
        if not len(states):
            return np.empty(0)
        values: Floats = self._session.run([OUTPUT], {INPUT: states})[0]
        return values
