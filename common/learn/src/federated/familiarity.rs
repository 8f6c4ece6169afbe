//! Whether a stretch of windows looks like the labelled windows of its class, or like an activity without a label.

use std::ops::Range;

use super::{Archive, ArchiveWriter, MethodError, Moments};

/// The labelled class means, to hold stretches of windows against.
///
/// A discriminant sees only the directions that tell the labelled classes apart, and an unknown activity may differ in
/// any other. So distances here are plain mean squares over all standardised descriptors. The means never hear from
/// clients, or a class that had drifted towards an unknown activity would find it familiar.
#[derive(Clone, PartialEq)]
pub struct Familiarity {
    width: usize,
    /// `[class, descriptor]`
    means: Vec<f32>,
}

/// Neighbouring windows of one class.
struct Stretch {
    windows: Range<usize>,
    class: usize,
    distance: f32,
}

impl Familiarity {
    /// `labelled` needs a positive count in every class.
    pub fn of(labelled: &Moments) -> Self {
        let means = labelled.means();
        Self { width: means.nrows(), means: means.data.into() }
    }

    /// From 0 to 1 for each of one wearer's standardised `rows`, which `chains` divide into runs in recorded order.
    pub(super) fn of_windows(&self, rows: &[f32], classes: &[usize], chains: &[Range<usize>]) -> Vec<f32> {
        let stretches: Vec<Stretch> = (chains.iter().flat_map(|chain| stretches(classes, chain.clone())))
            .map(|windows| {
                let class = classes[windows.start];
                let distance = self.distance(&rows[windows.start * self.width..windows.end * self.width], class);
                Stretch { windows, class, distance }
            })
            .collect();

        let mut nearest = vec![f32::INFINITY; self.means.len() / self.width];
        stretches.iter().for_each(|stretch| nearest[stretch.class] = nearest[stretch.class].min(stretch.distance));
        let oddness = nearest.iter().copied().fold(f32::INFINITY, f32::min);
        let furthest = FURTHEST.max(ODD_WEARERS_ROOM * oddness);

        let mut familiarity = vec![0.0; classes.len()];
        for Stretch { windows, class, distance } in stretches {
            let limit = furthest.min(nearest[class] + BEYOND_NEAREST);
            familiarity[windows].fill(1.0 / (1.0 + (distance / limit).powi(SHARPNESS)));
        }
        familiarity
    }

    /// How far the mean of `rows` is from `class`.
    fn distance(&self, rows: &[f32], class: usize) -> f32 {
        let share = self.width as f32 / rows.len() as f32;
        let mut offset = self.means[class * self.width..][..self.width].to_vec();
        for row in rows.chunks_exact(self.width) {
            offset.iter_mut().zip(row).for_each(|(offset, value)| *offset -= share * value);
        }
        offset.iter().map(|offset| offset * offset).sum::<f32>() / self.width as f32
    }

    pub(super) fn write(&self, archive: ArchiveWriter) -> ArchiveWriter {
        archive.numbers("familiarity", &self.means)
    }

    pub(super) fn read(archive: &Archive, width: usize, classes: usize) -> Result<Self, MethodError> {
        Ok(Self { width, means: archive.numbers("familiarity", width * classes)? })
    }
}

/// Cuts each run of one class in `chain` into equal stretches.
fn stretches(classes: &[usize], chain: Range<usize>) -> impl Iterator<Item = Range<usize>> {
    let mut next = chain.start;
    classes[chain].chunk_by(|a, b| a == b).flat_map(move |run| {
        let (start, length, count) = (next, run.len(), run.len().div_ceil(LONGEST_STRETCH));
        next += length;
        (0..count).map(move |piece| start + piece * length / count..start + (piece + 1) * length / count)
    })
}

/// Long enough to average out what varies from window to window, short enough to lie within one bout.
const LONGEST_STRETCH: usize = 8;
/// A stretch this far from its class counts half.
const FURTHEST: f32 = 0.45;
/// A wearer who is far from every class wears the sensor differently, and may stray this many times as far.
const ODD_WEARERS_ROOM: f32 = 2.5;
/// A stretch this much further than the wearer's nearest of its class counts half: it is probably another activity.
const BEYOND_NEAREST: f32 = 0.2;
const SHARPNESS: i32 = 8;

#[cfg(test)]
mod tests {
    use super::*;

    /// Two classes that differ in the first descriptor, and bouts of eight windows that stray along the second.
    fn familiarity_of(bouts: &[(usize, f32)]) -> Vec<f32> {
        let labelled = Familiarity { width: 2, means: vec![0.0, 0.0, 1.0, 0.0] };
        let rows: Vec<f32> = bouts.iter().flat_map(|&(class, stray)| [class as f32, stray].repeat(8)).collect();
        let classes: Vec<usize> = bouts.iter().flat_map(|&(class, _)| [class; 8]).collect();
        let whole = 0..classes.len();
        labelled.of_windows(&rows, &classes, &[whole]).into_iter().step_by(8).collect()
    }

    #[test]
    fn a_bout_that_differs_where_the_classes_do_not_is_unfamiliar() {
        let found = familiarity_of(&[(0, 0.3), (0, 0.9), (1, 1.3)]);
        assert!(found[0] > 0.99 && found[1] < 0.02 && found[2] < 0.01, "{found:?}");
    }

    #[test]
    fn a_wearer_who_is_far_from_every_class_still_counts() {
        let found = familiarity_of(&[(0, 1.2), (1, 1.3)]);
        assert!(found.iter().all(|familiarity| *familiarity > 0.8), "{found:?}");
    }

    #[test]
    fn stretches_cover_a_chain_and_never_mix_classes() {
        let classes = [vec![7; 2], vec![0; 17], vec![1; 1], vec![0; 8]].concat();
        let cut: Vec<_> = stretches(&classes, 2..28).collect();
        assert_eq!(cut, [2..7, 7..13, 13..19, 19..20, 20..28]);
    }
}
