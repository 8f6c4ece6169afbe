//! Windows that come cut, as NumPy arrays in a folder or an `.npz`: `X`, `y`, and perhaps `wearer` and `classes`.
//!
//! Nothing says that the rows are in order of time, so no window continues another.

use std::collections::BTreeMap;

use super::npy::Array;
use super::{Layout, for_each_line};
use crate::data_set::keep_present_classes;
use crate::error::InFile;
use crate::files::{Source, natural_order};
use crate::import::sample::stated_channels;
use crate::{DataSet, Fault, ReadOptions, Result, Wearer, WindowFormat};

pub(super) fn read(layout: &Layout) -> Result<DataSet> {
    let source = layout.file("X.npy")?;
    let samples = Array::read(source).in_file(&source.path)?;
    let (&[count, rows, columns], &[per_window, per_row, per_column]) = (&samples.shape()[..], &samples.strides()[..])
    else {
        let shape = format!("{:?}", samples.shape());
        return Err(Fault::unexpected("the shape [window, channel, time]", shape.as_bytes()).at(&source.path));
    };
    // Time is the longer axis, wherever it stands.
    let (per_channel, per_sample) = if rows <= columns { (per_row, per_column) } else { (per_column, per_row) };
    let mut warnings = Vec::new();
    let format =
        format_of(rows.min(columns), rows.max(columns), layout.options, &mut warnings).in_file(&source.path)?;
    let values = samples.numbers(|value| value as f32).in_file(&source.path)?;
    drop(samples);

    let (names, labels) = read_labels(layout, count)?;
    let owners = match layout.file("wearer.npy") {
        Ok(source) => read_list(source, count)?.names().in_file(&source.path)?,
        Err(_) => {
            warnings.push("there is no wearer.npy, so all windows count as one wearer's; use --split random".into());
            vec!["1".into(); count]
        }
    };
    let (mut wearers, mut window) = (BTreeMap::new(), Vec::new());
    for (index, (owner, label)) in owners.iter().zip(labels).enumerate() {
        window.clear();
        for first in (0..format.channels.len()).map(|channel| index * per_window + channel * per_channel) {
            window.extend((0..format.length).map(|time| values[first + time * per_sample]));
        }
        if !window.iter().all(|value| value.abs() < 1e9) {
            return Err(
                Fault::Unreadable(format!("window {index} holds NaN or infinity; fill or drop it")).at(&source.path)
            );
        }
        let wearer = wearers.entry(owner).or_insert_with(|| Wearer::empty(owner.clone(), &format));
        wearer.windows.push(&window, false);
        wearer.labels.push(label);
    }
    let mut wearers: Vec<Wearer> = wearers.into_values().collect();
    wearers.sort_by(|a, b| natural_order(&a.name, &b.name));
    let classes = keep_present_classes(&names, &mut wearers);
    let folder = std::path::absolute(layout.root).unwrap_or_default();
    let name = folder.file_name().unwrap_or_default().to_string_lossy().into_owned();
    Ok(DataSet { name, format, classes, wearers, official_test_wearers: Vec::new(), synthetic: false, warnings })
}

fn format_of(
    width: usize,
    length: usize,
    options: &ReadOptions,
    warnings: &mut Vec<String>,
) -> Result<WindowFormat, Fault> {
    let mut channels = stated_channels(&options.windows.channels);
    if channels.is_empty() {
        channels = match width {
            3 | 6 => WindowFormat::inertial(50.0).channels[..width].to_vec(),
            _ => (1..=width.min(65)).map(|number| format!("channel_{number}")).collect(),
        };
    } else if channels.len() != width {
        return Err(Fault::Unreadable(format!("it has {width} channels, and --channels names {}", channels.len())));
    }
    if options.rate_hz.is_none() {
        warnings.push("arrays state no rate, so 50 Hz is assumed; pass --rate if it is another".into());
    }
    if options.windows.length.is_some() {
        warnings.push("arrays come cut, so --window is not used".into());
    }
    let format = WindowFormat { channels, rate_hz: options.rate_hz.unwrap_or(50.0), length, hop: length };
    format.check().map_err(|error| Fault::Unreadable(error.to_string()))?;
    Ok(format)
}

/// The classes' names, and each window's index into them. A negative number, NaN or empty text is no label.
fn read_labels(layout: &Layout, count: usize) -> Result<(Vec<String>, Vec<Option<usize>>)> {
    let lacking = Fault::Unreadable("it needs its labels in y.npy; name the folder or .npz that holds both".into());
    let source = layout.file("y.npy").map_err(|_| lacking.at(&layout.root.join("X.npy")))?;
    let array = read_list(source, count)?;
    let mut labels = array.names().in_file(&source.path)?;
    if !array.is_text() {
        let classes = read_classes(layout)?;
        let expected = match classes {
            Some(_) => "a place in the list of classes, counted from 0",
            None => "a whole number",
        };
        for label in &mut labels {
            let number = label.parse::<usize>().ok();
            let name = match &classes {
                _ if label.starts_with('-') || label == "NaN" => Some(String::new()),
                Some(classes) => number.and_then(|number| classes.get(number)).cloned(),
                None => number.map(|number| number.to_string()),
            };
            *label = name.ok_or_else(|| Fault::unexpected(expected, label.as_bytes()).at(&source.path))?;
        }
    }
    let indices = labels.iter().enumerate().map(|(index, name)| (!name.is_empty()).then_some(index)).collect();
    Ok((labels, indices))
}

fn read_classes(layout: &Layout) -> Result<Option<Vec<String>>> {
    if let Ok(source) = layout.file("classes.npy") {
        return Array::read(source).and_then(|array| array.names()).in_file(&source.path).map(Some);
    }
    let Ok(source) = layout.file("classes.txt") else { return Ok(None) };
    let mut names = Vec::new();
    for_each_line(source, |line| {
        let name = str::from_utf8(line).ok().filter(|name| !name.contains('\0'));
        names.push(name.ok_or_else(|| Fault::unexpected("a name in UTF-8", line))?.to_owned());
        Ok(())
    })?;
    Ok(Some(names))
}

/// One value for each window, in a row or a column.
fn read_list(source: &Source, count: usize) -> Result<Array> {
    let array = Array::read(source).in_file(&source.path)?;
    match array.shape()[..] {
        [found] | [found, 1] | [1, found] if found == count => Ok(array),
        ref shape => {
            let hint = if matches!(shape, &[rows, _] if rows == count) { "; if it is one-hot, use argmax" } else { "" };
            let reason =
                format!("its shape is {shape:?}, but it needs one value for each of the {count} windows{hint}");
            Err(Fault::Unreadable(reason).at(&source.path))
        }
    }
}
