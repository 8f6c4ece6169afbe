use capmatch_learn::{Architecture, Model, Network, Standardiser};
use capmatch_signals::{Describer, WindowFormat, seeded, synthetic};

use super::Wearing;
use super::neighbours::Neighbours;

fn untrained_model(format: &WindowFormat) -> Model {
    let inputs = Describer::new(format).len();
    Model {
        network: Network::new(Architecture { inputs, classes: 2 }, &mut seeded(0, "weights")),
        standardiser: Standardiser::fit(&[vec![-1.0; inputs], vec![1.0; inputs]].concat(), inputs),
        classes: vec!["sitting".into(), "walking".into()],
        format: format.clone(),
    }
}

#[test]
fn a_label_reaches_windows_like_its_own_and_no_others() {
    let rows: Vec<f32> = (0..20).flat_map(|row| [100.0 * (row % 2) as f32 + row as f32; 9]).collect();
    let ties = Neighbours::find(&rows, 9, &[]).ties(&[0], &[2]);
    assert_eq!([ties[0], ties[2]], [1.0, 0.0]);
    assert!((3..20).all(|row| (ties[row] > 0.0) == (row % 2 == 0)), "{ties:?}");
}

#[test]
fn moments_lie_apart_within_chains_and_avoid_what_is_labelled() {
    let all = synthetic::wearer(0, 0).windows;
    let model = untrained_model(all.format());
    for count in [0, 1, 2, 7, 60] {
        let windows = all.select(&Vec::from_iter((0..count).filter(|window| window % 13 != 5)));
        let mut labels: Vec<_> = (0..windows.len()).map(|window| (20..30).contains(&window).then_some(1)).collect();
        let moments = Wearing::new(&model, &windows).unwrap().moments_to_label(&labels, 100);
        assert_eq!(moments.is_empty(), count == 0);
        for moment in moments.into_iter().map(|moment| moment.windows) {
            assert!(windows.chains().iter().any(|chain| chain.start <= moment.start && moment.end <= chain.end));
            assert!(labels[moment].iter_mut().all(|label| label.replace(0).is_none()));
        }
    }
}
