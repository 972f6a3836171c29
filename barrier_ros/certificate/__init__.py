"""Conditions, proved bounds, risk bounds and the ONNX file."""
