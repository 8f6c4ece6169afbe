//! What a method is given to learn from.

use capmatch_learn::Device;
use capmatch_signals::{Labelled, WindowFormat, seeded};
use rand::rngs::ChaCha20Rng;

/// Every window is `[channel, time]`, in g and rad/s.
#[derive(Clone)]
pub struct Task<'a> {
    pub(crate) classes: &'a [String],
    pub(crate) format: &'a WindowFormat,
    pub(crate) labelled: Vec<&'a [f32]>,
    /// The class of each labelled window. Every class has one.
    pub(crate) labels: Vec<usize>,
    /// Empty for a labels-only control, and when every window is labelled.
    pub(crate) unlabelled: Vec<&'a [f32]>,
    pub(crate) seed: u64,
    pub(crate) device: Device,
    pub(crate) effort: f64,
    pub(crate) without: Vec<String>,
    observe: &'a (dyn Fn(f32) + Sync),
}

impl<'a> Task<'a> {
    /// The labelled wearers' windows that have no label join `unlabelled`.
    pub fn new(labelled: &'a Labelled, unlabelled: impl IntoIterator<Item = &'a [f32]>, seed: u64) -> Self {
        let all = || labelled.wearers.iter().flat_map(|wearer| wearer.windows.iter().zip(&wearer.labels));
        let (windows, labels) = all().filter_map(|(window, label)| Some((window, (*label)?))).unzip();
        let spare = all().filter(|(_, label)| label.is_none()).map(|(window, _)| window);
        Self {
            classes: &labelled.classes,
            format: labelled.format(),
            labelled: windows,
            labels,
            unlabelled: spare.chain(unlabelled).collect(),
            seed,
            device: Device::Cpu,
            effort: 1.0,
            without: Vec::new(),
            observe: &|_| {},
        }
    }

    pub fn without_unlabelled(self) -> Self {
        Self { unlabelled: Vec::new(), ..self }
    }

    /// Only methods on the default network leave the CPU.
    pub fn on(self, device: Device) -> Self {
        Self { device, ..self }
    }

    /// `observe` hears how much of the training is done, from 0 to 1.
    pub fn observed_by(self, observe: &'a (dyn Fn(f32) + Sync)) -> Self {
        Self { observe, ..self }
    }

    /// A count of steps or epochs, scaled by the recipe's `effort`. It stays above zero if it was.
    pub(crate) fn scaled(&self, count: usize) -> usize {
        (count as f64 * self.effort).ceil() as usize
    }

    /// Whether `--without` left this part of the method on.
    pub(crate) fn uses(&self, part: &str) -> bool {
        !self.without.iter().any(|other| other == part)
    }

    pub(crate) fn rng(&self, purpose: &str) -> ChaCha20Rng {
        seeded(self.seed, purpose)
    }

    pub(crate) fn report(&self, done: usize, total: usize) {
        (self.observe)(done as f32 / total.max(1) as f32);
    }
}
