//! The test wearers, whose labels score models and do nothing else.

use std::sync::{Arc, Mutex};

use capmatch_learn::metrics::Confusion;
use capmatch_learn::{Model, Prediction, Standardiser};
use capmatch_methods::Classifier;
use capmatch_signals::{Wearer, Windows};
use rayon::prelude::*;

/// One wearer's test windows: those that have a label.
pub(crate) struct TestWearer {
    pub name: String,
    pub windows: Windows,
    /// Each window's place among all of the wearer's.
    pub places: Vec<usize>,
    /// Each window's class in the data set.
    pub truth: Vec<usize>,
}

pub(crate) struct TestSet {
    /// The data set's classes. A model may know fewer.
    pub classes: Vec<String>,
    pub wearers: Vec<TestWearer>,
    /// Every model of a run describes the windows alike, so that is done once.
    described: Mutex<Option<(Standardiser, Arc<Rows>)>>,
}

/// Standardised descriptors for each test wearer, `[window, input]`.
type Rows = Vec<Vec<f32>>;

/// A class of the data set for each window of each test wearer.
pub(crate) type Answers = Vec<Vec<usize>>;

impl TestWearer {
    pub fn new(wearer: &Wearer, rows: impl IntoIterator<Item = usize>) -> Self {
        let (places, truth): (Vec<_>, _) = rows.into_iter().filter_map(|row| Some((row, wearer.labels[row]?))).unzip();
        Self { name: wearer.name.clone(), windows: wearer.windows.select(&places), places, truth }
    }

    /// What is left without these classes, if anything is.
    pub fn without(&self, classes: &[usize]) -> Option<Self> {
        let rows: Vec<_> = (0..self.truth.len()).filter(|&row| !classes.contains(&self.truth[row])).collect();
        let pick = |values: &[usize]| rows.iter().map(|&row| values[row]).collect();
        (!rows.is_empty()).then(|| Self {
            name: self.name.clone(),
            windows: self.windows.select(&rows),
            places: pick(&self.places),
            truth: pick(&self.truth),
        })
    }
}

impl TestSet {
    pub fn new(classes: Vec<String>, wearers: Vec<TestWearer>) -> Self {
        Self { classes, wearers, described: Mutex::new(None) }
    }

    /// Each window judged alone, as `capmatch predict` would.
    pub fn answers(&self, model: &Model) -> Answers {
        let places = self.places_of(&model.classes);
        let answer = |rows: &[f32]| -> Vec<usize> {
            let lengths = model.network.lengths(rows);
            lengths.chunks(places.len()).map(|lengths| places[Prediction::from_lengths(lengths).class]).collect()
        };
        let task = WINDOWS_PER_TASK * model.network.architecture().inputs;
        self.rows(model).par_iter().map(|rows| rows.par_chunks(task).flat_map_iter(answer).collect()).collect()
    }

    /// The same for a model of any method.
    pub fn answers_of_any(&self, model: &Classifier) -> capmatch_methods::Result<Answers> {
        let places = self.places_of(model.classes());
        let answer =
            |wearer: &TestWearer| Ok(model.predict(&wearer.windows)?.into_iter().map(|class| places[class]).collect());
        self.wearers.par_iter().map(answer).collect()
    }

    /// Where a model's classes stand among the data set's.
    pub fn places_of(&self, classes: &[String]) -> Vec<usize> {
        let place = |name| self.classes.iter().position(|class| class == name);
        classes.iter().map(|name| place(name).expect("a model's classes come from the data set")).collect()
    }

    pub fn confusion(&self, answers: &Answers) -> Confusion {
        self.tally(self.wearers.iter().zip(answers))
    }

    pub fn macro_f1(&self, answers: &Answers) -> f64 {
        self.confusion(answers).macro_f1()
    }

    pub fn macro_f1_by_wearer(&self, answers: &Answers) -> Vec<f64> {
        self.wearers.iter().zip(answers).map(|pair| self.tally([pair]).macro_f1()).collect()
    }

    /// The lock is not held while describing: a thread that waits there may take up another scoring meanwhile.
    fn rows(&self, model: &Model) -> Arc<Rows> {
        let described = || self.described.lock().expect("nothing panics while holding it");
        if let Some((_, rows)) = described().as_ref().filter(|(standardiser, _)| *standardiser == model.standardiser) {
            return rows.clone();
        }
        let rows = Arc::new(self.wearers.par_iter().map(|wearer| model.describe(&wearer.windows)).collect::<Rows>());
        *described() = Some((model.standardiser.clone(), rows.clone()));
        rows
    }

    fn tally<'a>(&self, wearers: impl IntoIterator<Item = (&'a TestWearer, &'a Vec<usize>)>) -> Confusion {
        let mut confusion = Confusion::new(self.classes.len());
        for (wearer, answers) in wearers {
            wearer.truth.iter().zip(answers).for_each(|(&truth, &answer)| confusion.add(truth, answer));
        }
        confusion
    }
}

const WINDOWS_PER_TASK: usize = 64;
