use capmatch_signals::seeded;
use rand::RngExt;

use super::losses::{Loss, contrastive, distillation};
use super::*;
use crate::tests::Study;

const DISTANCES: [Distance; 5] = [Distance::L1, Distance::L2, Distance::Kl, Distance::CrossEntropy, Distance::Huber];

fn assert_close(found: f32, expected: f32, what: impl std::fmt::Debug) {
    assert!((found - expected).abs() <= 0.03 * expected.abs() + 1e-4, "{what:?}: {found} is not {expected}");
}

#[test]
fn losses_agree_with_cases_worked_by_hand() {
    let axis = |index| Vec::from_iter((0..8).map(|unit| 3.0 * f32::from(unit == index)));
    let between = |distance, temperature| distillation(distance, [&axis(0), &axis(1)], 8, temperature, 1.0).value;
    let (peak, total) = (8_f32.sqrt(), 8_f32.sqrt().exp() + 7.0);
    let expected = [peak / 4.0, 2.0, peak * (peak.exp() - 1.0) / total, total.ln() - peak / total, (peak - 0.5) / 4.0];
    DISTANCES
        .into_iter()
        .zip(expected)
        .for_each(|(distance, value)| assert_close(between(distance, 1.0), value, distance));
    assert_close(between(Distance::L2, 2.0), 0.5, "temperature");
    let rows = [axis(0), axis(1), axis(2)].concat();
    assert_close(contrastive([&rows, &rows], 8, 0.5, 1.0).value, 2_f32.ln() - 2.0, "contrastive");
}

#[test]
fn each_loss_has_the_gradient_of_finite_differences() {
    let mut rng = seeded(0, "losses");
    let views = [(); 2].map(|()| Vec::from_iter((0..24).map(|_| rng.random_range(-1.0..1.0_f32))));
    let check = |name: String, loss: &dyn Fn([&[f32]; 2]) -> Loss| {
        let gradients = loss([&views[0], &views[1]]).gradients;
        for (view, unit) in [(0, 1), (0, 20), (1, 3), (1, 12)] {
            let moved = |by| {
                let mut views = views.clone();
                views[view][unit] += by;
                loss([&views[0], &views[1]]).value
            };
            assert_close(gradients[view][unit], (moved(0.005) - moved(-0.005)) / 0.01, (&name, view, unit));
        }
    };
    for distance in DISTANCES {
        check(format!("{distance:?}"), &|views| distillation(distance, views, 8, 0.7, 0.3));
    }
    check("contrastive".into(), &|views| contrastive(views, 8, 0.7, 0.3));
}

/// No gradient flows through routing's coupling, so only the networks without it can be checked this way.
#[test]
fn the_whole_step_has_the_gradient_of_finite_differences() {
    let study = Study::new();
    let (task, mut rng) = (study.task(0), seeded(0, "views"));
    for capsule_attention in [true, false] {
        let mut network = Network::new(Design { routing: false, capsule_attention }, &task).unwrap();
        let [known, unknown] = [&task.labelled, &task.unlabelled].map(|all| network.scale.apply(all[..BATCH].to_vec()));
        let timecut = views::timecut(&unknown, task.format, &mut rng);
        let views = Views { labelled: known, labels: task.labels[..BATCH].to_vec(), weak: unknown, timecut };
        let settings =
            Unsupervised { threshold: 1.0, distillation: 1.0, ..CapmatchPaper::default().unsupervised(&task) };
        let mut step = Step::new(&network);
        step.take(&network, &views, &settings, Dropout { seed: 1 });
        let gradient: Vec<f32> = step.gradients()[0].iter().zip(step.gradients()[1]).map(|(a, b)| a + b).collect();
        let tensors = network.layout.tensors().into_iter();
        for tensor in tensors.filter(|tensor| !tensor.name.starts_with("blocks") || tensor.name.ends_with("qkv.weight"))
        {
            let (span, start) = (tensor.span, network.parameters.to_vec());
            let norm = gradient[span.clone()].iter().map(|slope| slope * slope).sum::<f32>().sqrt();
            let mut moved = |by: f32| {
                span.clone().for_each(|at| network.parameters[at] = start[at] + by * gradient[at] / norm);
                step.take(&network, &views, &settings, Dropout { seed: 1 })
            };
            assert_close((moved(0.005) - moved(-0.005)) / 0.01, norm, (&tensor.name, capsule_attention));
            network.parameters.copy_from_slice(&start);
        }
    }
}

#[test]
fn every_switch_changes_the_model() {
    let study = Study::new();
    let whole = Recipe::of(&CapmatchPaper { steps: 2, ..CapmatchPaper::default() });
    let ablated = CapmatchPaper::PARTS.iter().map(|part| whole.clone().without(part));
    let losses = ["l1", "kl", "cross-entropy", "huber"].map(|loss| ("distillation_loss", loss.into()));
    let numbers = [("distillation_temperature", 2.0), ("contrastive_temperature", 0.5), ("threshold", 0.0)];
    let fields = losses.into_iter().chain(numbers.map(|(field, value)| (field, value.into())));
    let changed = fields.map(|(field, value)| whole.clone().with_field(field, value));
    let mut models = std::collections::BTreeSet::new();
    for recipe in [Ok(whole.clone())].into_iter().chain(ablated).chain(changed).map(Result::unwrap) {
        assert!(models.insert(recipe.train(&study.task(0)).unwrap().to_bytes().unwrap()), "{recipe:?}");
    }
}
