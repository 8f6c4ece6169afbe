//! `capmatch evaluate`

mod gain;
mod scores;

use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use capmatch_learn::{Model, Prediction};
use capmatch_methods::Classifier;
use capmatch_signals::{DataSet, ReadOptions, Wearer, WindowFormat, WindowOptions, counted, find_class, read_data_set};
use serde::Serialize;

use self::gain::Gain;
use self::scores::Scores;
use crate::terminal::{print, print_json};

#[derive(clap::Args)]
#[command(
    after_help = "Example: capmatch evaluate --model model.safetensors --data study --test-wearers bo --personal"
)]
pub struct Evaluate {
    /// A model from `train`, `demo`, `simulate`, `export` or `client adapt`
    #[arg(long, value_name = "FILE")]
    model: PathBuf,
    /// A public data set, or a folder of recordings with labels
    #[arg(long, value_name = "PATH")]
    data: PathBuf,
    /// Wearers whom the model has not met [default: the set's official ones, else all who have labels]
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    test_wearers: Vec<String>,
    /// Also adapt to the earlier half of each wearer's activities, and score the later half
    #[arg(long)]
    personal: bool,
    /// How many of the moments from `client ask` each wearer labels
    #[arg(long, value_name = "N", default_value_t = 10, requires = "personal")]
    answers: usize,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    reading: ReadOptions,
    #[command(flatten)]
    windows: WindowOptions,
}

#[derive(Serialize)]
struct Evaluation {
    format: u32,
    all: Scores,
    wearers: Vec<Row>,
}

#[derive(Serialize)]
struct Row {
    wearer: String,
    #[serde(flatten)]
    scores: Scores,
    personal: Option<Gain>,
}

impl Evaluate {
    pub fn run(self) -> anyhow::Result<()> {
        let classifier = Classifier::load(&self.model)?;
        let to_adapt = self.personal.then(|| Model::load(&self.model)).transpose();
        let to_adapt = to_adapt.context("--personal needs a model of the default method")?;
        let (known, format) = (classifier.classes(), classifier.format());
        let data = read_as(format, &self.data, ReadOptions { windows: self.windows, ..self.reading })?;
        super::warn(&data.warnings);
        let lacking: Vec<_> = data.classes.iter().filter(|class| find_class(known, class).is_none()).cloned().collect();
        if !lacking.is_empty() {
            super::warn(&[format!("the model does not know {}, which count as missed", lacking.join(", "))]);
        }
        ensure!(
            fits(&data, format),
            "the data is cut for another model; this one takes --channels {} --rate {} --window {}",
            format.channels.join(","),
            format.rate_hz,
            format.length
        );
        // A class that the model lacks gets a place past the model's own, and counts as missed.
        let place = |class: usize| find_class(known, &data.classes[class]).unwrap_or(known.len() + class);

        let (mut wearers, mut everyone) = (Vec::new(), Vec::new());
        for Wearer { name, windows, labels } in tested(&data, &self.test_wearers)? {
            let truth: Vec<Option<usize>> = labels.iter().map(|label| label.map(place)).collect();
            let probabilities = classifier.probabilities(windows)?;
            let judged = probabilities.chunks_exact(known.len()).map(likeliest).zip(&truth);
            let judged: Vec<_> = judged.filter_map(|(prediction, truth)| Some(((*truth)?, prediction))).collect();
            let personal = to_adapt.as_ref().map(|model| Gain::measure(model, windows, &truth, self.answers));
            let personal = personal.transpose()?.flatten();
            wearers.push(Row { wearer: name.clone(), scores: Scores::of(&judged), personal });
            everyone.extend(judged);
        }
        let evaluation = Evaluation { format: 1, all: Scores::of(&everyone), wearers };
        Ok(if self.json { print_json(&evaluation) } else { print_tables(&evaluation, self.answers) }?)
    }
}

/// The model's format settles what the options leave open, if the data's own cut is another.
fn read_as(format: &WindowFormat, path: &Path, mut options: ReadOptions) -> anyhow::Result<DataSet> {
    let data = read_data_set(path, &options)?;
    if fits(&data, format) {
        return Ok(data);
    }
    drop(data);
    options.rate_hz.get_or_insert(format.rate_hz);
    options.windows.length.get_or_insert(format.length);
    if options.windows.channels.is_empty() {
        options.windows.channels = format.channels.clone();
    }
    Ok(read_data_set(path, &options)?)
}

fn fits(data: &DataSet, format: &WindowFormat) -> bool {
    data.format == WindowFormat { hop: data.format.hop, ..format.clone() }
}

fn tested<'a>(data: &'a DataSet, named: &[String]) -> anyhow::Result<Vec<&'a Wearer>> {
    let labelled: Vec<_> = data.wearers.iter().filter(|wearer| wearer.labels.iter().any(Option::is_some)).collect();
    ensure!(!labelled.is_empty(), "no wearer in {} has labels; add a diary or a column of them", data.name);
    let named = if named.is_empty() { &data.official_test_wearers[..] } else { named };
    let find = |name: &String| {
        labelled.iter().copied().find(|wearer| wearer.name == name.trim()).with_context(|| {
            let known: Vec<_> = labelled.iter().map(|wearer| wearer.name.as_str()).collect();
            format!("there is no wearer {name:?} with labels; give --test-wearers some of {}", known.join(", "))
        })
    };
    if named.is_empty() { Ok(labelled.clone()) } else { named.iter().map(find).collect() }
}

fn likeliest(probabilities: &[f32]) -> Prediction {
    let class = super::track::likeliest(probabilities);
    Prediction { class, confidence: probabilities[class] }
}

fn print_tables(Evaluation { all, wearers, .. }: &Evaluation, answers: usize) -> io::Result<()> {
    print("windows  macro-F1  accuracy  confidence  calibration error  wearer")?;
    for (name, scores) in wearers.iter().map(|row| (row.wearer.as_str(), &row.scores)).chain([("(all)", all)]) {
        let Scores { windows, macro_f1, accuracy, confidence, calibration_error } = scores;
        print(format_args!(
            "{windows:>7} {macro_f1:>9.1} {accuracy:>9.1} {confidence:>11.1} {calibration_error:>18.1}  {name}"
        ))?;
    }
    let gains: Vec<_> = wearers.iter().filter_map(|row| Some((row.wearer.as_str(), row.personal?))).collect();
    if gains.is_empty() {
        return Ok(());
    }
    let mean = |score: fn(&Gain) -> f64| gains.iter().map(|(_, gain)| score(gain)).sum::<f64>() / gains.len() as f64;
    let mean = Gain {
        shared: mean(|gain| gain.shared),
        without_labels: mean(|gain| gain.without_labels),
        with_answers: mean(|gain| gain.with_answers),
    };
    let answers = counted(answers, "answer");
    print(format_args!("\nMacro-F1 on the later half\nshared      no labels {answers:>14}  wearer"))?;
    for (name, Gain { shared, without_labels, with_answers }) in gains.into_iter().chain([("(mean)", mean)]) {
        let [without, with] =
            [without_labels, with_answers].map(|score| format!("{score:.1} ({:+.1})", score - shared));
        print(format_args!("{shared:>6.1} {without:>14} {with:>14}  {name}"))?;
    }
    Ok(())
}
