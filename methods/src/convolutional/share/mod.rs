//! SHARE (Zhang and others, 2023): a CNN's features start an LSTM that spells out the label's words. It learns from
//! labels alone.
//!
//! Word vectors are BERT's, not ImageBind's, and descriptions come from a glossary or a file, not from a call to GPT-4.
//! A word that is another class's whole label is never a token augmentation. The paper gives no widths for its two
//! convolutions; ours have a pool between them and a mean over time after. Its nine channels of UCI HAR include
//! acceleration without gravity, for which we take each accelerometer channel less its mean. Batches have 32 windows,
//! not 16, and the learning rate is higher than its 1e-4, for a far shorter run. Windows come as weak views, which the
//! paper does not use.

#[cfg(feature = "bert")]
mod bert;
mod decoder;
mod descriptions;
mod vocabulary;

use std::path::PathBuf;

use capmatch_signals::WindowFormat;
use serde::{Deserialize, Serialize};

use self::decoder::Decoder;
use self::vocabulary::Vocabulary;
use super::cnn::learn_labels;
use super::descent::Descent;
use super::feed::Feed;
use super::kernels::Activation::{Linear, Rectified};
use super::kernels::BATCH;
use super::network::{Design, Network};
use super::stack::Finish::{Normalised, Plain};
use super::stack::Operation::{Convolve, Dense, MaxPool, MeanOverTime};
use super::stack::{Filters, Finish, Operation, Size};
use super::weights::Source;
use crate::classifier::{Loader, Scorer};
use crate::error::check_range;
use crate::method::Method;
use crate::model_file::Stored;
use crate::{Classifier, Error, Recipe, Result, Task};

#[derive(Serialize, Deserialize)]
pub struct Share {
    /// Left out, it follows the number of labelled windows.
    steps: Option<u32>,
    learning_rate: f64,
    /// How often one of a label's words stands in for it.
    token_probability: f64,
    /// A folder, or a model's name on the Hugging Face hub. Without one, word vectors start at random.
    bert: Option<String>,
    /// A JSON file that gives classes new names.
    descriptions: Option<PathBuf>,
}

impl Default for Share {
    fn default() -> Self {
        Self { steps: None, learning_rate: 0.003, token_probability: 0.2, bert: None, descriptions: None }
    }
}

impl Share {
    fn descent(&self, labelled: usize) -> Descent {
        Descent::new(self.steps.unwrap_or_else(|| steps_for(labelled)), self.learning_rate)
    }
}

/// Fifty passes over the labelled windows, within bounds that let a few be learnt and keep a run to a minute or two.
fn steps_for(labelled: usize) -> u32 {
    (50 * labelled / BATCH).clamp(2000, 8000) as u32
}

impl Method for Share {
    const NAME: &'static str = "share";
    const ABOUT: &'static str = "Decodes a label's words, so that classes learn from the words they share";
    const PARTS: &'static [&'static str] = &[DECODER, TOKENS, EMBEDDINGS, SEQUENCES, VIEWS];

    fn check(&self) -> Result<()> {
        if self.bert.is_some() && !cfg!(feature = "bert") {
            return Err(bert_error("this build has no BERT; build with `--features bert`"));
        }
        self.descent(0).check()?;
        check_range("token_probability", self.token_probability, 0.0, 0.9)
    }

    fn train(&self, task: &Task) -> Result<Classifier> {
        let descent = self.descent(task.labelled.len());
        let feed_of = |network: &Network| Feed::new(task, &network.inputs).with_views(task.uses(VIEWS));
        if !task.uses(DECODER) {
            let network = Network::new(&SHARE_WITHOUT_DECODER, task)?;
            return learn_labels(feed_of(&network), network, descent, task);
        }
        let names = match task.uses(SEQUENCES) {
            true => descriptions::describe(task.classes, self.descriptions.as_deref())?,
            false => task.classes.to_vec(),
        };
        let (mut encoder, vocabulary) = (Network::new(&ENCODER, task)?, Vocabulary::of(&names));
        let decoder = Decoder::new(vocabulary, encoder.stack.output, &mut Source::fresh(task.rng("decoder")))?;
        #[cfg(feature = "bert")]
        if let Some(model) = self.bert.as_ref().filter(|_| task.uses(EMBEDDINGS)) {
            decoder.start_from(&bert::word_vectors(model, decoder.vocabulary.words())?)?;
        }
        let (mut feed, mut rng) = (feed_of(&encoder), task.rng("tokens"));
        let probability = if task.uses(TOKENS) { self.token_probability } else { 0.0 };
        descent.run(task, encoder.stack.variables().chain(decoder.variables()), || {
            let batch = feed.labelled()?;
            let targets = batch.labels.iter().map(|&class| decoder.vocabulary.augmented(class, probability, &mut rng));
            decoder.cost(&encoder.stack.train(&batch.windows)?, &targets.collect::<Vec<_>>())
        })?;
        encoder.calibrate(task)?;
        Classifier::new(task, Speller { encoder, decoder, names })
    }

    fn control(&self) -> Option<Recipe> {
        None
    }
}

struct Speller {
    encoder: Network,
    decoder: Decoder,
    /// What is spelt for each class.
    names: Vec<String>,
}

#[derive(Serialize, Deserialize)]
struct Spelling {
    names: Vec<String>,
}

impl Speller {
    fn load(stored: &Stored, classes: &[String], format: &WindowFormat) -> Result<Box<dyn Scorer>> {
        let Spelling { names } = stored.settings()?;
        if names.len() != classes.len() {
            return Err(Error::damaged("it does not spell each class once"));
        }
        let encoder = Network::load(&ENCODER, stored, classes.len(), format)?;
        let decoder = Decoder::new(Vocabulary::of(&names), encoder.stack.output, &mut Source::File(stored))?;
        Ok(Box::new(Self { encoder, decoder, names }))
    }
}

impl Scorer for Speller {
    fn architecture(&self) -> &'static str {
        SHARE.0
    }

    fn probabilities(&self, windows: &[&[f32]]) -> Result<Vec<f32>> {
        self.encoder.judge(windows, |features| self.decoder.label_scores(&features))
    }

    fn store(&self) -> Result<Stored> {
        let mut stored = self.encoder.store_in(Stored::new(&Spelling { names: self.names.clone() }))?;
        self.decoder.store(&mut stored)?;
        Ok(stored)
    }
}

fn bert_error(reason: impl ToString) -> Error {
    Error::Setting { field: "bert", reason: reason.to_string() }
}

fn with_body_acceleration(format: &WindowFormat, mut window: Vec<f32>) -> (Size, Vec<f32>) {
    for (channel, _) in format.channels.iter().enumerate().filter(|(_, name)| name.contains("acc")) {
        let end = window.len();
        window.extend_from_within(channel * format.length..(channel + 1) * format.length);
        let mean = window[end..].iter().sum::<f32>() / format.length as f32;
        window[end..].iter_mut().for_each(|value| *value -= mean);
    }
    ((format.length, window.len() / format.length), window)
}

fn encoder() -> Vec<(Operation, Finish)> {
    let convolution = |channels| (Convolve(Filters::new(channels, 3)), Normalised(Rectified));
    vec![convolution(32), (MaxPool(4), Plain(Linear)), convolution(96), (MeanOverTime, Plain(Linear))]
}

pub const SHARE: (&str, Loader) = ("share", Speller::load);

static ENCODER: Design = Design { name: SHARE.0, prepare: with_body_acceleration, plan: |_| encoder() };

/// The paper's VanillaHAR.
pub static SHARE_WITHOUT_DECODER: Design = Design {
    name: "share-without-decoder",
    prepare: with_body_acceleration,
    plan: |classes| [encoder(), vec![(Dense(classes), Plain(Linear))]].concat(),
};

const DECODER: &str = "decoder";
const TOKENS: &str = "token-augmentation";
const EMBEDDINGS: &str = "embedding-augmentation";
const SEQUENCES: &str = "sequence-augmentation";
const VIEWS: &str = "views";

#[cfg(test)]
mod tests {
    #[test]
    fn the_default_length_follows_the_labels_within_bounds() {
        assert_eq!([0, 100, 3200, 1_000_000].map(super::steps_for), [2000, 2000, 5000, 8000]);
    }
}
