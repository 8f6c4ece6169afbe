//! Scores of predictions against the truth, in percent.

use serde::{Deserialize, Serialize};

/// Counts of (true class, predicted class). Give a true class that the model lacks an index past the model's own:
/// the table grows to hold it, and it counts as missed.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Confusion {
    counts: Vec<Vec<u64>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct ClassScore {
    pub precision: f64,
    pub recall: f64,
    pub f1: f64,
    /// How many windows truly are of this class.
    pub support: u64,
}

impl Confusion {
    pub fn new(classes: usize) -> Self {
        Self { counts: vec![vec![0; classes]; classes] }
    }

    pub fn add(&mut self, truth: usize, predicted: usize) {
        let classes = truth.max(predicted) + 1;
        if classes > self.counts.len() {
            self.counts.resize(classes, Vec::new());
            self.counts.iter_mut().for_each(|row| row.resize(classes, 0));
        }
        self.counts[truth][predicted] += 1;
    }

    /// `[true class][predicted class]`
    pub fn counts(&self) -> &[Vec<u64>] {
        &self.counts
    }

    pub fn total(&self) -> u64 {
        self.counts.iter().flatten().sum()
    }

    pub fn accuracy(&self) -> f64 {
        percent(self.counts.iter().enumerate().map(|(class, row)| row[class]).sum(), self.total())
    }

    pub fn per_class(&self) -> Vec<ClassScore> {
        let score = |(class, row): (usize, &Vec<u64>)| {
            let (hits, support, predicted) = (row[class], row.iter().sum(), self.predicted(class));
            let f1 = percent(2 * hits, support + predicted);
            ClassScore { precision: percent(hits, predicted), recall: percent(hits, support), f1, support }
        };
        self.counts.iter().enumerate().map(score).collect()
    }

    /// The mean F1 of the classes that occur as truth or as prediction, which is scikit-learn's rule.
    pub fn macro_f1(&self) -> f64 {
        let scores = self.per_class().into_iter().enumerate();
        let occurring = scores.filter(|(class, score)| score.support + self.predicted(*class) > 0);
        let (sum, count) = occurring.fold((0.0, 0), |(sum, count), (_, score)| (sum + score.f1, count + 1));
        sum / f64::from(count.max(1))
    }

    fn predicted(&self, class: usize) -> u64 {
        self.counts.iter().map(|row| row[class]).sum()
    }
}

impl FromIterator<(usize, usize)> for Confusion {
    fn from_iter<I: IntoIterator<Item = (usize, usize)>>(truth_and_predicted: I) -> Self {
        let mut confusion = Self::default();
        truth_and_predicted.into_iter().for_each(|(truth, predicted)| confusion.add(truth, predicted));
        confusion
    }
}

fn percent(part: u64, whole: u64) -> f64 {
    100.0 * part as f64 / whole.max(1) as f64
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn scores_match_a_case_worked_by_hand() {
        // Class 2 never occurs, and the model lacks class 3.
        let confusion: Confusion = [(0, 0), (0, 0), (0, 1), (1, 1), (3, 1)].into_iter().collect();
        assert_eq!(confusion.per_class().iter().map(|score| score.f1).collect::<Vec<_>>(), [80.0, 50.0, 0.0, 0.0]);
        assert_eq!(confusion.macro_f1(), 130.0 / 3.0);
        assert_eq!(confusion.accuracy(), 60.0);
        assert_eq!(Confusion::new(3).macro_f1(), 0.0);
    }
}
