//! The privacy section of a run's page.

use capmatch_learn::federated::Exchange;

use crate::{Experiment, RunResult};

pub(super) fn facts(experiment: &Experiment, result: &RunResult) -> Vec<(&'static str, String)> {
    if !result.is_federated() {
        return vec![("Protection", "None. Whoever runs this holds everyone's recordings.".into())];
    }
    let sent = match experiment.recipe.exchange {
        _ if experiment.published.is_some() => "A model update and its loss.",
        Exchange::Private => {
            "Which way each wearer would move the boundaries between activities: clipped, added up, and with noise."
        }
        Exchange::Features => "Counts and sums of descriptors for each predicted activity, and one scatter matrix.",
        Exchange::Weights => {
            "Counts and sums of descriptors for each predicted activity, one scatter matrix, a model update and its losses."
        }
    };
    let secure_sum = if result.privacy.secure_sum {
        "On. Each upload is masked, and the coordinator can read only the sum over a round's clients. This assumes \
         that it follows the protocol and that at most a fifth of the clients collude with it."
    } else {
        "OFF. The coordinator can read each client's upload."
    };
    let mut facts = vec![
        ("What leaves a client", format!("{sent} No recording, and no value for a single window.")),
        ("Secure sum", secure_sum.into()),
        ("Differential privacy", guarantee(result)),
    ];
    facts.extend(experiment.use_of_budget().map(|choices| ("Use of the budget", choices)));
    facts.push((
        "Not protected",
        "The labelled wearers: the coordinator holds their data, and the model and bank describe them to every \
         client. Nor is it hidden which clients take part."
            .into(),
    ));
    facts
}

fn guarantee(result: &RunResult) -> String {
    let Some((epsilon, delta)) = result.privacy.epsilon.zip(result.privacy.delta) else {
        return "Off. The sums, the bank and the model can show that a wearer took part, and two rounds whose cohorts \
                differ by one client give that client's sums away."
            .into();
    };
    let source = match result.traffic.simulated_seconds {
        Some(_) => "In a simulation the noise is seeded, so it protects nobody.",
        None => "They draw it from the operating system.",
    };
    format!(
        "ε = {epsilon:.3} at δ = {delta:e} over the whole run, for whether one client wearer's contribution is there \
         or is zero. The clients add the noise, and there is enough if a fifth of them collude or drop out. {source}"
    )
}
