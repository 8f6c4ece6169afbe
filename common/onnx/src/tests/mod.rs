//! The graph against the code that `predict` runs. A change to either that leaves out the other fails here.

mod runtime;

use candle_core::{Device, Tensor};
use capmatch_learn::{Architecture, Network, Prediction, Standardiser};
use capmatch_signals::{Describer, WindowFormat, seeded};
use rand::RngExt;

use super::*;
use crate::messages::ValueInfo;

#[test]
fn the_graph_gives_the_describers_numbers_for_any_channels_and_length() {
    let many = "pulse gyro_x gyro_y gyro_z acc_x acc_y acc_z mag_x mag_y mag_z skin";
    let shapes = [(BOTH, 128), ("acc_x acc_y acc_z", 32), (many, 75), ("pulse", 250), ("gyro_x gyro_y gyro_z", 33)];
    for (channels, length) in shapes {
        let (format, samples, expected) = example(channels, length);
        let graph = Graph::default();
        let input = graph.input("samples", &[format.channels.len(), length]);
        graph.output("rows", &[expected.len() / WINDOWS], descriptors::describe(input, &format));
        assert_close(&runtime::run(&graph.finish(), samples), &expected, 2e-4, channels);
    }
}

#[test]
fn the_file_gives_the_models_probabilities() {
    for (channels, length, classes) in [(BOTH, 128, 6), ("pulse", 40, 1), ("acc_x acc_y acc_z", 50, 19)] {
        let (format, samples, mut rows) = example(channels, length);
        let model = model(format, &rows, classes);
        model.standardiser.apply(&mut rows);
        assert!(rows.contains(&-Standardiser::BOUND), "the dead sensor is out of bounds");
        let graph = ModelProto::decode(&*to_bytes(&model)).unwrap().graph.unwrap();
        let lengths = model.network.lengths(&rows);
        let expected: Vec<f32> = lengths.chunks(classes).flat_map(Prediction::probabilities).collect();
        assert_close(&runtime::run(&graph, samples), &expected, 2e-4, channels);
    }
}

#[test]
fn the_file_says_what_it_takes_and_gives() {
    let (format, _, rows) = example("acc_x acc_y acc_z", 64);
    let model = model(format, &rows, 2);
    let folder = tempfile::tempdir().unwrap();
    save(&model, &folder.path().join("model.onnx")).unwrap();
    let bytes = std::fs::read(folder.path().join("model.onnx")).unwrap();
    assert!(bytes == to_bytes(&model));

    let file = ModelProto::decode(&*bytes).unwrap();
    assert_eq!((file.ir_version, file.opset_import[0].version), (7, 13));
    let metadata: Vec<String> =
        file.metadata_props.iter().map(|Entry { key, value }| format!("{key}={value}")).collect();
    assert_eq!(
        metadata.join(" "),
        r#"format=1 classes=["\"0\"","\"1\""] channels=["acc_x","acc_y","acc_z"] rate_hz=50.0 window=64 hop=16"#
    );
    let graph = file.graph.unwrap();
    assert_eq!(
        graph.input.iter().chain(&graph.output).map(signature).collect::<Vec<_>>(),
        [("samples", vec![None, Some(3), Some(64)]), ("scores", vec![None, Some(2)])]
    );
}

fn signature(value: &ValueInfo) -> (&str, Vec<Option<i64>>) {
    let shape = value.kind.as_ref().and_then(|kind| kind.tensor_type.as_ref()?.shape.as_ref()).unwrap();
    (&value.name, shape.dim.iter().map(|dimension| dimension.dim_value).collect())
}

/// Windows from lively to nearly still, the last of a dead sensor, and their descriptors.
fn example(channels: &str, length: usize) -> (WindowFormat, Tensor, Vec<f32>) {
    let format =
        WindowFormat { channels: channels.split(' ').map(String::from).collect(), rate_hz: 50.0, length, hop: 16 };
    let (mut rng, mut describer) = (seeded(length as u64, channels), Describer::new(&format));
    let mut samples = Vec::new();
    for (offset, size) in [(1.0, 2.0), (1.0, 1.0), (1.0, 0.3), (0.1, 0.003), (0.0, 0.0)] {
        for _ in &format.channels {
            let (level, pace) = (offset * rng.random_range(-1.0..1.0_f32), rng.random_range(0.05..1.5_f32));
            samples.extend((0..length).map(|time| level + size * ((pace * time as f32).sin() + rng.random::<f32>())));
        }
    }
    let mut rows = vec![0.0; WINDOWS * describer.len()];
    for (window, row) in samples.chunks(format.values()).zip(rows.chunks_mut(describer.len())) {
        describer.describe(window, row);
    }
    let samples = Tensor::from_vec(samples, (WINDOWS, format.channels.len(), length), &Device::Cpu).unwrap();
    (format, samples, rows)
}

/// No gain is 1 and no bias 0, so that a graph which forgot one would differ.
fn model(format: WindowFormat, rows: &[f32], classes: usize) -> Model {
    let (inputs, rng) = (rows.len() / WINDOWS, &mut seeded(0, "weights"));
    let architecture = Architecture { inputs, classes };
    let fresh = Network::new(architecture, rng);
    let parameters = fresh.parameters().iter().map(|weight| weight + rng.random_range(-0.05..0.05)).collect();
    Model {
        network: Network::from_parameters(architecture, parameters).unwrap(),
        standardiser: Standardiser::fit(&rows[..3 * inputs], inputs),
        classes: (0..classes).map(|class| format!("\"{class}\"")).collect(),
        format,
    }
}

#[track_caller]
fn assert_close(found: &[f32], expected: &[f32], tolerance: f32, case: &str) {
    assert_eq!(found.len(), expected.len(), "{case}");
    for (index, (found, expected)) in found.iter().zip(expected).enumerate() {
        assert!((found - expected).abs() < tolerance, "{case}: [{index}] {found} ≠ {expected}");
    }
}

const BOTH: &str = "acc_x acc_y acc_z gyro_x gyro_y gyro_z";
const WINDOWS: usize = 5;
