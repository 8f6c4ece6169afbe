//! The page of one run.

use capmatch_signals::counted;

use askama::Template;

use super::charts::{Axis, Curves, Heat, Tick};
use super::{bytes_in_words, seconds_in_words};
use crate::error::some_of;
use crate::result::{Round, RunResult, Scores};
use crate::{Experiment, Outcome};

pub(crate) fn run_page(experiment: &Experiment, outcome: &Outcome, result: &RunResult) -> String {
    let scores = Axis::of_scores(&result.by_round);
    let curve = |score: fn(&Round) -> f64| [result.by_round.iter().map(score).collect()];
    let axis =
        Axis::covering(result.by_wearer.iter().flat_map(|wearer| [wearer.scores.last, wearer.scores.labels_only]));
    let mut wearers: Vec<_> = (result.by_wearer.iter())
        .map(|wearer| WearerRow {
            name: &wearer.wearer,
            scores: wearer.scores,
            method_at: axis.at(wearer.scores.last),
            control_at: axis.at(wearer.scores.labels_only),
        })
        .collect();
    wearers.sort_by(|one, other| one.scores.last.total_cmp(&other.scores.last));
    let windows: usize = experiment.test.wearers.iter().map(|wearer| wearer.truth.len()).sum();
    let page = Page {
        title: format!("{} on {}", result.method, result.data.name),
        warnings: &result.warnings,
        result,
        tested: format!("{windows} windows of {}", counted(wearers.len(), "test wearer")),
        curves: Curves::new(&curve(|round| round.macro_f1), &curve(|round| round.labels_only), &scores),
        wearer_ticks: axis.ticks(),
        wearers,
        confusion: confusion(experiment, outcome),
        holdings: holdings(experiment),
        clients_not_shown: experiment.clients.len() - experiment.client_holdings.len().min(MOST_HOLDINGS),
        traffic: traffic(result),
        privacy: super::privacy::facts(experiment, result),
        settings: settings(experiment, result),
    };
    page.render().expect("the page is written to memory")
}

#[derive(Template)]
#[template(path = "run.html")]
struct Page<'a> {
    title: String,
    warnings: &'a [String],
    result: &'a RunResult,
    tested: String,
    curves: Curves,
    wearer_ticks: Vec<Tick>,
    wearers: Vec<WearerRow<'a>>,
    confusion: Heat,
    holdings: Heat,
    clients_not_shown: usize,
    traffic: Facts,
    privacy: Facts,
    settings: Facts,
}

struct WearerRow<'a> {
    name: &'a str,
    scores: Scores,
    method_at: f64,
    control_at: f64,
}

type Facts = Vec<(&'static str, String)>;

fn confusion(experiment: &Experiment, outcome: &Outcome) -> Heat {
    let classes = &experiment.test.classes;
    let confusion = experiment.test.confusion(&outcome.history.latest);
    let tested =
        classes.iter().zip(confusion.counts()).zip(confusion.per_class()).filter(|(_, score)| score.support > 0);
    let rows = tested.map(|((name, counts), score)| {
        (name.clone(), counts.iter().map(|&count| count as usize).collect(), format!("{:.1}", score.f1))
    });
    Heat::new(classes, rows.collect())
}

fn holdings(experiment: &Experiment) -> Heat {
    let columns = [&experiment.test.classes[..], &["(no label)".to_owned()]].concat();
    let holdings =
        [&experiment.labelled_holding].into_iter().chain(experiment.client_holdings.iter().take(MOST_HOLDINGS));
    let rows =
        holdings.map(|held| (held.name.clone(), held.windows.clone(), held.windows.iter().sum::<usize>().to_string()));
    Heat::new(&columns, rows.collect())
}

fn traffic(result: &RunResult) -> Facts {
    if !result.is_federated() {
        return vec![("Transport", "None: all data were on one machine.".into())];
    }
    let (traffic, rounds) = (&result.traffic, &result.by_round[1..]);
    let both = |up, down| format!("{} up, {} down", bytes_in_words(up), bytes_in_words(down));
    let total = |bytes: fn(&Round) -> u64| rounds.iter().map(bytes).sum();
    let contributors: Vec<_> = rounds.iter().map(|round| round.contributors.to_string()).collect();
    let mut facts = vec![
        ("Transport", traffic.transport.clone()),
        ("One client, one round", both(traffic.up_bytes_per_client_round, traffic.down_bytes_per_client_round)),
        ("Whole run", both(total(|round| round.up_bytes), total(|round| round.down_bytes))),
        ("Contributors by round", some_of(&contributors)),
    ];
    facts.extend(traffic.simulated_seconds.map(|seconds| ("Simulated time", seconds_in_words(seconds))));
    facts
}

fn settings(experiment: &Experiment, result: &RunResult) -> Facts {
    let format = &experiment.population.format;
    let fields = result.recipe.as_object().into_iter().flatten();
    let recipe: Vec<_> = fields.map(|(field, value)| format!("{field}={value}").replace('"', "")).collect();
    let mut facts = vec![
        ("Labelled wearers", some_of(&result.wearers.labelled)),
        ("Unlabelled wearers", some_of(&result.wearers.clients)),
        ("Test wearers", some_of(&result.wearers.test)),
        ("Windows", format!("{} samples at {} Hz of {}", format.length, format.rate_hz, format.channels.join(", "))),
        ("Split", result.data.split.clone()),
        ("Partition", result.data.partition.clone()),
        ("Seed", result.seed.to_string()),
        ("Recipe", recipe.join(", ")),
        ("Took", seconds_in_words(result.seconds)),
    ];
    if result.traffic.simulated_seconds.is_some() {
        facts.insert(6, ("Conditions", experiment.settings.conditions.to_string()));
    }
    let withheld = &experiment.settings.learning.roles.withhold_classes;
    if !withheld.is_empty() {
        facts.insert(5, ("Withheld classes", some_of(withheld)));
    }
    facts
}

const MOST_HOLDINGS: usize = 60;
