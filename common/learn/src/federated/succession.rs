//! Smoothing along time: an activity tends to go on, and some only ever lead to others.

use super::{Archive, ArchiveWriter, MethodError};

/// A Markov chain over classes, from one window to the next.
#[derive(Clone, Debug, PartialEq)]
pub struct Succession {
    classes: usize,
    /// `[this class, next class]`; each row sums to one and has no zero.
    chances: Vec<f32>,
}

impl Succession {
    /// Counts the classes of neighbouring labelled windows. A class without any tends to go on, then leads anywhere.
    ///
    /// One rate for all classes would smooth brief ones, such as standing up, away.
    pub fn fit(classes: usize, neighbours: impl IntoIterator<Item = (usize, usize)>) -> Self {
        let mut chances = vec![0.0_f32; classes * classes];
        neighbours.into_iter().for_each(|(this, next)| chances[this * classes + next] += 1.0);
        for (class, row) in chances.chunks_exact_mut(classes).enumerate() {
            let stay = ((row[class] + MOST_STAY) / (row.iter().sum::<f32>() + 1.0)).min(MOST_STAY);
            row.iter_mut().for_each(|count| *count += UNSEEN_CHANGE);
            row[class] = 0.0;
            normalise(row);
            row.iter_mut().for_each(|chance| *chance *= 1.0 - stay);
            row[class] = stay;
        }
        Self { classes, chances }
    }

    /// Every class goes on with chance `stay`, and otherwise any class may follow.
    pub fn even(classes: usize, stay: f32) -> Self {
        let chance =
            |cell: usize| (1.0 - stay) / classes as f32 + if cell / classes == cell % classes { stay } else { 0.0 };
        Self { classes, chances: (0..classes * classes).map(chance).collect() }
    }

    /// Turns positive evidence `[window, class]`, for one unbroken chain, into its posterior, by forward-backward.
    pub fn smooth(&self, evidence: &mut [f32]) {
        let seen = evidence.to_vec();
        let windows = || seen.chunks_exact(self.classes);
        let chance = |this: usize, next: usize| self.chances[this * self.classes + next];
        self.carry(windows().zip(evidence.chunks_exact_mut(self.classes)), chance);
        self.carry(windows().zip(evidence.chunks_exact_mut(self.classes)).rev(), |next, this| chance(this, next));
        evidence.chunks_exact_mut(self.classes).for_each(normalise);
    }

    pub(super) fn write(&self, archive: ArchiveWriter) -> ArchiveWriter {
        archive.numbers("succession", &self.chances)
    }

    pub(super) fn read(archive: &Archive, classes: usize) -> Result<Self, MethodError> {
        Ok(Self { classes, chances: archive.numbers("succession", classes * classes)? })
    }

    /// Multiplies each belief by what the windows before it, in this direction, predict.
    fn carry<'a>(&self, windows: impl Iterator<Item = (&'a [f32], &'a mut [f32])>, step: impl Fn(usize, usize) -> f32) {
        let mut expected = vec![1.0; self.classes];
        let mut known = expected.clone();
        for (seen, belief) in windows {
            for class in 0..self.classes {
                belief[class] *= expected[class];
                known[class] = expected[class] * seen[class];
            }
            normalise(&mut known);
            for (to, expected) in expected.iter_mut().enumerate() {
                *expected = known.iter().enumerate().map(|(from, known)| known * step(from, to)).sum();
            }
        }
    }
}

/// Turns scores into probabilities, in place.
pub fn softmax(scores: &mut [f32]) {
    let top = scores.iter().copied().fold(f32::MIN, f32::max);
    scores.iter_mut().for_each(|score| *score = (*score - top).exp());
    normalise(scores);
}

fn normalise(values: &mut [f32]) {
    let total: f32 = values.iter().sum();
    values.iter_mut().for_each(|value| *value /= total);
}

/// Staged recordings hold one activity for longer than life does.
const MOST_STAY: f32 = 0.9;
/// Every change of class counts as seen this often, so that none is ruled out.
const UNSEEN_CHANGE: f32 = 0.15;

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;

    #[test]
    fn brief_classes_end_soon_and_lead_where_they_were_seen_to() {
        let labels = [[0; 60].as_slice(), &[1], &[2; 60], &[1], &[2; 60]].concat();
        let chances = Succession::fit(4, labels.windows(2).map(|pair| (pair[0], pair[1]))).chances;
        let (brief, unseen) = (&chances[4..8], &chances[12..]);
        assert!(brief[1] < 0.35 && brief[2] > 0.5 && brief[0] > 0.0, "{brief:?}");
        assert_eq!([chances[0], unseen[3]], [MOST_STAY; 2]);
        assert!(chances.chunks(4).all(|row| (row.iter().sum::<f32>() - 1.0).abs() < 1e-6));
    }

    #[test]
    fn the_posterior_is_the_sum_over_every_path() {
        const CLASSES: usize = 3;
        const WINDOWS: usize = 5;
        let mut rng = capmatch_signals::seeded(0, "succession");
        for seen in [0, 4, 30] {
            let neighbours = (0..seen).map(|_| (rng.random_range(0..CLASSES), rng.random_range(0..CLASSES)));
            let succession = Succession::fit(CLASSES, neighbours);
            let evidence: Vec<f32> = (0..WINDOWS * CLASSES).map(|_| rng.random_range(0.01..1.0)).collect();
            let mut expected = vec![0.0; evidence.len()];
            for code in 0..CLASSES.pow(WINDOWS as u32) {
                let path: Vec<usize> = (0..WINDOWS).map(|t| code / CLASSES.pow(t as u32) % CLASSES).collect();
                let moves = path.windows(2).map(|pair| succession.chances[pair[0] * CLASSES + pair[1]]);
                let cells = || path.iter().enumerate().map(|(t, class)| t * CLASSES + class);
                let chance: f32 = cells().map(|cell| evidence[cell]).chain(moves).product();
                cells().for_each(|cell| expected[cell] += chance);
            }
            expected.chunks_exact_mut(CLASSES).for_each(normalise);

            let mut smoothed = evidence.clone();
            succession.smooth(&mut smoothed);
            for (got, want) in smoothed.iter().zip(&expected) {
                assert!((got - want).abs() < 1e-5, "{got} against {want}");
            }
        }
    }
}
