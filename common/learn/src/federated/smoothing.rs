//! Smoothing along time: an activity tends to go on.

/// Turns each window's evidence `[window, class]`, for one unbroken chain, into its posterior, in place.
///
/// Forward-backward on a chain that keeps its class with probability `stay`, and otherwise draws one evenly.
/// Every value must be positive.
pub fn smooth(evidence: &mut [f32], classes: usize, stay: f32) {
    let seen = evidence.to_vec();
    let windows = || seen.chunks_exact(classes);
    carry(windows().zip(evidence.chunks_exact_mut(classes)), classes, stay);
    carry(windows().zip(evidence.chunks_exact_mut(classes)).rev(), classes, stay);
    evidence.chunks_exact_mut(classes).for_each(normalise);
}

/// Turns scores into probabilities, in place.
pub fn softmax(scores: &mut [f32]) {
    let top = scores.iter().copied().fold(f32::MIN, f32::max);
    scores.iter_mut().for_each(|score| *score = (*score - top).exp());
    normalise(scores);
}

/// Multiplies each belief by what the windows before it, in this direction, predict.
fn carry<'a>(windows: impl Iterator<Item = (&'a [f32], &'a mut [f32])>, classes: usize, stay: f32) {
    let switch = (1.0 - stay) / classes as f32;
    let mut expected = vec![1.0; classes];
    for (seen, belief) in windows {
        for ((expected, seen), belief) in expected.iter_mut().zip(seen).zip(belief) {
            *belief *= *expected;
            *expected *= seen;
        }
        normalise(&mut expected);
        expected.iter_mut().for_each(|expected| *expected = stay * *expected + switch);
    }
}

fn normalise(values: &mut [f32]) {
    let total: f32 = values.iter().sum();
    values.iter_mut().for_each(|value| *value /= total);
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;

    #[test]
    fn the_posterior_is_the_sum_over_every_path() {
        const CLASSES: usize = 3;
        const WINDOWS: usize = 5;
        let mut rng = capmatch_signals::seeded(0, "smoothing");
        for stay in [0.0, 0.5, 0.95] {
            let evidence: Vec<f32> = (0..WINDOWS * CLASSES).map(|_| rng.random_range(0.01..1.0)).collect();
            let mut expected = vec![0.0; evidence.len()];
            for code in 0..CLASSES.pow(WINDOWS as u32) {
                let path: Vec<usize> = (0..WINDOWS).map(|t| code / CLASSES.pow(t as u32) % CLASSES).collect();
                let moves =
                    path.windows(2).map(|p| (1.0 - stay) / CLASSES as f32 + if p[0] == p[1] { stay } else { 0.0 });
                let cells = || path.iter().enumerate().map(|(t, class)| t * CLASSES + class);
                let chance: f32 = cells().map(|cell| evidence[cell]).chain(moves).product();
                cells().for_each(|cell| expected[cell] += chance);
            }
            expected.chunks_exact_mut(CLASSES).for_each(normalise);

            let mut smoothed = evidence.clone();
            smooth(&mut smoothed, CLASSES, stay);
            for (got, want) in smoothed.iter().zip(&expected) {
                assert!((got - want).abs() < 1e-5, "{got} against {want}");
            }
        }
    }
}
