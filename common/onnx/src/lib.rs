//! Writes a model as an ONNX graph from samples to scores.
//!
//! The graph takes `samples`, `[window, channel, time]`, and gives `scores`, the `[window, class]` probabilities.

mod descriptors;
mod graph;
mod messages;
mod network;
#[cfg(test)]
mod tests;

use std::io;
use std::path::Path;

use capmatch_learn::Model;
use prost::Message;
use serde_json::json;

use crate::graph::Graph;
use crate::messages::{Entry, ModelProto, OperatorSet};

/// Equal models give equal bytes.
fn to_bytes(model: &Model) -> Vec<u8> {
    let Model { network, standardiser, classes, format } = model;
    let graph = Graph::default();
    let samples = graph.input("samples", &[format.channels.len(), format.length]);
    let rows = network::standardise(descriptors::describe(samples, format), standardiser);
    graph.output("scores", &[classes.len()], network::probabilities(network::lengths(rows, network)));

    let metadata = [
        ("format", json!(FORMAT)),
        ("classes", json!(classes)),
        ("channels", json!(format.channels)),
        ("rate_hz", json!(format.rate_hz)),
        ("window", json!(format.length)),
        ("hop", json!(format.hop)),
    ];
    let file = ModelProto {
        ir_version: IR_VERSION,
        producer_name: "capmatch".into(),
        producer_version: env!("CARGO_PKG_VERSION").into(),
        doc_string: ABOUT.into(),
        graph: Some(graph.finish()),
        opset_import: vec![OperatorSet { domain: Some(String::new()), version: OPERATOR_SET }],
        metadata_props: metadata.map(|(key, value)| Entry { key: key.into(), value: value.to_string() }).into(),
    };
    file.encode_to_vec()
}

/// Replaces `path` whole or not at all.
pub fn save(model: &Model, path: &Path) -> io::Result<()> {
    capmatch_learn::model_file::write_whole(path, &to_bytes(model))
}

/// Of the input, the output and the metadata.
const FORMAT: u32 = 1;
/// Those of ONNX 1.8, so that the older runtimes in phones read the file.
const IR_VERSION: i64 = 7;
const OPERATOR_SET: i64 = 13;
const ABOUT: &str = "samples is [window, channel, time], in g with gravity and in rad/s. \
    scores is [window, class], the probability of each activity.";
