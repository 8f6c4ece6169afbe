//! A sweep's results as a tidy table, and summed up over seeds.

use std::collections::BTreeSet;

use super::Cell;
use crate::RunResult;
use crate::output::csv_bytes;
use crate::report::charts::mean;
use crate::result::Compared;

pub(super) type Run<'a> = (&'a Cell, RunResult);

/// Runs that differ only in their seed and in what came with it. Figures are means over them.
#[derive(serde::Serialize)]
pub struct Series {
    pub name: String,
    pub runs: usize,
    pub macro_f1: f64,
    /// The sample standard deviation of `macro_f1`, given two runs.
    pub deviation: Option<f64>,
    pub labels_only: f64,
    pub worst_wearer: f64,
    pub comparisons: Vec<Compared>,
    #[serde(skip)]
    pub(super) members: Vec<usize>,
}

/// The options that tell cells apart. Test wearers do not, where they follow from the data.
pub(super) fn varying(cells: &[Cell]) -> Vec<&str> {
    let values = |options: &[&str]| {
        let of = |cell| options.iter().map(|option| value(cell, option)).collect::<Vec<_>>();
        cells.iter().map(of).collect::<BTreeSet<_>>().len()
    };
    let is_telling = |option: &&str| match *option {
        "test-wearers" => values(&["data", option]) > values(&["data"]),
        _ => values(&[option]) > 1,
    };
    options(cells).into_iter().filter(is_telling).collect()
}

/// The options that are the same in every cell.
pub(super) fn shared(cells: &[Cell]) -> Vec<&str> {
    let is_shared = |option: &&str| cells.iter().all(|cell| value(cell, option) == value(&cells[0], option));
    options(cells).into_iter().filter(is_shared).collect()
}

pub(super) fn series(cells: &[Cell], runs: &[Run]) -> Vec<Series> {
    let varying = varying(cells);
    let names: Vec<_> = runs.iter().map(|(cell, _)| series_name(cell, &varying)).collect();
    let summed = distinct(&names).into_iter().map(|name| {
        let members: Vec<_> = (0..runs.len()).filter(|&run| names[run] == *name).collect();
        let results = || members.iter().map(|&run| &runs[run].1);
        let macro_f1 = mean(results().map(|result| result.macro_f1.last));
        let squares: f64 = results().map(|result| (result.macro_f1.last - macro_f1).powi(2)).sum();
        let compared = |name: &str| Compared {
            name: name.into(),
            macro_f1: mean(results().filter_map(|result| score_of(result, name))),
        };
        Series {
            name: name.clone(),
            runs: members.len(),
            macro_f1,
            deviation: (members.len() > 1).then(|| (squares / (members.len() - 1) as f64).sqrt()),
            labels_only: mean(results().map(|result| result.macro_f1.labels_only)),
            worst_wearer: mean(results().filter_map(|result| Some(result.worst_wearer()?.scores.last))),
            comparisons: comparison_names(results()).into_iter().map(compared).collect(),
            members,
        }
    });
    summed.collect()
}

/// One row for each run, one column for each option and each measure.
pub(super) fn tidy(cells: &[Cell], runs: &[Run]) -> Vec<u8> {
    let (options, varying) = (options(cells), varying(cells));
    let comparisons = comparison_names(runs.iter().map(|(_, result)| result));
    let header = ["run", "series"].into_iter().chain(options.iter().copied());
    let header = header.chain(MEASURES.map(|(name, _)| name)).chain(comparisons.iter().copied());
    let rows = runs.iter().map(|(cell, result)| {
        let mut row = vec![cell.id.clone(), series_name(cell, &varying)];
        row.extend(options.iter().map(|option| value(cell, option).to_owned()));
        row.extend(MEASURES.iter().map(|(_, measure)| measure(result).unwrap_or_default()));
        row.extend(comparisons.iter().map(|name| score_of(result, name).and_then(figure).unwrap_or_default()));
        row
    });
    csv_bytes([header.map(|name| name.replace('-', "_")).collect()].into_iter().chain(rows))
}

pub(super) fn comparison_names<'a>(results: impl Iterator<Item = &'a RunResult>) -> Vec<&'a str> {
    distinct(results.flat_map(|result| &result.comparisons).map(|compared| compared.name.as_str()))
}

/// In the order of first appearance.
pub(super) fn distinct<T: Ord + Copy>(items: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut seen = BTreeSet::new();
    items.into_iter().filter(|item| seen.insert(*item)).collect()
}

fn options(cells: &[Cell]) -> Vec<&str> {
    BTreeSet::from_iter(cells.iter().flat_map(|cell| cell.point.options.keys()).map(String::as_str))
        .into_iter()
        .collect()
}

fn series_name(cell: &Cell, varying: &[&str]) -> String {
    let telling =
        |option: &&str| *option != "compare" && !cell.point.repeated.iter().any(|repeated| repeated == option);
    cell.describe(&varying.iter().copied().filter(telling).collect::<Vec<_>>())
}

fn value<'a>(cell: &'a Cell, option: &str) -> &'a str {
    cell.point.options.get(option).map_or("", String::as_str)
}

fn score_of(result: &RunResult, comparison: &str) -> Option<f64> {
    result.comparisons.iter().find(|compared| compared.name == comparison).map(|compared| compared.macro_f1)
}

fn figure(value: f64) -> Option<String> {
    Some(format!("{value:.3}"))
}

type Measure = fn(&RunResult) -> Option<String>;

const MEASURES: [(&str, Measure); 11] = [
    ("macro_f1", |result| figure(result.macro_f1.last)),
    ("labels_only", |result| figure(result.macro_f1.labels_only)),
    ("gain", |result| figure(result.macro_f1.gain())),
    ("worst_wearer", |result| Some(result.worst_wearer()?.wearer.clone())),
    ("worst_wearer_f1", |result| figure(result.worst_wearer()?.scores.last)),
    ("discarded_rounds", |result| {
        Some(result.by_round.iter().filter(|round| round.discarded.is_some()).count().to_string())
    }),
    ("up_bytes_per_client_round", |result| Some(result.traffic.up_bytes_per_client_round.to_string())),
    ("down_bytes_per_client_round", |result| Some(result.traffic.down_bytes_per_client_round.to_string())),
    ("simulated_seconds", |result| figure(result.traffic.simulated_seconds?)),
    ("epsilon_spent", |result| figure(result.privacy.epsilon?)),
    ("seconds", |result| figure(result.seconds)),
];
