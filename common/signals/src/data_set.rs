//! Wearers, with their labels and without.

use std::collections::BTreeSet;

use crate::{Error, Result, WindowFormat, Windows};

#[derive(Clone, Debug)]
pub struct DataSet {
    pub name: String,
    pub format: WindowFormat,
    /// Sorted by name.
    pub classes: Vec<String>,
    pub wearers: Vec<Wearer>,
    pub official_test_wearers: Vec<String>,
    pub synthetic: bool,
    pub warnings: Vec<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Wearer {
    pub name: String,
    pub windows: Windows,
    /// For each window, an index into the classes of the set that holds this wearer.
    pub labels: Vec<Option<usize>>,
}

impl Wearer {
    pub(crate) fn empty(name: String, format: &WindowFormat) -> Self {
        Self { name, windows: Windows::new(format.clone()), labels: Vec::new() }
    }

    pub fn without_labels(self) -> Unlabelled {
        Unlabelled { name: self.name, windows: self.windows }
    }
}

/// The coordinator's wearers.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Labelled {
    /// At least two, sorted by name, each with at least one window.
    pub classes: Vec<String>,
    pub wearers: Vec<Wearer>,
}

impl Labelled {
    /// Keeps those of `classes` that the wearers' labels point to, and renumbers the labels to match.
    pub fn new(classes: &[String], mut wearers: Vec<Wearer>) -> Result<Self> {
        let fits = |wearer: &Wearer| {
            wearer.labels.len() == wearer.windows.len()
                && wearer.labels.iter().flatten().all(|&label| label < classes.len())
        };
        if let Some(wearer) = wearers.iter().find(|wearer| !fits(wearer)) {
            return Err(Error::MismatchedLabels { wearer: wearer.name.clone() });
        }
        let classes = keep_present_classes(classes, &mut wearers);
        if classes.len() < 2 {
            return Err(Error::TooFewClasses { found: classes });
        }
        Ok(Self { classes, wearers })
    }

    pub fn format(&self) -> &WindowFormat {
        self.wearers[0].windows.format()
    }
}

/// One wearer at a client.
#[derive(Clone, Debug, PartialEq)]
pub struct Unlabelled {
    pub name: String,
    pub windows: Windows,
}

/// The sorted names that the labels point to. The labels are renumbered to point into them.
pub(crate) fn keep_present_classes(names: &[String], wearers: &mut [Wearer]) -> Vec<String> {
    let labels = wearers.iter().flat_map(|wearer| wearer.labels.iter().flatten());
    let present: BTreeSet<&String> = labels.map(|&label| &names[label]).collect();
    let classes: Vec<String> = present.into_iter().cloned().collect();
    for label in wearers.iter_mut().flat_map(|wearer| &mut wearer.labels) {
        *label = label.and_then(|old| classes.binary_search(&names[old]).ok());
    }
    classes
}

/// The label of over half of a window's samples, if there is one (Boyer and Moore's vote).
pub(crate) fn majority(labels: &[Option<usize>]) -> Option<usize> {
    let (mut leader, mut lead) = (None, 0);
    for &label in labels {
        if lead == 0 {
            leader = label;
        }
        lead += if label == leader { 1 } else { -1 };
    }
    leader.filter(|_| 2 * labels.iter().filter(|&&label| label == leader).count() > labels.len())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::synthetic;

    fn labelled(labels: [Option<usize>; 3]) -> Result<Labelled> {
        let windows = synthetic::wearer(0, 0).windows.select(&[0, 1, 2]);
        let wearer = Wearer { name: "ada".into(), windows, labels: labels.into() };
        Labelled::new(&["walk", "run", "sit"].map(String::from), vec![wearer])
    }

    #[test]
    fn only_classes_with_a_window_are_kept_in_order_of_name() {
        let labelled = labelled([Some(0), None, Some(2)]).unwrap();
        assert_eq!(labelled.classes, ["sit", "walk"]);
        assert_eq!(labelled.wearers[0].labels, [Some(1), None, Some(0)]);
    }

    #[test]
    fn one_class_or_an_unknown_one_is_refused() {
        assert!(labelled([Some(1), None, Some(1)]).unwrap_err().to_string().contains("two classes, but has run"));
        assert!(matches!(labelled([Some(0), None, Some(3)]), Err(Error::MismatchedLabels { .. })));
    }
}
