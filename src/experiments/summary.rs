//! The few lines that end a run or a sweep.

use std::path::Path;

use capmatch_signals::counted;
use capmatch_simulations::RunResult;
use capmatch_simulations::report::{bytes_in_words, seconds_in_words};
use capmatch_simulations::sweep::Summary;

pub fn of_run(result: &RunResult, folder: &Path) -> String {
    let data = &result.data;
    let kind = if data.synthetic { "synthetic test wearer" } else { "test wearer" };
    let flattery = if data.split == "random" { ", who were also trained on" } else { "" };
    let mut lines = vec![format!("Macro-F1 on {}{flattery}", counted(result.wearers.test.len(), kind))];
    let score =
        |name: &str, score: f64| format!("  {name:<26}{score:>5.1}  ({:+.1})", score - result.macro_f1.labels_only);
    lines.push(format!("  {:<26}{:>5.1}", "labels only", result.macro_f1.labels_only));
    lines.push(score(&result.method, result.macro_f1.last));
    lines.extend(result.comparisons.iter().map(|compared| score(&compared.name, compared.macro_f1)));
    lines.extend(
        result.worst_wearer().map(|worst| format!("Worst wearer  {:.1} (wearer {})", worst.scores.last, worst.wearer)),
    );
    let traffic = &result.traffic;
    if result.is_federated() {
        let (up, down) =
            (bytes_in_words(traffic.up_bytes_per_client_round), bytes_in_words(traffic.down_bytes_per_client_round));
        lines.push(format!("Traffic       {up} up and {down} down per client and round ({})", traffic.transport));
        let noise = match result.privacy.epsilon.zip(result.privacy.delta) {
            Some((epsilon, delta)) => format!("epsilon {epsilon:.2} at delta {delta:e}"),
            None => "no differential privacy".into(),
        };
        lines.push(format!(
            "Privacy       secure sum {}, {noise}",
            if result.privacy.secure_sum { "on" } else { "OFF" }
        ));
    }
    let discarded = result.by_round.iter().filter(|round| round.discarded.is_some()).count();
    let discarded = if discarded > 0 { format!(" ({discarded} discarded)") } else { String::new() };
    let simulated =
        traffic.simulated_seconds.map(|seconds| format!(", {} on the virtual clock", seconds_in_words(seconds)));
    let took = seconds_in_words(result.seconds);
    lines.push(match result.rounds {
        0 => format!("Took          {took}"),
        rounds => format!("Rounds        {rounds}{discarded} in {took}{}", simulated.unwrap_or_default()),
    });
    lines.push(format!("Report        {}", folder.join("report.html").display()));
    lines.join("\n")
}

pub fn of_sweep(summary: &Summary) -> String {
    let mut lines = vec!["macro-F1     ±  labels only   gain  worst wearer  runs  series".to_owned()];
    for series in &summary.series {
        let deviation = series.deviation.map(|deviation| format!("{deviation:.1}")).unwrap_or_default();
        let (score, control) = (series.macro_f1, series.labels_only);
        let figures = format!(
            "{score:>8.1} {deviation:>5} {control:>12.1} {:>+6.1} {:>13.1}",
            score - control,
            series.worst_wearer
        );
        lines.push(format!("{figures} {:>5}  {}", series.runs, series.name));
        lines.extend(
            series.comparisons.iter().map(|compared| format!("{:>8.1}{:50}{}", compared.macro_f1, "", compared.name)),
        );
    }
    lines.push(format!("Finished  {} of {}", summary.finished, counted(summary.runs, "run")));
    lines.push(format!("Table     {}\nReport    {}", summary.table.display(), summary.report.display()));
    lines.join("\n")
}
