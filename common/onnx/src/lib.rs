//! Writes a model as an ONNX graph from samples to scores.
