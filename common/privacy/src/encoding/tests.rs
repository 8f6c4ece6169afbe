use proptest::prelude::{any, prop_assert, proptest};
use rand::RngExt;
use rand::rngs::ChaCha20Rng;

use super::noisy::CLIP_STEPS;
use super::*;

const SHAPE: Shape = Shape { statistics: 4, statistics_bound: 1000.0, update: 3000, update_norm: 2.0 };

fn rng(seed: u64) -> ChaCha20Rng {
    ChaCha20Rng::seed_from_u64(seed)
}

fn norm(values: impl IntoIterator<Item = f32>) -> f32 {
    values.into_iter().map(|value| value * value).sum::<f32>().sqrt()
}

fn distance(a: &[f32], b: &[f32]) -> f32 {
    norm(a.iter().zip(b).map(|(a, b)| a - b))
}

/// Nearly all of its length is in two coordinates, the worst case for rounding without a rotation.
fn spiky_update() -> Vec<f32> {
    let mut update: Vec<f32> = (0..SHAPE.update).map(|index| 0.002 * (index as f32).sin()).collect();
    (update[0], update[SHAPE.update - 1]) = (1.5, -1.0);
    update
}

#[test]
fn the_largest_cohort_at_its_extremes_does_not_wrap() {
    for bound in [0.3, 1000.0, 214_748.0, 214_749.0, 9e11] {
        let shape = Shape { statistics: 2, statistics_bound: bound, update: 1, update_norm: 2.0 };
        let encoding = Encoding::new(shape, LARGEST_COHORT, 0).unwrap();
        for update in [f32::MAX, f32::MIN] {
            let mut sum = encoding.ring().zero();
            for site in 0..LARGEST_COHORT as u64 {
                let vector = encoding.encode(&[bound, -bound], &[update], site, &mut rng(0)).unwrap();
                encoding.ring().add(&mut sum, &vector).unwrap();
            }
            let (statistics, summed) = encoding.decode(&sum, LARGEST_COHORT).unwrap();
            let total = bound * LARGEST_COHORT as f32;
            assert!(distance(&statistics, &[total, -total]) <= 1e-6 * total, "{statistics:?} against {total}");
            assert!((summed[0] - 20_000.0 * update.signum()).abs() < 1.0, "{summed:?}");
        }
    }
}

#[test]
fn settings_that_could_overflow_are_refused() {
    let refusal = |shape, cohort| Encoding::new(shape, cohort, 0).unwrap_err();
    assert_eq!(refusal(SHAPE, LARGEST_COHORT + 1), EncodingError::Cohort(LARGEST_COHORT + 1));
    assert_eq!(refusal(SHAPE, 0), EncodingError::Cohort(0));
    assert!(matches!(refusal(Shape { statistics_bound: 1e12, ..SHAPE }, 10_000), EncodingError::Overflow { .. }));
    assert!(matches!(refusal(Shape { update: usize::MAX, ..SHAPE }, 3), EncodingError::Size { .. }));
    assert!(matches!(refusal(Shape { update_norm: f32::NAN, ..SHAPE }, 3), EncodingError::Limit { .. }));
    for rho in [0.0, 1e-30, 1e30] {
        assert!(matches!(Encoding::private(4, 3, Spend::new(rho).unwrap()), Err(EncodingError::Noise(_))));
    }
}

#[test]
fn bad_contributions_and_impossible_sums_are_refused() {
    let encoding = Encoding::new(SHAPE, 20, 0).unwrap();
    let encode = |statistics: &[f32], update: &[f32]| encoding.encode(statistics, update, 0, &mut rng(0));
    let good = encode(&[1000.0; 4], &spiky_update()).unwrap();
    assert!(encode(&[1000.1; 4], &spiky_update()).is_err() && encode(&[f32::NAN; 4], &spiky_update()).is_err());
    assert!(encode(&[0.0; 3], &spiky_update()).is_err() && encode(&[0.0; 4], &[f32::INFINITY; 3000]).is_err());

    let mut doubled = good.clone();
    encoding.ring().add(&mut doubled, &good).unwrap();
    assert!(encoding.decode(&doubled, 2).is_ok());
    assert_eq!(encoding.decode(&doubled, 1), Err(EncodingError::Impossible));
    assert!(encoding.decode(&good[1..], 1).is_err() && encoding.decode(&good, 21).is_err());
}

#[test]
fn counts_are_exact_and_an_update_loses_little() {
    let encoding = Encoding::new(SHAPE, 20, 5).unwrap();
    assert_eq!(encoding.ring().bytes(), 4 * 4 + 2 * 3000);
    let vector = encoding.encode(&[0.0, 17.0, -999.0, 0.123], &spiky_update(), 1, &mut rng(0)).unwrap();
    let (statistics, update) = encoding.decode(&vector, 1).unwrap();
    assert_eq!(statistics[..3], [0.0, 17.0, -999.0]);
    assert!((statistics[3] - 0.123).abs() < 2e-5);
    assert!(distance(&update, &spiky_update()) < 0.002 * SHAPE.update_norm);
}

#[test]
fn rounding_errors_average_out_over_sites() {
    let shape = Shape { statistics_bound: 200_000.0, ..SHAPE };
    let encoding = Encoding::new(shape, LARGEST_COHORT, 5).unwrap();
    let error_of = |sites: usize| {
        let mut sum = encoding.ring().zero();
        for site in 0..sites as u64 {
            let vector = encoding.encode(&[0.3, -0.3, 0.7, -0.7], &spiky_update(), site, &mut rng(0)).unwrap();
            encoding.ring().add(&mut sum, &vector).unwrap();
        }
        let (statistics, update) = encoding.decode(&sum, sites).unwrap();
        let mean = |values: Vec<f32>| values.into_iter().map(|value| value / sites as f32).collect::<Vec<_>>();
        (distance(&mean(statistics), &[0.3, -0.3, 0.7, -0.7]), distance(&mean(update), &spiky_update()))
    };
    let (one, many) = (error_of(1), error_of(900));
    assert!(many.0 < one.0 / 10.0 && many.1 < one.1 / 25.0, "{one:?} against {many:?}");
}

#[test]
fn the_fewest_honest_sites_make_the_stated_noise() {
    let (length, multiplier) = (1500, 3.0);
    let encoding = Encoding::private(length, 5, Spend::of_noise(multiplier, 1).unwrap()).unwrap();
    assert_eq!(encoding.fewest_contributors(), 4);
    let mut sum = encoding.ring().zero();
    for site in 0..4 {
        encoding.ring().add(&mut sum, &encoding.encode(&[], &[], 0, &mut rng(site)).unwrap()).unwrap();
    }
    assert!(encoding.decode(&sum, 3).is_err());
    let noise = encoding.decode(&sum, 4).unwrap().0;
    let moment = |power| noise.iter().map(|&x| (f64::from(x) / multiplier).powi(power)).sum::<f64>() / length as f64;
    // Sized for all five, the variance would be 0.8.
    assert!(moment(1).abs() < 0.08 && (moment(2) - 1.0).abs() < 0.1, "{} and {}", moment(1), moment(2));
    assert!((moment(4) - 3.0).abs() < 0.7);
}

#[test]
fn a_site_clips_each_wearer_and_not_their_total() {
    let encoding = Encoding::private(2, 1, Spend::of_noise(1e-4, 1).unwrap()).unwrap();
    let vector = encoding.encode(&[30.0, 40.0, 0.3, 0.0, f32::NAN, 1.0, 0.0, 5.0], &[], 0, &mut rng(0)).unwrap();
    assert!(distance(&encoding.decode(&vector, 1).unwrap().0, &[0.9, 1.8]) < 1e-3);
    assert!(encoding.encode(&[1.0; 3], &[], 0, &mut rng(0)).is_err());
    assert!(encoding.encode(&[1.0; 2], &[1.0], 0, &mut rng(0)).is_err());
}

proptest! {
    #![proptest_config(crate::seeded_cases(200))]

    #[test]
    fn no_wearer_moves_the_sum_by_more_than_the_bound(length in 1..12usize, others in 0..3usize, seed in any::<u64>()) {
        let mut data = rng(seed);
        let size = 10f32.powi(data.random_range(-2..3));
        let rows: Vec<f32> = (0..length * (others + 1))
            .map(|_| match data.random_range(0..40) {
                0 => [f32::NAN, f32::INFINITY, f32::MAX, f32::MIN_POSITIVE][data.random_range(0..4)],
                1..4 => f32::from_bits(data.random()),
                _ => data.random_range(-size..size),
            })
            .collect();
        let encoding = Encoding::private(length, 3, Spend::new(0.5).unwrap()).unwrap();
        let [with, without] = [&rows[..], &rows[length..]].map(|rows| encoding.encode(rows, &[], 0, &mut rng(1)).unwrap());
        let moved: i128 = longs(&with).zip(longs(&without)).map(|(a, b)| i128::from(a - b).pow(2)).sum();
        prop_assert!(moved <= i128::from(CLIP_STEPS).pow(2));
    }
}
