//! What the labels alone are worth without a network: a forest and a logistic regression on the same descriptors.

use capmatch_learn::Standardiser;
use capmatch_signals::{Describer, Windows};
use smartcore::ensemble::random_forest_classifier::{RandomForestClassifier, RandomForestClassifierParameters};
use smartcore::linalg::basic::matrix::DenseMatrix;
use smartcore::linear::logistic_regression::{LogisticRegression, LogisticRegressionParameters};

use crate::{Error, Experiment};

/// The better of the two test scores. Choosing by the test favours the baseline, never the method.
pub(crate) fn macro_f1(experiment: &Experiment) -> Result<f64, Error> {
    let (mut rows, mut labels) = (Vec::new(), Vec::new());
    for wearer in &experiment.labelled.wearers {
        let (places, classes): (Vec<_>, Vec<_>) =
            wearer.labels.iter().enumerate().filter_map(|(row, label)| Some((row, (*label)? as u32))).unzip();
        rows.extend(describe(&wearer.windows.select(&places)));
        labels.extend(classes);
    }
    let width = rows.len() / labels.len();
    let standardiser = Standardiser::fit(&rows, width);
    let matrix = |mut rows: Vec<f32>| {
        standardiser.apply(&mut rows);
        DenseMatrix::new(rows.len() / width, width, rows.into_iter().map(f64::from).collect(), false)
    };
    let (training, test) = (matrix(rows)?, &experiment.test);
    let unseen: Vec<_> =
        test.wearers.iter().map(|wearer| matrix(describe(&wearer.windows))).collect::<Result<_, _>>()?;
    let places = test.places_of(&experiment.labelled.classes);
    let score = |predict: Classifier| {
        let answer = |rows| Ok(predict(rows)?.into_iter().map(|class| places[class as usize]).collect());
        Ok::<_, Error>(test.macro_f1(&unseen.iter().map(answer).collect::<Result<_, Error>>()?))
    };
    let (forest, logistic) = rayon::join(
        || {
            let settings = RandomForestClassifierParameters::default().with_n_trees(TREES).with_seed(experiment.seed);
            let forest = RandomForestClassifier::fit(&training, &labels, settings)?;
            score(&|rows| forest.predict(rows))
        },
        || {
            let logistic =
                LogisticRegression::fit(&training, &labels, LogisticRegressionParameters::default().with_alpha(1.0))?;
            score(&|rows| logistic.predict(rows))
        },
    );
    Ok(forest?.max(logistic?))
}

fn describe(windows: &Windows) -> Vec<f32> {
    let mut describer = Describer::new(windows.format());
    let width = describer.len();
    let mut rows = vec![0.0; windows.len() * width];
    rows.chunks_mut(width).enumerate().for_each(|(row, out)| describer.describe(windows.window(row), out));
    rows
}

type Classifier<'a> = &'a dyn Fn(&DenseMatrix<f64>) -> Result<Vec<u32>, smartcore::error::Failed>;

const TREES: u16 = 100;
