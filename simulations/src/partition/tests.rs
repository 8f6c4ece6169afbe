use capmatch_signals::synthetic;
use proptest::prelude::*;

use super::*;

const WEARERS: usize = 6;

fn population() -> Arc<Population> {
    static POPULATION: std::sync::LazyLock<Arc<Population>> =
        std::sync::LazyLock::new(|| Arc::new(synthetic::data_set(WEARERS, 0).into()));
    POPULATION.clone()
}

/// The coordinator knows the first four classes.
fn deal_from(population: &Arc<Population>, partition: &str, seed: u64) -> Result<(Clients, Vec<Holding>), Error> {
    let context = Context { seed, known: vec![true, true, true, true, false, false] };
    partition.parse::<Partition>().unwrap().deal(population, Pool::Members((0..WEARERS).collect()), &context)
}

fn deal(partition: &str, seed: u64) -> (Clients, Vec<Holding>) {
    deal_from(&population(), partition, seed).unwrap()
}

fn class_totals(holdings: &[Holding]) -> Vec<usize> {
    (0..7).map(|class| holdings.iter().map(|held| held.windows[class]).sum()).collect()
}

fn first_window(partition: &str) -> Vec<f32> {
    deal(partition, 0).0.wearers(0)[0].windows.window(0).to_vec()
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 8, rng_seed: proptest::test_runner::RngSeed::Fixed(0), ..Default::default() })]

    #[test]
    fn dirichlet_keeps_the_start_of_each_class_and_one_class_whole(seed: u64, alpha in 0.001..2.0) {
        let (clients, holdings) = deal(&format!("dirichlet:{alpha}"), seed);
        let (whole, kept) = (population().wearer(0), &clients.wearers(0)[0].windows);
        let rows = thinning::rows_by_class(&whole, 6);
        let mut expected: Vec<usize> = rows.iter().zip(&holdings[0].windows).flat_map(|(rows, &count)| &rows[..count]).copied().collect();
        expected.sort_unstable();
        prop_assert!(kept.iter().eq(expected.iter().map(|&row| whole.windows.window(row))));
        prop_assert!((0..6).any(|class| holdings[0].windows[class] == rows[class].len()));
        prop_assert_eq!(kept.chains().len(), 1);
    }

    #[test]
    fn regrouping_neither_loses_nor_repeats_a_window(seed: u64, alpha in 0.001..5.0, count in 1..=WEARERS) {
        let everything = class_totals(&deal("wearer", seed).1);
        for partition in [format!("pooled-dirichlet:{alpha}"), format!("pooled-classes:{count}"), format!("sites:{count}")] {
            prop_assert_eq!(&class_totals(&deal(&partition, seed).1), &everything, "{}", partition);
        }
    }
}

#[test]
fn a_small_alpha_skews_and_a_large_one_hardly_does() {
    let largest_share = |partition| {
        let holdings = deal(partition, 1).1;
        let share =
            |held: &Holding| *held.windows.iter().max().unwrap() as f64 / held.windows.iter().sum::<usize>() as f64;
        holdings.iter().map(share).sum::<f64>() / holdings.len() as f64
    };
    assert!(largest_share("dirichlet:0.05") > 0.7 && largest_share("pooled-dirichlet:0.05") > 0.5);
    assert!(largest_share("dirichlet:1000") < 0.3 && largest_share("pooled-dirichlet:1000") < 0.3);
}

#[test]
fn few_classes_means_exactly_so_many() {
    for partition in ["classes:2", "pooled-classes:2"] {
        for held in deal(partition, 3).1 {
            assert_eq!(held.windows.iter().filter(|&&count| count > 0).count(), 2, "{partition}");
        }
    }
}

#[test]
fn unequal_amounts_stay_within_their_ratio() {
    let sizes = |partition| deal(partition, 0).1.into_iter().map(|held| held.windows.iter().sum::<usize>() as f64);
    let shares: Vec<_> = sizes("unequal:10").zip(sizes("wearer")).map(|(kept, all)| kept / all).collect();
    assert!(shares.iter().all(|share| (0.07..=1.0).contains(share)), "{shares:?}");
    assert!(shares.iter().any(|one| shares.iter().any(|other| *one > 2.0 * other)), "{shares:?}");
}

#[test]
fn unknown_classes_reach_their_share() {
    for held in deal("unknown:0.7", 0).1 {
        let share = (held.windows[4] + held.windows[5]) as f64 / held.windows.iter().sum::<usize>() as f64;
        assert!((share - 0.7).abs() < 0.03, "{share}");
    }
}

#[test]
fn a_tilt_keeps_lengths_and_turns_no_further_than_asked() {
    let vector = |window: &[f32], time: usize| [0, 1, 2].map(|channel| window[128 * channel + time]);
    let dot = |one: [f32; 3], other: [f32; 3]| one.iter().zip(other).map(|(one, other)| one * other).sum::<f32>();
    let (level, tilted) = (first_window("wearer"), first_window("tilt:30"));
    for time in 0..128 {
        let (before, after) = (vector(&level, time), vector(&tilted, time));
        assert!((dot(before, before) - dot(after, after)).abs() < 1e-4);
        assert!((0.866..0.9999).contains(&(dot(before, after) / dot(before, before))));
    }
}

#[test]
fn gain_noise_and_rate_change_what_they_say() {
    let plain = first_window("wearer");
    let gains: Vec<f32> = first_window("gain:0.2").iter().zip(&plain).map(|(after, before)| after / before).collect();
    assert!(gains.chunks(128).all(|channel| channel.iter().all(|gain| (gain - channel[0]).abs() < 1e-4)));
    assert!(gains.iter().all(|gain| (0.8..=1.2).contains(gain) && *gain != 1.0));

    let squares: f32 =
        first_window("noise:0.1").iter().zip(&plain).map(|(after, before)| (after - before).powi(2)).sum();
    assert!(((squares / plain.len() as f32).sqrt() - 0.1).abs() < 0.01);

    let roughness = |window: &[f32]| window[..128].windows(2).map(|pair| (pair[1] - pair[0]).powi(2)).sum::<f32>();
    assert!(roughness(&first_window("rate:0.1")) < roughness(&plain));
    assert_eq!(first_window("rate:1"), plain);
}

#[test]
fn steps_compose_without_disturbing_one_another() {
    assert_eq!(class_totals(&deal("tilt:20+dirichlet:0.3+sites:3", 5).1), class_totals(&deal("dirichlet:0.3", 5).1));
    let (clients, _) = deal("dirichlet:0.3+sites:3", 5);
    assert_eq!((clients.len(), clients.name(2), clients.wearers(2).len()), (3, "site-3", 2));
}

#[test]
fn wearers_made_on_demand_equal_those_that_are_held() {
    let source = crate::options::Settings::from_arguments(["--data=synthetic:5000"]).unwrap().learning.source;
    let partition = "dirichlet:0.5+sites:3+noise:0.01";
    let (made, _) = deal_from(&Arc::new(Population::read(&source).unwrap()), partition, 2).unwrap();
    let (held, _) = deal(partition, 2);
    assert!(matches!(made.supply, Supply::OnDemand(_)));
    assert!((0..3).all(|client| made.wearers(client) == held.wearers(client)));
}

#[test]
fn spellings_read_back_and_mistakes_are_named() {
    let all = "dirichlet:0.3+classes:2+unequal:10+unknown:0.5+tilt:20+gain:0.1+noise:0.02+rate:0.5+pooled-dirichlet:1+pooled-classes:3+sites:4";
    assert_eq!(all.parse::<Partition>().unwrap().to_string(), all);
    for (text, cause) in [
        ("dirichlet:0", "0.001"),
        ("dirichlet:NaN", "number"),
        ("sites:0", "at least 1"),
        ("iid", "wearer"),
        ("dirichlet:0.3,tilt:20", "with `+`"),
        ("", "wearer"),
    ] {
        assert!(text.parse::<Partition>().unwrap_err().contains(cause), "{text}");
    }
    assert!(matches!(deal_from(&population(), "sites:7", 0), Err(Error::TooManySites { sites: 7, clients: 6 })));
}
