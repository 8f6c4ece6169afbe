//! A site's side of the private exchange.

use capmatch_learn::federated::{Contribution, Corrector, Lesson, PrivateExchange, PseudoLabels};
use capmatch_signals::Unlabelled;

/// One row for each wearer, made from that wearer's windows and the lesson alone. The rows are not added up here:
/// the encoding clips each of them first.
pub fn contribute(lesson: &Lesson, exchange: PrivateExchange, wearers: &[Unlabelled]) -> Contribution {
    let corrector = Corrector::new(&lesson.bank, exchange.directions);
    let row = |Unlabelled { windows, .. }: &Unlabelled| {
        let rows = lesson.model.describe(windows);
        corrector.row(&rows, &PseudoLabels::new(lesson, &rows, &windows.chains()))
    };
    Contribution { statistics: wearers.iter().flat_map(row).collect(), update: Vec::new() }
}
