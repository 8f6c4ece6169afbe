//! Model files: a released model's tensors, under metadata or a whole header that is made up.

use std::sync::LazyLock;

use capmatch_methods::Classifier;
use capmatch_signals::Windows;
use serde_json::{Map, Value};

use crate::files::released;

/// The first byte picks the model. The rest is a header, or lines of `key=value` for its metadata.
pub fn run(input: &[u8]) {
    let _ = Classifier::from_bytes(input);
    let Some((choice, text)) = input.split_first() else { return };
    let (header, tensors) = &MODELS[usize::from(*choice) % MODELS.len()];
    let header = if text.starts_with(b"{") {
        text.to_vec()
    } else {
        let (mut header, text) = (header.clone(), String::from_utf8_lossy(text));
        let fields = text.lines().filter_map(|line| line.split_once('='));
        header["__metadata__"] = fields.map(|(key, value)| (key.into(), value.into())).collect::<Map<_, _>>().into();
        header.to_string().into_bytes()
    };
    let file = [&(header.len() as u64).to_le_bytes()[..], &header, tensors].concat();
    let Ok(model) = Classifier::from_bytes(&file) else { return };
    let mut windows = Windows::new(model.format().clone());
    windows.push(&vec![0.5; model.format().values()], false);
    if let Ok(classes) = model.predict(&windows) {
        assert!(matches!(classes[..], [class] if class < model.classes().len()));
    }
}

pub fn seeds() -> Vec<Vec<u8>> {
    let mut seeds = Vec::new();
    for (choice, (header, _)) in (0..).zip(MODELS.iter()) {
        let fields = header["__metadata__"].as_object().unwrap().iter();
        let lines = fields.map(|(key, value)| format!("{key}={}\n", value.as_str().unwrap())).collect();
        seeds.extend([lines, header.to_string()].map(|text| [&[choice], text.as_bytes()].concat()));
    }
    seeds
}

static MODELS: LazyLock<[(Value, Vec<u8>); 7]> = LazyLock::new(|| {
    ["capmatch", "capmatch-paper", "cnn", "logistic", "vae", "share", "share-without-decoder"].map(|name| {
        let file = released(&format!("models/{name}.safetensors"));
        let (length, rest) = file.split_first_chunk().unwrap();
        let (header, tensors) = rest.split_at(u64::from_le_bytes(*length) as usize);
        (serde_json::from_slice(header).unwrap(), tensors.to_vec())
    })
});
