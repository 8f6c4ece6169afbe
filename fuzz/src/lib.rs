//! Fuzz targets. Any input may be refused; none may panic, hang or take much memory.
//!
//! A target mends checksums and lengths itself, so that made-up bytes reach the code behind them.

mod files;
mod invitation;
mod lesson;
mod model;
mod recordings;
mod round;
mod settings;

use std::fs;
use std::path::Path;

pub struct Target {
    pub name: &'static str,
    pub run: fn(&[u8]),
    seeds: fn() -> Vec<Vec<u8>>,
}

/// Targets without seeds start from the files that the readers' own tests make.
pub static TARGETS: &[Target] = &[
    Target { name: "recordings", run: recordings::text, seeds: Vec::new },
    Target { name: "data-sets", run: recordings::data_set, seeds: Vec::new },
    Target { name: "cwa", run: recordings::cwa, seeds: recordings::cwa_seeds },
    Target { name: "matlab", run: recordings::matlab, seeds: recordings::matlab_seeds },
    Target { name: "tar", run: recordings::tar, seeds: recordings::tar_seeds },
    Target { name: "model", run: model::run, seeds: model::seeds },
    Target { name: "lesson", run: lesson::run, seeds: lesson::seeds },
    Target { name: "invitation", run: invitation::run, seeds: invitation::seeds },
    Target { name: "settings", run: settings::run, seeds: settings::seeds },
    Target { name: "round", run: round::run, seeds: round::seeds },
];

impl Target {
    pub fn sow(&self, corpus: &Path) {
        for (place, seed) in (self.seeds)().iter().enumerate() {
            fs::write(corpus.join(format!("seed-{place}")), seed).expect("the corpus folder exists");
        }
    }
}
