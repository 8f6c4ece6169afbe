//! UCI HAR (Anguita, Ghio, Oneto, Parra and Reyes-Ortiz, 2013): a phone at the waist, in windows that come cut.

use std::collections::{BTreeMap, BTreeSet};

use rayon::prelude::*;

use super::{Layout, activity_index, assemble, read_matrix};
use crate::error::InFile;
use crate::{DataSet, Fault, Result, Wearer, WindowFormat};

pub(super) fn read(layout: &Layout) -> Result<DataSet> {
    let format = WindowFormat::inertial(50.0);
    let activities = layout.activity_names()?;
    let (mut wearers, mut tested) = (BTreeMap::new(), BTreeSet::new());
    for part in ["train", "test"] {
        let subjects = read_matrix(layout.file(&format!("{part}/subject_{part}.txt"))?, 1)?;
        let read = |name: String, width: usize| {
            let source = layout.file(&name)?;
            let values = read_matrix(source, width)?;
            let (expected, found) = (subjects.len(), values.len() / width);
            if found == expected { Ok(values) } else { Err(Fault::RowCount { expected, found }.at(&source.path)) }
        };
        let labels_name = format!("{part}/y_{part}.txt");
        let labels = read(labels_name.clone(), 1)?;
        let signals =
            SIGNALS.par_iter().map(|name| read(format!("{part}/Inertial Signals/{name}_{part}.txt"), format.length));
        let signals = signals.collect::<Vec<_>>().into_iter().collect::<Result<Vec<_>>>()?;
        for (row, (&subject, &label)) in subjects.iter().zip(&labels).enumerate() {
            let subject = subject as u32;
            let wearer = wearers.entry(subject).or_insert_with(|| Wearer::empty(subject.to_string(), &format));
            let channels: Vec<&[f32]> =
                signals.iter().map(|signal| &signal[row * format.length..][..format.length]).collect();
            // The files mark no breaks except by their labels, so a wearer's rows are one chain.
            wearer.windows.push(&channels.concat(), true);
            wearer.labels.push(Some(activity_index(label, &activities).in_file(&layout.root.join(&labels_name))?));
            if part == "test" {
                tested.insert(subject);
            }
        }
    }
    let official_test_wearers = tested.iter().map(u32::to_string).collect();
    Ok(DataSet { official_test_wearers, ..assemble("uci-har", format, &activities, wearers) })
}

/// `total_acc` keeps gravity, which `body_acc` lacks.
const SIGNALS: [&str; 6] = ["total_acc_x", "total_acc_y", "total_acc_z", "body_gyro_x", "body_gyro_y", "body_gyro_z"];
