//! The LSTM that spells labels.

use std::collections::BTreeMap;

use candle_core::{Tensor, Var};
use candle_nn::ops::log_softmax;

use super::vocabulary::{BOUNDARY, Vocabulary};
use crate::Result;
use crate::convolutional::feed::{cross_entropy, marks};
use crate::convolutional::kernels::{Activation, BATCH, Convolution, next_cell, next_hidden};
use crate::convolutional::stack::{Finish, Layer, Operation, Size};
use crate::convolutional::weights::{Source, Start, Weights};
use crate::model_file::Stored;

pub struct Decoder {
    pub vocabulary: Vocabulary,
    /// `[1, token, EMBEDDING]`
    embedding: Tensor,
    weights: Weights,
    first_hidden: Layer,
    first_cell: Layer,
    word_gates: Layer,
    hidden_gates: Layer,
    next_word: Layer,
}

#[derive(Clone)]
struct State {
    hidden: Tensor,
    cell: Tensor,
}

impl Decoder {
    pub fn new(vocabulary: Vocabulary, features: Size, source: &mut Source) -> Result<Self> {
        let (mut weights, shape) = (Weights::default(), [1, vocabulary.tokens(), EMBEDDING]);
        let embedding = weights.add(source, "decoder.embedding".into(), &shape, Start::Random { inputs: 1 })?;
        let mut dense = |name: &str, input, outputs| {
            let plan = (Operation::Dense(outputs), Finish::Plain(Activation::Linear));
            Layer::new(format!("decoder.{name}"), input, plan, source)
        };
        Ok(Self {
            first_hidden: dense("first_hidden", features, HIDDEN)?,
            first_cell: dense("first_cell", features, HIDDEN)?,
            word_gates: dense("word_gates", (1, EMBEDDING), 4 * HIDDEN)?,
            hidden_gates: dense("hidden_gates", (1, HIDDEN), 4 * HIDDEN)?,
            next_word: dense("next_word", (1, HIDDEN), vocabulary.tokens())?,
            vocabulary,
            embedding,
            weights,
        })
    }

    /// Embedding-level augmentation: the words' embeddings start with the angles of these vectors.
    #[cfg(feature = "bert")]
    pub fn start_from(&self, vectors: &[Vec<f32>]) -> Result<()> {
        let words = super::bert::condense(vectors, EMBEDDING);
        let words = Tensor::from_vec(words.concat(), (1, words.len(), EMBEDDING), self.embedding.device())?;
        Ok(self.embedding.slice_set(&words, 1, BOUNDARY + 1)?)
    }

    /// The paper's equation 6, with teacher forcing: each row's mean cross-entropy over its target's tokens.
    pub fn cost(&self, features: &Tensor, targets: &[&[usize]]) -> Result<Tensor> {
        let (mut state, mut costs) = (self.start(features)?, Vec::new());
        for position in 0..=targets.iter().map(|target| target.len()).max().unwrap_or(0) {
            let token = |target: &[usize], position: usize| target.get(position).copied().unwrap_or(BOUNDARY);
            let previous = |target| position.checked_sub(1).map_or(BOUNDARY, |before| token(target, before));
            state = self.step(&state, targets.iter().copied().map(previous))?;
            let share = |target: &[usize]| if position <= target.len() { 1.0 / (target.len() + 1) as f32 } else { 0.0 };
            let wanted = targets.iter().map(|target| (token(target, position), share(target)));
            costs.push(cross_entropy(
                &self.next_word.operate(&state.hidden)?,
                &marks(self.vocabulary.tokens(), wanted)?,
            )?);
        }
        Ok(Tensor::stack(&costs, 0)?.sum_all()?)
    }

    /// Constrained decoding: the log-probability of each valid label, `[1, class, row]`. Labels that start alike share
    /// those steps.
    pub fn label_scores(&self, features: &Tensor) -> Result<Tensor> {
        let advance = |state: &State, token: usize| -> Result<(State, Tensor)> {
            let state = self.step(state, std::iter::repeat_n(token, BATCH))?;
            let next = log_softmax(&self.next_word.operate(&state.hidden)?.detach(), 1)?;
            Ok((state, next))
        };
        let mut after = BTreeMap::from([(&[][..], advance(&self.start(features)?, BOUNDARY)?)]);
        let mut scores = Vec::new();
        for label in self.vocabulary.labels() {
            let mut terms = Vec::new();
            for (position, &token) in label.iter().enumerate() {
                let (state, next) = after[&label[..position]].clone();
                terms.push(next.narrow(1, token, 1)?);
                if !after.contains_key(&label[..=position]) {
                    after.insert(&label[..=position], advance(&state, token)?);
                }
            }
            terms.push(after[&label[..]].1.narrow(1, BOUNDARY, 1)?);
            scores.push(Tensor::cat(&terms, 1)?.sum_keepdim(1)?);
        }
        Ok(Tensor::cat(&scores, 1)?)
    }

    pub fn variables(&self) -> impl Iterator<Item = &Var> {
        self.layers().flat_map(Layer::variables).chain(self.weights.variables())
    }

    pub fn store(&self, stored: &mut Stored) -> Result<()> {
        self.layers().try_for_each(|layer| layer.store(stored))?;
        self.weights.store(stored)
    }

    fn start(&self, features: &Tensor) -> Result<State> {
        Ok(State { hidden: self.first_hidden.operate(features)?, cell: self.first_cell.operate(features)? })
    }

    /// Reads one token in each row.
    fn step(&self, state: &State, tokens: impl Iterator<Item = usize>) -> Result<State> {
        let one_hot = marks(self.vocabulary.tokens(), tokens.map(|token| (token, 1.0)))?;
        let words = Convolution::PLAIN.apply(&one_hot, &self.embedding, None)?;
        let gates = (self.word_gates.operate(&words)? + self.hidden_gates.operate(&state.hidden)?)?;
        let cell = next_cell(&gates, &state.cell)?;
        Ok(State { hidden: next_hidden(&gates, &cell)?, cell })
    }

    fn layers(&self) -> impl Iterator<Item = &Layer> {
        [&self.first_hidden, &self.first_cell, &self.word_gates, &self.hidden_gates, &self.next_word].into_iter()
    }
}

const HIDDEN: usize = 128;
const EMBEDDING: usize = 64;

#[cfg(test)]
mod tests {
    use candle_core::Device;
    use capmatch_signals::seeded;

    use super::*;

    fn decoder() -> Decoder {
        let vocabulary = Vocabulary::of(&["walk", "walk up", "walk up fast", "sit"].map(String::from));
        Decoder::new(vocabulary, (1, 3), &mut Source::fresh(seeded(0, "decoder"))).unwrap()
    }

    #[test]
    fn decoding_scores_each_label_as_teacher_forcing_does() -> Result<()> {
        let features = Tensor::new(&[[[0.5f32; BATCH], [-1.0; BATCH], [2.0; BATCH]]], &Device::Cpu)?;
        let decoder = decoder();
        let (labels, scores) = (decoder.vocabulary.labels(), decoder.label_scores(&features)?.to_vec3::<f32>()?);
        let targets: Vec<&[usize]> = (0..BATCH).map(|row| &labels[row % 4][..]).collect();
        let per_token = labels.iter().zip(&scores[0]).map(|(label, score)| -score[0] / (label.len() + 1) as f32);
        let (expected, found) = (per_token.sum::<f32>() / 4.0, decoder.cost(&features, &targets)?.to_scalar::<f32>()?);
        assert!((found - expected).abs() < 1e-4, "{found} is not {expected}");
        Ok(())
    }

    #[cfg(feature = "bert")]
    #[test]
    fn words_with_equal_vectors_start_with_equal_embeddings() -> Result<()> {
        let decoder = decoder();
        decoder.start_from(&[vec![1.0, 0.0], vec![0.0, 1.0], vec![1.0, 0.0], vec![3.0, 3.0]])?;
        let rows = decoder.weights.variables().next().unwrap().squeeze(0)?.to_vec2::<f32>()?;
        assert!(rows[1] == rows[3] && rows[1] != rows[2] && rows[0] != rows[1]);
        Ok(())
    }
}
