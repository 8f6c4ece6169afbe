//! Labels as sequences of tokens, and token-level augmentation.

use rand::seq::IndexedRandom;
use rand::{Rng, RngExt};

/// The token that starts and ends every label. The words follow it.
pub const BOUNDARY: usize = 0;

/// Model files hold names and not tokens, so the rules here are part of their format.
pub struct Vocabulary {
    words: Vec<String>,
    /// Each class's tokens. No two are equal, and none is empty.
    labels: Vec<Vec<usize>>,
    /// For each class, the tokens that may stand in for it.
    stand_ins: Vec<Vec<usize>>,
}

impl Vocabulary {
    pub fn of(names: &[String]) -> Self {
        let (mut words, mut labels) = (Vec::<String>::new(), Vec::new());
        let mut token = |word: String| {
            let known = words.iter().position(|other| *other == word);
            1 + known.unwrap_or_else(|| {
                words.push(word);
                words.len() - 1
            })
        };
        for (class, name) in names.iter().enumerate() {
            let mut label: Vec<usize> = split(name).into_iter().map(&mut token).collect();
            if label.is_empty() || labels.contains(&label) {
                // No name yields this word, so the label is now unlike any other.
                label.push(token(format!("#{class}")));
            }
            labels.push(label);
        }
        let may_stand_in = |&token: &usize| is_meaningful(&words[token - 1]) && !labels.contains(&vec![token]);
        let stand_ins = labels.iter().map(|label| label.iter().copied().filter(may_stand_in).collect()).collect();
        Self { words, labels, stand_ins }
    }

    /// In the order of their tokens.
    pub fn words(&self) -> &[String] {
        &self.words
    }

    pub fn tokens(&self) -> usize {
        self.words().len() + 1
    }

    pub fn labels(&self) -> &[Vec<usize>] {
        &self.labels
    }

    /// The class's label or, with `probability`, one of its meaningful words.
    pub fn augmented(&self, class: usize, probability: f64, rng: &mut impl Rng) -> &[usize] {
        match self.stand_ins[class].choose(rng) {
            Some(token) if rng.random_bool(probability) => std::slice::from_ref(token),
            _ => &self.labels[class],
        }
    }
}

/// The first words of a name, in lower case. `WALKING_UPSTAIRS` and `WalkingUpstairs` have the same two.
pub fn split(name: &str) -> Vec<String> {
    let (mut spaced, mut after_small) = (String::new(), false);
    for character in name.chars() {
        if after_small && character.is_uppercase() {
            spaced.push(' ');
        }
        spaced.push(if character.is_alphanumeric() { character } else { ' ' });
        after_small = character.is_lowercase();
    }
    spaced.split_whitespace().take(MOST_WORDS).map(str::to_lowercase).collect()
}

/// Neither a number nor a stop word.
pub fn is_meaningful(word: &str) -> bool {
    word.chars().any(char::is_alphabetic) && !STOP_WORDS.contains(&word)
}

const MOST_WORDS: usize = 8;
const STOP_WORDS: [&str; 12] = ["a", "an", "and", "at", "from", "in", "of", "on", "or", "the", "to", "with"];

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use capmatch_signals::seeded;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn only_meaningful_words_that_name_no_other_class_stand_in() {
        let vocabulary = Vocabulary::of(&["WALKING", "WalkingUpstairs", "open the door 1"].map(String::from));
        assert_eq!(vocabulary.words(), ["walking", "upstairs", "open", "the", "door", "1"]);
        let mut rng = seeded(0, "tokens");
        let mut seen = |class, probability| {
            Vec::from_iter(
                (0..200).map(|_| vocabulary.augmented(class, probability, &mut rng)).collect::<BTreeSet<_>>(),
            )
        };
        assert_eq!(seen(0, 0.5), [[1]]);
        assert_eq!(seen(1, 0.5), [&[1, 2][..], &[2]]);
        assert_eq!(seen(2, 0.5), [&[3][..], &[3, 4, 5, 6], &[5]]);
        assert_eq!(seen(2, 0.0), [[3, 4, 5, 6]]);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn any_names_give_distinct_labels(names in prop::collection::vec("[aA1#_ é歩]{0,3}", 1..12)) {
            let vocabulary = Vocabulary::of(&names);
            prop_assert_eq!(BTreeSet::from_iter(vocabulary.labels()).len(), names.len());
            for label in vocabulary.labels() {
                prop_assert!(!label.is_empty() && label.iter().all(|token| (1..vocabulary.tokens()).contains(token)));
            }
        }
    }
}
