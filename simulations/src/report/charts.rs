//! The geometry of the reports' charts. Positions are percentages, so text keeps its size on any screen.

use crate::result::Round;

/// A scale with round ticks that covers some values.
pub(crate) struct Axis {
    low: f64,
    high: f64,
    step: f64,
}

pub(crate) struct Tick {
    pub at: f64,
    pub text: String,
}

/// Macro-F1 by round for a method and for its labels-only control.
pub(crate) struct Curves {
    pub rounds: Vec<Tick>,
    pub scores: Vec<Tick>,
    pub method: Line,
    pub control: Line,
}

/// SVG point lists in a square of 100: the mean of some runs, and the outline of their range.
pub(crate) struct Line {
    pub mean: String,
    pub range: String,
}

/// A table of counts, each shaded by its share of its row.
pub(crate) struct Heat {
    pub columns: Vec<String>,
    pub rows: Vec<HeatRow>,
}

pub(crate) struct HeatRow {
    pub name: String,
    pub cells: Vec<HeatCell>,
    /// Shown after the counts.
    pub last: String,
}

pub(crate) struct HeatCell {
    pub count: usize,
    pub shade: f64,
}

impl Axis {
    pub fn covering(values: impl IntoIterator<Item = f64>) -> Self {
        let (low, high) = extremes(values);
        let (low, high) = if low <= high { (low, high) } else { (0.0, 0.0) };
        let step = round_step(high - low);
        let high = (high / step).ceil() * step;
        Self { low: ((low / step).floor() * step).min(high - step), high, step }
    }

    pub fn of_scores<'a>(rounds: impl IntoIterator<Item = &'a Round>) -> Self {
        Self::covering(rounds.into_iter().flat_map(|round| [round.macro_f1, round.labels_only]))
    }

    pub fn at(&self, value: f64) -> f64 {
        (10_000.0 * (value - self.low) / (self.high - self.low)).round() / 100.0
    }

    pub fn ticks(&self) -> Vec<Tick> {
        let values = (0..).map(|count| self.low + f64::from(count) * self.step).take_while(|value| *value <= self.high);
        values.map(|value| Tick { at: self.at(value), text: format!("{}", value + 0.0) }).collect()
    }
}

impl Curves {
    /// Each slice has one curve for each run.
    pub fn new(method: &[Vec<f64>], control: &[Vec<f64>], scores: &Axis) -> Self {
        let last_round = method.iter().chain(control).map(Vec::len).max().unwrap_or(0).max(2) as f64 - 1.0;
        let rounds = Axis { low: 0.0, high: last_round, step: round_step(last_round) };
        Self {
            method: Line::new(method, &rounds, scores),
            control: Line::new(control, &rounds, scores),
            rounds: rounds.ticks(),
            scores: scores.ticks().into_iter().map(|tick| Tick { at: 100.0 - tick.at, ..tick }).collect(),
        }
    }
}

impl Line {
    fn new(runs: &[Vec<f64>], rounds: &Axis, scores: &Axis) -> Self {
        let length = runs.iter().map(Vec::len).min().unwrap_or(0);
        let after = |round: usize| runs.iter().map(move |run| run[round]);
        let point = |round: usize, score| format!("{},{:.2} ", rounds.at(round as f64), 100.0 - scores.at(score));
        let lows = (0..length).map(|round| point(round, extremes(after(round)).0));
        let highs = (0..length).rev().map(|round| point(round, extremes(after(round)).1));
        Self {
            mean: (0..length).map(|round| point(round, mean(after(round)))).collect(),
            range: if runs.len() > 1 { lows.chain(highs).collect() } else { String::new() },
        }
    }
}

impl Heat {
    /// Leaves out the columns that are empty in every row.
    pub fn new(columns: &[String], rows: Vec<(String, Vec<usize>, String)>) -> Self {
        let shown: Vec<_> = (0..columns.len()).filter(|&column| rows.iter().any(|row| row.1[column] > 0)).collect();
        let rows = rows.into_iter().map(|(name, counts, last)| {
            let total = counts.iter().sum::<usize>().max(1) as f64;
            // The root keeps small shares visible, and the ceiling keeps dark text readable.
            let cell = |count: usize| HeatCell { count, shade: 0.7 * (count as f64 / total).sqrt() };
            HeatRow { name, cells: shown.iter().map(|&column| cell(counts[column])).collect(), last }
        });
        Self { rows: rows.collect(), columns: shown.iter().map(|&column| columns[column].clone()).collect() }
    }
}

pub(crate) fn mean(values: impl IntoIterator<Item = f64>) -> f64 {
    let (count, sum) = values.into_iter().fold((0.0_f64, 0.0), |(count, sum), value| (count + 1.0, sum + value));
    sum / count.max(1.0)
}

pub(crate) fn extremes(values: impl IntoIterator<Item = f64>) -> (f64, f64) {
    values.into_iter().fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), value| (low.min(value), high.max(value)))
}

/// The least of 1, 2, 5, 10, 20… that crosses the span in five steps.
fn round_step(span: f64) -> f64 {
    let steps = (0..10).flat_map(|power| [1.0, 2.0, 5.0].map(|digit| digit * 10_f64.powi(power)));
    steps.into_iter().find(|step| 5.0 * step >= span).unwrap_or(span)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_axis_covers_its_values_with_a_few_round_ticks() {
        let ticks = |values: &[f64]| {
            let axis = Axis::covering(values.iter().copied());
            assert!(values.iter().all(|&value| (0.0..=100.0).contains(&axis.at(value))));
            axis.ticks().into_iter().map(|tick| tick.text).collect::<Vec<_>>().join(" ")
        };
        assert_eq!(ticks(&[86.3, 93.1]), "86 88 90 92 94");
        assert_eq!(ticks(&[100.0, 100.0]), "99 100");
        assert_eq!(ticks(&[-0.4, 2.2]), "-1 0 1 2 3");
    }
}
