"""Changes a certificate file as damage or a careless edit would."""

import json

import numpy as np
import onnx

from barrier_ros.certificate.file import checksum


def altered(source, target, *, weights=None, model=None, reseal=True, **entries):
    """`weights` maps a tensor's name to a function of its values; `model` edits in place."""
    proto = onnx.load(source)
    for tensor in proto.graph.initializer:
        if change := (weights or {}).get(tensor.name):
            tensor.raw_data = change(np.frombuffer(tensor.raw_data)).tobytes()
    if model:
        model(proto)
    metadata = json.loads(proto.metadata_props[0].value) | entries
    if reseal:
        metadata["checksum"] = checksum(proto.graph, metadata)
    proto.metadata_props[0].value = json.dumps(metadata)
    target.write_bytes(proto.SerializeToString())
    return target
