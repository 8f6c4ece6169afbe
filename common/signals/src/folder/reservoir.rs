//! A fair sample of a wearer's windows, in unbroken stretches, however long the recordings are.

use std::collections::BTreeMap;

use rand::Rng;
use rand::rngs::ChaCha20Rng;

use crate::{Window, WindowFormat, Windows};

/// Each stretch draws a lot, and those with the lowest lots are kept.
pub struct Reservoir {
    most_windows: usize,
    longest_stretch: usize,
    rng: ChaCha20Rng,
    /// By lot.
    kept: BTreeMap<u64, Stretch>,
    kept_windows: usize,
    /// The lowest lot that has been turned out. No higher one may come in.
    bar: u64,
    /// The present stretch's lot, and its length so far.
    open: (u64, usize),
    seen: usize,
}

impl Reservoir {
    pub fn new(most_windows: usize, rng: ChaCha20Rng) -> Self {
        // Long enough to smooth along time, and short enough to come from many times of day.
        let longest_stretch = (most_windows / 8).clamp(1, 48);
        Self {
            most_windows,
            longest_stretch,
            rng,
            kept: BTreeMap::new(),
            kept_windows: 0,
            bar: u64::MAX,
            open: (0, 0),
            seen: 0,
        }
    }

    pub fn push(&mut self, window: Window) {
        if !window.continues_chain || self.open.1 == self.longest_stretch {
            self.open = (self.rng.next_u64(), 0);
        }
        if self.open.0 < self.bar {
            let new = || Stretch {
                first: self.seen,
                continues_chain: window.continues_chain,
                starts: Vec::new(),
                values: Vec::new(),
            };
            let stretch = self.kept.entry(self.open.0).or_insert_with(new);
            stretch.starts.push(window.start_seconds);
            stretch.values.push(window.values.into());
            self.kept_windows += 1;
        }
        (self.open.1, self.seen) = (self.open.1 + 1, self.seen + 1);
        if self.kept_windows > self.most_windows
            && let Some((lot, stretch)) = self.kept.pop_last()
        {
            (self.bar, self.kept_windows) = (lot, self.kept_windows - stretch.starts.len());
        }
    }

    /// Windows pushed so far.
    pub fn seen(&self) -> usize {
        self.seen
    }

    /// Takes back every window after the first `count` that were pushed.
    pub fn forget_after(&mut self, count: usize) {
        self.kept.retain(|_, stretch| stretch.first < count);
        self.kept_windows = self.kept.values().map(|stretch| stretch.starts.len()).sum();
    }

    /// In recorded order. Stretches that were neighbours stay one chain.
    pub fn into_windows(self, format: &WindowFormat) -> Windows {
        let mut stretches: Vec<Stretch> = self.kept.into_values().collect();
        stretches.sort_by_key(|stretch| stretch.first);
        let mut windows = Windows::with_capacity(format.clone(), self.kept_windows);
        let mut end = 0;
        for Stretch { first, continues_chain, starts, values } in stretches {
            for (index, (&start, window)) in starts.iter().zip(values).enumerate() {
                windows.push_at(&window, start, index > 0 || (continues_chain && first == end));
            }
            end = first + starts.len();
        }
        windows
    }
}

struct Stretch {
    /// How many windows came before it.
    first: usize,
    continues_chain: bool,
    starts: Vec<f64>,
    values: Vec<Box<[f32]>>,
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::seeded;

    fn sample(count: usize, most_windows: usize) -> Windows {
        let format = WindowFormat { channels: vec!["pulse".into()], rate_hz: 1.0, length: 32, hop: 1 };
        let mut reservoir = Reservoir::new(most_windows, seeded(0, "reservoir"));
        for index in 0..count {
            reservoir.push(Window {
                values: &[index as f32; 32],
                start_seconds: index as f64,
                continues_chain: index != 0 && index != 70,
            });
        }
        reservoir.into_windows(&format)
    }

    #[test]
    fn below_the_limit_everything_is_kept_in_its_chains() {
        assert_eq!(sample(200, 200).chains(), [0..70, 70..200]);
    }

    #[test]
    fn above_it_whole_stretches_come_from_all_over() {
        let windows = sample(100_000, 4000);
        assert!((3950..=4000).contains(&windows.len()));
        for chain in windows.chains() {
            assert_eq!(windows.window(chain.end - 1)[0] - windows.window(chain.start)[0], (chain.len() - 1) as f32);
        }
        let early = (0..windows.len()).filter(|&index| windows.start_seconds(index) < 50_000.0).count();
        assert!((1400..2600).contains(&early), "{early} of the windows are from the first half");
    }
}
