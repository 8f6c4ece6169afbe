//! The page of a sweep.

use askama::Template;

use super::table::{Run, Series, comparison_names, distinct, shared};
use super::{Summary, Sweep};
use crate::RunResult;
use crate::report::charts::{Axis, Curves, Tick, mean};
use crate::report::{bytes_in_words, seconds_in_words};
use crate::result::Round;

pub(super) fn page(sweep: &Sweep, summary: &Summary, runs: &[Run]) -> String {
    let results = || runs.iter().map(|(_, result)| result);
    let gains = Axis::covering(results().map(|result| result.macro_f1.gain()).chain([0.0]));
    let scores = Axis::of_scores(results().flat_map(|result| &result.by_round));
    let comparisons = comparison_names(results());
    let unfinished = (summary.finished < summary.runs).then(|| {
        format!("Only {} of {} runs have finished. Run the sweep again to go on.", summary.finished, summary.runs)
    });
    let warnings = distinct(results().flat_map(|result| &result.warnings));
    let page = Page {
        title: &sweep.title,
        warnings: unfinished.into_iter().chain(warnings.into_iter().take(MOST_WARNINGS).cloned()).collect(),
        shared: sweep.cells[0].describe(&shared(&sweep.cells)),
        rows: summary.series.iter().map(|series| Row::new(series, runs, &gains, &scores, &comparisons)).collect(),
        gain_ticks: gains.ticks(),
        comparisons,
    };
    page.render().expect("the page is written to memory")
}

#[derive(Template)]
#[template(path = "sweep.html")]
struct Page<'a> {
    title: &'a str,
    warnings: Vec<String>,
    shared: String,
    rows: Vec<Row<'a>>,
    gain_ticks: Vec<Tick>,
    comparisons: Vec<&'a str>,
}

struct Row<'a> {
    series: &'a Series,
    /// Where each run's gain lies on the scale.
    gains_at: Vec<f64>,
    /// The lowest score of any test wearer in any run, and whose it is.
    lowest: String,
    worst_wearer_labels_only: f64,
    compared: Vec<String>,
    up: String,
    down: String,
    simulated_time: String,
    curves: Curves,
}

impl<'a> Row<'a> {
    fn new(series: &'a Series, runs: &[Run], gains: &Axis, scores: &Axis, comparisons: &[&str]) -> Self {
        let results = || series.members.iter().map(|&run| &runs[run].1);
        let average = |measure: fn(&RunResult) -> f64| mean(results().map(measure));
        let curves = |score: fn(&Round) -> f64| -> Vec<Vec<f64>> {
            results().map(|result| result.by_round.iter().map(score).collect()).collect()
        };
        let lowest = results()
            .filter_map(RunResult::worst_wearer)
            .min_by(|one, other| one.scores.last.total_cmp(&other.scores.last));
        let compared = |name: &&str| series.comparisons.iter().find(|compared| compared.name == *name);
        Self {
            series,
            gains_at: results().map(|result| gains.at(result.macro_f1.gain())).collect(),
            lowest: lowest.map(|worst| format!("{:.1} ({})", worst.scores.last, worst.wearer)).unwrap_or_default(),
            worst_wearer_labels_only: average(|result| {
                result.by_wearer.iter().map(|wearer| wearer.scores.labels_only).fold(100.0, f64::min)
            }),
            compared: comparisons
                .iter()
                .map(|name| compared(name).map(|compared| format!("{:.1}", compared.macro_f1)).unwrap_or_default())
                .collect(),
            up: bytes_in_words(average(|result| result.traffic.up_bytes_per_client_round as f64) as u64),
            down: bytes_in_words(average(|result| result.traffic.down_bytes_per_client_round as f64) as u64),
            simulated_time: seconds_in_words(average(|result| result.traffic.simulated_seconds.unwrap_or(0.0))),
            curves: Curves::new(&curves(|round| round.macro_f1), &curves(|round| round.labels_only), scores),
        }
    }
}

const MOST_WARNINGS: usize = 6;
