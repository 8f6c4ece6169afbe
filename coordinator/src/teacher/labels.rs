//! The coordinator's labelled windows, ready to train on.

use capmatch_learn::federated::{Discriminant, Moments, Succession, capped_weights, likeliest};
use capmatch_learn::{Model, Network, Standardiser};
use capmatch_signals::{Describer, Labelled, Wearer, Windows};
use rand::distr::weighted::WeightedIndex;
use rand::{Rng, RngExt};

pub struct Labels {
    wearers: Vec<Windows>,
    /// For each class, the wearer and index of its windows.
    members: Vec<Vec<(usize, usize)>>,
    /// Standardised descriptors, `[window, descriptor]`, and their classes.
    rows: Vec<f32>,
    classes: Vec<usize>,
    pub standardiser: Standardiser,
    pub moments: Moments,
    pub succession: Succession,
}

impl Labels {
    /// A new study fits its standardiser to these windows; one that goes on keeps that of its `model`.
    pub fn new(labelled: &Labelled, model: Option<&Model>) -> Self {
        let class_count = labelled.classes.len();
        let mut describer = Describer::new(labelled.format());
        let width = describer.len();
        let (mut wearers, mut members) = (Vec::new(), vec![Vec::new(); class_count]);
        let (mut rows, mut classes, mut weights) = (Vec::new(), Vec::new(), Vec::new());
        for wearer in &labelled.wearers {
            let (kept, labels): (Vec<usize>, Vec<usize>) =
                wearer.labels.iter().enumerate().filter_map(|(index, label)| Some((index, (*label)?))).unzip();
            let windows = wearer.windows.select(&kept);
            for (index, &class) in labels.iter().enumerate() {
                members[class].push((wearers.len(), index));
                let start = rows.len();
                rows.resize(start + width, 0.0);
                describer.describe(windows.window(index), &mut rows[start..]);
            }
            weights.extend(capped_weights(&labels, class_count));
            classes.extend(labels);
            wearers.push(windows);
        }
        let standardiser = model.map_or_else(|| Standardiser::fit(&rows, width), |model| model.standardiser.clone());
        standardiser.apply(&mut rows);
        let mut moments = Moments::zero(width, class_count);
        moments.add_windows(&rows, &classes, &weights);
        let succession = Succession::fit(class_count, labelled.wearers.iter().flat_map(labelled_neighbours));
        Self { wearers, members, rows, classes, standardiser, moments, succession }
    }

    pub fn width(&self) -> usize {
        self.rows.len() / self.classes.len()
    }

    pub fn class_count(&self) -> usize {
        self.members.len()
    }

    /// How often to train on each class. Rare ones come up more than their share, but in full balance they would
    /// claim the edges of the common ones.
    pub fn class_chances(&self) -> WeightedIndex<f32> {
        WeightedIndex::new(self.members.iter().map(|members| (members.len() as f32).powf(PRIOR_POWER)))
            .expect("every class has a window")
    }

    /// Any window of `class`.
    pub fn pick(&self, class: usize, rng: &mut impl Rng) -> &[f32] {
        let members = &self.members[class];
        let (wearer, index) = members[rng.random_range(0..members.len())];
        self.wearers[wearer].window(index)
    }

    /// The network's recall on these windows, averaged over classes.
    pub fn recall_of_network(&self, network: &Network) -> f32 {
        self.recall(|rows| network.lengths(rows))
    }

    pub fn recall_of_bank(&self, discriminant: &Discriminant) -> f32 {
        self.recall(|rows| discriminant.distances(rows).into_iter().map(|distance| -distance).collect())
    }

    fn recall(&self, score: impl Fn(&[f32]) -> Vec<f32>) -> f32 {
        let stride = self.classes.len().div_ceil(WINDOWS_TO_CHECK);
        let rows: Vec<f32> = self.rows.chunks_exact(self.width()).step_by(stride).flatten().copied().collect();
        let mut found = vec![(0.0_f32, 0.0_f32); self.class_count()];
        for (scores, &class) in score(&rows).chunks_exact(self.class_count()).zip(self.classes.iter().step_by(stride)) {
            found[class].0 += f32::from(likeliest(scores) == class);
            found[class].1 += 1.0;
        }
        found.retain(|(_, seen)| *seen > 0.0);
        found.iter().map(|(right, seen)| right / seen).sum::<f32>() / found.len() as f32
    }
}

/// The classes of each two labelled windows of which one follows the other.
fn labelled_neighbours(wearer: &Wearer) -> impl Iterator<Item = (usize, usize)> {
    let chains = wearer.windows.chains().into_iter();
    chains.flat_map(|chain| wearer.labels[chain].windows(2)).filter_map(|pair| pair[0].zip(pair[1]))
}

const PRIOR_POWER: f32 = 0.5;
/// Enough to tell "clearly worse" from chance, at a cost that does not grow with the labelled data.
const WINDOWS_TO_CHECK: usize = 512;
